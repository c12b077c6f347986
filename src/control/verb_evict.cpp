#include "control/verbs.h"
#include "pool/io/evict.h"

namespace archivefs {

// Takes "paths"; without them, the whole pool.
Result<Json> EvictVerb(const VerbContext& context, const Json& arguments) {
  std::vector<PathArgument> trees = TRY(ResolvePaths(context, arguments));
  if (trees.empty()) trees.push_back({.inode = kRootInode});
  uint64_t freed = 0;
  for (const PathArgument& tree : trees) {
    freed += TRY(context.pool.Evict(tree.inode, context.op, [&](InodeId file) {
      if (context.mount != nullptr) context.mount->drop_pages(file);
    }));
    if (tree.inode == kRootInode && context.mount != nullptr) context.mount->drop_all_pages();
  }
  return Json{{"evicted_bytes", freed}};
}

}  // namespace archivefs
