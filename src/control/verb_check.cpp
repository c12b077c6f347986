#include "control/reports.h"
#include "control/verbs.h"
#include "pool/scrub.h"

namespace archivefs {

Result<Json> CheckVerb(const VerbContext& context, const Json& /*arguments*/) {
  return ScrubReportToJson(TRY(Check(context.pool, context.task)));
}

}  // namespace archivefs
