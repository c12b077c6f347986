#include "control/verbs.h"
#include "pool/flush.h"

namespace archivefs {

Result<Json> FlushVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t flushed = TRY(Flush(context.pool, context.task));
  return Json{{"flushed_bytes", flushed}};
}

}  // namespace archivefs
