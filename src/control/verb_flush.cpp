#include "control/verbs.h"

namespace archivefs {

Result<Json> FlushVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t flushed = TRY(context.pool.Flush(context.op));
  return Json{{"flushed_bytes", flushed}};
}

}  // namespace archivefs
