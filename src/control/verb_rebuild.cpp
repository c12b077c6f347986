#include "control/reports.h"
#include "control/verbs.h"
#include "pool/maintenance/rebuild.h"

namespace archivefs {

Result<Json> RebuildVerb(const VerbContext& context, const Json& /*arguments*/) {
  return RebuildReportToJson(TRY(context.pool.Rebuild(/*grace_period=*/0s, context.op)));
}

}  // namespace archivefs
