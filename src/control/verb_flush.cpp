#include "control/verbs.h"
#include "pool/maintenance/destage.h"

namespace archivefs {

Result<Json> FlushVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t flushed = TRY(context.pool.Flush(context.op));
  return Json{{"flushed_bytes", flushed}};
}

}  // namespace archivefs
