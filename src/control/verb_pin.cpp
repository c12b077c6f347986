#include <algorithm>

#include "control/verbs.h"
#include "pool/io/recall.h"
#include "pool/io/where.h"

namespace archivefs {
namespace {

Result<std::string> PinnedPath(const VerbContext& context, InodeId inode) {
  const std::optional<std::string> path = TRY(context.pool.meta().Lock()->names.PathOf(inode));
  return path ? ShownPath(context, *path) : "";
}

Result<Json> DescribePins(const VerbContext& context, const std::vector<InodeId>& inodes) {
  Json pins = Json::array();
  for (const InodeId inode : inodes) {
    const std::string path = TRY(PinnedPath(context, inode));
    if (path.empty()) continue;  // It is deleted, and still open.
    const DataLocation found = TRY(context.pool.Where(inode, context.op));
    pins.push_back({{"path", path},
                    {"files", found.files},
                    {"bytes", found.logged_bytes + found.cached_bytes + found.cold_bytes},
                    {"cold_bytes", found.cold_bytes}});
  }
  const CacheUsage cache = context.pool.store().usage();
  return Json{{"pins", std::move(pins)},
              {"pinned_bytes", cache.pinned},
              {"limit_bytes", PinSet::Limit(cache)}};
}

}  // namespace

// Takes "paths"; without them, it lists the pins.
Result<Json> PinVerb(const VerbContext& context, const Json& arguments) {
  Pool& pool = context.pool;
  std::vector<InodeId> tops;
  for (const PathArgument& tree : TRY(ResolvePaths(context, arguments))) tops.push_back(tree.inode);
  if (tops.empty()) return DescribePins(context, TRY(pool.meta().Lock()->inodes.Pins()));
  TRY(pool.pins().Add(tops, context.op));
  const Result<RecallEstimate> recalled = pool.RecallTrees(tops, context.op);
  if (!recalled) return Fail("it is pinned, but not all in the cache yet", recalled.error());
  return DescribePins(context, tops);
}

// Takes "paths". Changes nothing if one of them is pinned only through a directory above it.
Result<Json> UnpinVerb(const VerbContext& context, const Json& arguments) {
  Pool& pool = context.pool;
  const std::vector<PathArgument> trees = TRY(ResolvePaths(context, arguments));
  std::vector<InodeId> pins;
  Json unpinned = Json::array();
  for (const PathArgument& tree : trees) {
    const std::optional<InodeId> pin = TRY(FindCoveringPin(*pool.meta().Lock(), tree.inode));
    if (!pin) continue;
    const auto is_the_pin = [&](const PathArgument& other) { return other.inode == *pin; };
    if (*pin != tree.inode && std::none_of(trees.begin(), trees.end(), is_the_pin)) {
      return Fail(Code::kInvalid, "{} is kept by the pin on {}; unpin that", tree.shown,
                  TRY(PinnedPath(context, *pin)));
    }
    pins.push_back(tree.inode);
    unpinned.push_back(tree.shown);
  }
  TRY(pool.pins().Remove(pins, context.op));
  return Json{{"unpinned", std::move(unpinned)}, {"pinned_bytes", pool.store().usage().pinned}};
}

}  // namespace archivefs
