#include "pool/io/pin_set.h"

#include <charconv>

#include "meta/settings.h"

namespace archivefs {
namespace {

// `cleared` has directories that are known to be below no pin, and gains those that turn out so.
Result<std::optional<InodeId>> FindPinOver(const Catalog& catalog, InodeId inode,
                                           std::set<InodeId>& cleared) {
  for (std::vector<InodeId> open = {inode}; !open.empty();) {
    const InodeId at = open.back();
    open.pop_back();
    if (TRY(catalog.inodes.IsPinned(at))) return at;
    for (const InodeId parent : TRY(catalog.names.ParentsOf(at))) {
      if (cleared.insert(parent).second) open.push_back(parent);
    }
  }
  return std::nullopt;
}

}  // namespace

Result<std::optional<InodeId>> PinOver(const Catalog& catalog, InodeId inode) {
  std::set<InodeId> cleared;
  return FindPinOver(catalog, inode, cleared);
}

Status PinSet::Load() {
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const std::string stored = TRY(catalog->Setting(kPinnedBlobsSetting)).value_or("");
  in_use_ = !stored.empty() || !TRY(catalog->inodes.Pins()).empty();
  const MutexLock lock(mutex_);
  const char* const end = stored.data() + stored.size();
  for (const char* at = stored.data(); at < end; ++at) {
    uint64_t blob = 0;
    at = std::from_chars(at, end, blob).ptr;
    kept_.insert(BlobId{blob});
  }
  ApplyToCache();
  return {};
}

bool PinSet::Keeps(BlobId blob) {
  const MutexLock lock(mutex_);
  return kept_.contains(blob);
}

PinSet::Hold PinSet::HoldBlobs(std::set<BlobId> blobs) {
  const MutexLock lock(mutex_);
  const auto held = holds_.insert(holds_.end(), std::move(blobs));
  ApplyToCache();
  return {nullptr, [this, held](void*) {
            const MutexLock releasing(mutex_);
            holds_.erase(held);
            ApplyToCache();
          }};
}

Result<bool> PinSet::Covers(const Blob& blob) {
  if (!in_use_) return false;
  if (Keeps(blob.id)) return true;
  const CacheUsage cache = store_.usage();
  if (cache.pinned + blob.live > Limit(cache)) return false;
  std::set<InodeId> cleared;
  InodeId last{};
  for (const Extent& extent : TRY(meta_.Lock()->extents.InBlob(blob.id, {0, blob.length}))) {
    if (std::exchange(last, extent.inode) == extent.inode) continue;
    if (TRY(FindPinOver(*meta_.Lock(), extent.inode, cleared))) return true;
  }
  return false;
}

Status PinSet::Follow(Catalog& catalog, BlobId blob) {
  const MutexLock lock(mutex_);
  in_use_ = true;
  kept_.insert(blob);
  followed_.insert(blob);
  return Store(catalog);
}

void PinSet::BeginWalk() {
  const MutexLock lock(mutex_);
  followed_.clear();
}

Status PinSet::FinishWalk(Catalog& catalog, std::set<BlobId> found, bool has_pins) {
  const MutexLock lock(mutex_);
  kept_ = std::move(found);
  kept_.insert(followed_.begin(), followed_.end());
  in_use_ = has_pins || !kept_.empty();
  return Store(catalog);
}

Status PinSet::Store(Catalog& catalog) {
  ApplyToCache();
  std::string stored;
  for (const BlobId blob : kept_) stored += fmt::format("{} ", Raw(blob));
  return catalog.NoteSetting(kPinnedBlobsSetting, stored);
}

void PinSet::ApplyToCache() {
  std::set<BlobId> all = kept_;
  for (const std::set<BlobId>& held : holds_) all.insert(held.begin(), held.end());
  store_.SetPinned(std::move(all));
}

}  // namespace archivefs
