#include <set>
#include "base/text.h"
#include "config/changes.h"
#include "config/loader.h"
#include "control/layout_json.h"
#include "control/verbs.h"

namespace archivefs {

// Takes "file" and "text", the name and the contents of a configuration file. Describes the pool
// under the settings in force, with those of the file's disks that it lacks. If they cannot be
// added, it describes the pool as it is, and "refusal" says why.
Result<Json> PlanVerb(const VerbContext& context, const Json& arguments) {
  const std::string text = TRY(BytesFromJson(arguments.at("text")));
  const Config file = TRY(ParseConfig(text, TRY(BytesFromJson(arguments.at("file")))));
  DiskArray& array = context.pool.array();
  const Result<GrowthPlan> grown = PlanGrowth(array, file, PathsNotInPool(array, file));
  const bool is_refused = grown.Is(Code::kInvalid);
  const GrowthPlan plan = TRY(is_refused ? PlanGrowth(array, file, {}) : grown);
  Json result = GrowthToJson(plan);
  if (is_refused) result["refusal"] = EscapeControls(grown.error().message);
  std::set<Slot> in_use;
  for (const Group& group : plan.layout.groups)
    in_use.insert(group.slots.begin(), group.slots.end());
  const Result<MergedConfig> merged = MergeConfig(plan.config, file, in_use);
  result["file_in_force"] = merged && merged->applied.empty();
  return result;
}

}  // namespace archivefs
