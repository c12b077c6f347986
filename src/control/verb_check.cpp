#include "control/reports.h"
#include "control/verbs.h"
#include "pool/scrub/scrub.h"

namespace archivefs {

Result<Json> CheckVerb(const VerbContext& context, const Json& /*arguments*/) {
  return ScrubReportToJson(TRY(context.pool.Check(context.op)));
}

}  // namespace archivefs
