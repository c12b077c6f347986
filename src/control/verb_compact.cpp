#include "control/verbs.h"
#include "pool/compact.h"

namespace archivefs {

Result<Json> CompactVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t freed = TRY(Compact(context.pool, context.task));
  return Json{{"freed_bytes", freed}};
}

}  // namespace archivefs
