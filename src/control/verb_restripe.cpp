#include "control/verbs.h"

namespace archivefs {

Result<Json> RestripeVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t rewritten = TRY(context.pool.Restripe(context.op));
  return Json{{"rewritten_bytes", rewritten}};
}

}  // namespace archivefs
