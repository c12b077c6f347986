#include "control/verbs.h"
#include "pool/compact.h"

namespace archivefs {

Result<Json> RestripeVerb(const VerbContext& context, const Json& /*arguments*/) {
  const uint64_t rewritten = TRY(Restripe(context.pool, context.task));
  return Json{{"rewritten_bytes", rewritten}};
}

}  // namespace archivefs
