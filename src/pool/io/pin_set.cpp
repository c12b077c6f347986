#include "pool/io/pin_set.h"

#include <charconv>
#include <vector>

#include "meta/settings.h"

namespace archivefs {
namespace {

constexpr size_t kExtentsPerSearch = 4096;

// `visited` has the inodes that earlier searches have found to be below no pin. They are
// skipped, and the directories that this search reaches are added.
Result<std::optional<InodeId>> SearchAncestorsForPin(const Catalog& catalog, InodeId inode,
                                                     std::set<InodeId>& visited) {
  for (std::vector<InodeId> to_visit = {inode}; !to_visit.empty();) {
    const InodeId at = to_visit.back();
    to_visit.pop_back();
    if (TRY(catalog.inodes.IsPinned(at))) return at;
    for (const InodeId parent : TRY(catalog.names.ParentsOf(at))) {
      if (visited.insert(parent).second) to_visit.push_back(parent);
    }
  }
  return std::nullopt;
}

}  // namespace

Result<std::optional<InodeId>> FindCoveringPin(const Catalog& catalog, InodeId inode) {
  if (!IsInTree(inode)) return std::nullopt;  // A pin on the root does not cover snapshots.
  std::set<InodeId> visited;
  return SearchAncestorsForPin(catalog, inode, visited);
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
  std::set<InodeId> visited;
  for (ExtentRow after{.extent = {.blob = blob.id}};;) {
    const std::vector<ExtentRow> batch = TRY(
        meta_.Lock()->extents.by_blob().RowsAfter(ExtentPlace::kTree, after, kExtentsPerSearch));
    for (const ExtentRow& row : batch) {
      if (!visited.insert(row.extent.inode).second) continue;
      if (TRY(SearchAncestorsForPin(*meta_.Lock(), row.extent.inode, visited))) return true;
    }
    if (batch.size() < kExtentsPerSearch) return false;
    after = batch.back();
  }
}

Status PinSet::AddSuccessor(Catalog& catalog, BlobId blob) {
  const MutexLock lock(mutex_);
  in_use_ = true;
  kept_.insert(blob);
  successors_.insert(blob);
  return Store(catalog);
}

void PinSet::BeginWalk() {
  const MutexLock lock(mutex_);
  successors_.clear();
}

Status PinSet::FinishWalk(Catalog& catalog, std::set<BlobId> found, bool has_pins) {
  const MutexLock lock(mutex_);
  kept_ = std::move(found);
  kept_.insert(successors_.begin(), successors_.end());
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
