#include "control/reports.h"
#include "control/verbs.h"
#include "pool/rebuild.h"

namespace archivefs {

Result<Json> RebuildVerb(const VerbContext& context, const Json& /*arguments*/) {
  return RebuildReportToJson(TRY(Rebuild(context.pool, /*patience=*/0s, context.task)));
}

}  // namespace archivefs
