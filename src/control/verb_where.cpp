#include "control/reports.h"
#include "control/verbs.h"
#include "pool/io/where.h"

namespace archivefs {

// Takes "paths".
Result<Json> WhereVerb(const VerbContext& context, const Json& arguments) {
  const std::vector<PathArgument> trees = TRY(ResolvePaths(context, arguments));
  Json paths = Json::array();
  for (const PathArgument& tree : trees) {
    const DataLocation found = TRY(context.pool.Where(tree.inode, context.op));
    Json shapes = Json::array();
    for (const auto& [shape, bytes] : found.bytes_by_shape) {
      shapes.push_back({{"data", shape.data}, {"parity", shape.parity}, {"bytes", bytes}});
    }
    const std::optional<uint32_t>& survivable = found.failures_survivable;
    paths.push_back({{"path", tree.shown},
                     {"files", found.files},
                     {"logged_bytes", found.logged_bytes},
                     {"cached_bytes", found.cached_bytes},
                     {"cold_bytes", found.cold_bytes},
                     {"shapes", std::move(shapes)},
                     {"failures_survivable", survivable ? Json(*survivable) : Json()},
                     {"last_verified", SecondsOrNull(found.last_verified)},
                     {"groups", found.groups},
                     {"disks", found.disks},
                     {"wakes", found.wakes}});
  }
  return Json{{"paths", std::move(paths)}};
}

}  // namespace archivefs
