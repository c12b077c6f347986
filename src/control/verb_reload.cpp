#include "base/text.h"
#include "control/config_report.h"
#include "control/verbs.h"

namespace archivefs {

// A pool that is not mounted has just been opened with the file, so nothing is found to change.
Result<Json> ReloadVerb(const VerbContext& context, const Json& /*arguments*/) {
  const MergedConfig merged = TRY(context.pool.reloader().Reload(context.op));
  return Json{{"file", Printable(merged.config.file.string())},
              {"mounted", context.mount != nullptr},
              {"changed", ChangesToJson(merged.applied, false)},
              {"pending", ChangesToJson(merged.pending, true)}};
}

}  // namespace archivefs
