#include "control/verbs.h"

namespace archivefs {

Result<Json> CompactVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t freed = TRY(context.pool.CompactAll(context.op));
  return Json{{"freed_bytes", freed}};
}

}  // namespace archivefs
