#include "fuse/cache_times.h"

#include "meta/tree/snapshot_ids.h"

namespace archivefs {
namespace {

constexpr double kTreeCacheTime = 365 * 24 * 3600;
constexpr double kSnapshotCacheTime = 1;

}  // namespace

double AttributeCacheTime(InodeId id) {
  if (id == kHiddenDirectory || id == kSnapshotsDirectory) return 0;
  return IsInTree(id) ? kTreeCacheTime : kSnapshotCacheTime;
}

double EntryCacheTime(InodeId id) {
  return IsRoot(id) && !IsInTree(id) ? 0 : AttributeCacheTime(id);
}

double AbsenceCacheTime(InodeId parent, std::string_view name) {
  // The hidden directory takes a shorter name when a real entry gives that up.
  if (parent == kRootInode && name.starts_with(kHiddenDirectoryName)) return 0;
  return AttributeCacheTime(parent);
}

}  // namespace archivefs
