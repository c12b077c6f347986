#include "control/verbs.h"
#include "pool/io/where.h"

namespace archivefs {

// Takes "paths".
Result<Json> WhereVerb(const VerbContext& context, const Json& arguments) {
  const std::vector<PathArgument> trees = TRY(ResolvePaths(context, arguments));
  Json paths = Json::array();
  for (const PathArgument& tree : trees) {
    const DataLocation found = TRY(context.pool.Where(tree.inode, context.op));
    paths.push_back({{"path", tree.shown},
                     {"files", found.files},
                     {"logged_bytes", found.logged_bytes},
                     {"cached_bytes", found.cached_bytes},
                     {"cold_bytes", found.cold_bytes},
                     {"groups", found.groups},
                     {"disks", found.disks},
                     {"wakes", found.wakes}});
  }
  return Json{{"paths", std::move(paths)}};
}

}  // namespace archivefs
