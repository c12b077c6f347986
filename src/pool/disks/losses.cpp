#include "pool/disks/losses.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

#include "pool/ondisk/blob_shards.h"

namespace archivefs {
namespace {

constexpr size_t kLostExtentsPage = 256;

// Gathers the files that have lost bytes in named snapshots, up to a limit.
class SnapshotLosses {
 public:
  SnapshotLosses(const Catalog& catalog, size_t limit) : limit_(limit) {
    const std::set<uint64_t>& epochs = catalog.snapshots.epochs(SnapshotKind::kNamed);
    epochs_.assign(epochs.begin(), epochs.end());
  }

  bool wants_more() const { return !epochs_.empty() && !is_full_; }
  bool is_full() const { return is_full_; }

  // Notes that the snapshots which see `row` have lost `bytes` of it.
  Status Add(const Catalog& catalog, const ExtentRow& row, uint64_t bytes) {
    const size_t first = CountBefore(row.born);
    size_t end = row.died == 0 ? epochs_.size() : CountBefore(row.died);
    // The latest of them may have been taken while the file was deleted and still open.
    std::optional<std::string> path;
    for (; end > first; --end) {
      path = TRY(PathIn(catalog, end - 1, row.extent.inode));
      if (path) break;
    }
    if (!path) return {};
    if (files_.size() >= limit_ && !files_.contains(row.extent.inode)) {
      is_full_ = true;
      return {};
    }

    File& file = files_[row.extent.inode];
    const bool is_new = file.snapshots.empty();
    if (is_new || first < file.snapshots.front().offset) {
      const Snapshot* const oldest = Find(catalog, first);
      if (oldest != nullptr) file.lost.oldest_snapshot = oldest->name;
    }
    if (is_new || end > file.snapshots.back().end()) {
      file.lost.path = std::move(*path);
      file.lost.lost_bytes = 0;
    }
    file.snapshots.Add({first, end - first});
    file.lost.snapshots = file.snapshots.bytes();
    if (end == file.snapshots.back().end()) file.lost.lost_bytes += bytes;
    return {};
  }

  std::vector<LostFile> SortedFiles() const {
    std::vector<LostFile> files;
    files.reserve(files_.size());
    for (const auto& entry : files_) files.push_back(entry.second.lost);
    std::ranges::sort(files, {}, &LostFile::path);
    return files;
  }

 private:
  struct File {
    LostFile lost;
    RangeSet snapshots;  // Indexes into `epochs_`.
  };

  size_t CountBefore(uint64_t epoch) const {
    return static_cast<size_t>(std::ranges::lower_bound(epochs_, epoch) - epochs_.begin());
  }

  // Null if the snapshot has been deleted meanwhile.
  const Snapshot* Find(const Catalog& catalog, size_t index) const {
    return catalog.snapshots.Named(Snapshot{.epoch = epochs_[index]}.number());
  }

  Result<std::optional<std::string>> PathIn(const Catalog& catalog, size_t index,
                                            InodeId file) const {
    const Snapshot* const snapshot = Find(catalog, index);
    if (snapshot == nullptr) return std::nullopt;
    return catalog.names.PathOf(IdInSnapshot(snapshot->number(), file));
  }

  const size_t limit_;
  std::vector<uint64_t> epochs_;
  std::map<InodeId, File> files_;
  bool is_full_ = false;  // A lost file has been left out.
};

// `Access` returns a pointer to the catalog, or a transaction. It is called again for each small
// step, so that the lock is not held for long.
template <typename Access>
class LostFileFinder {
 public:
  LostFileFinder(Access access, size_t limit, const DiskSet& also_absent)
      : access_(access),
        limit_(limit),
        absent_(AbsentDisks(*access_(), also_absent)),
        in_snapshots_(*access_(), limit) {}

  Result<LostFiles> Run() {
    for (BlobId after{}; !is_full_;) {
      const std::optional<BlobId> blob = access_()->blobs.NextWithLosses(after);
      if (!blob) break;
      TRY(AddBlob(after = *blob));
    }
    const std::vector<DiskGroup> groups = access_()->disks.groups();
    for (const DiskGroup& group : groups) TRY(AddBlobsOnAbsentDisks(group.id));
    LostFiles lost;
    for (const auto& [path, bytes] : files_) lost.files.push_back({path, bytes});
    for (LostFile& file : in_snapshots_.SortedFiles()) lost.files.push_back(std::move(file));
    lost.more = is_full_ || in_snapshots_.is_full() || lost.files.size() > limit_;
    lost.files.resize(std::min(lost.files.size(), limit_));
    return lost;
  }

 private:
  Status AddBlobsOnAbsentDisks(GroupId group) {
    const uint32_t most_absent = MaxShardsOn(*access_(), group, absent_);
    if (most_absent == 0) return {};
    const std::optional<uint32_t> parity = TRY(access_()->blobs.LeastParity(group));
    if (most_absent <= parity.value_or(UINT32_MAX)) return {};
    for (BlobCursor cursor(group, absent_, BlobCursor::Shards::kAny); !is_full_;) {
      const std::optional<BlobId> blob = TRY(cursor.Next(*access_()));
      if (!blob) break;
      TRY(AddBlob(*blob));
    }
    return {};
  }

  Status AddBlob(BlobId blob) {
    if (added_.contains(blob)) return {};
    const RangeSet lost = TRY(LostRanges(*access_(), blob, absent_));
    if (lost.empty()) return {};
    added_.insert(blob);
    TRY(AddRows(ExtentPlace::kTree, blob, lost));
    return AddRows(ExtentPlace::kHistory, blob, lost);
  }

  Status AddRows(ExtentPlace place, BlobId blob, const RangeSet& lost) {
    ExtentRow after{.extent = {.blob = blob}};
    while (!is_full_ && (place == ExtentPlace::kTree || in_snapshots_.wants_more())) {
      const auto catalog = access_();
      const std::vector<ExtentRow> page =
          TRY(catalog->extents.by_blob().RowsAfter(place, after, kLostExtentsPage));
      for (const ExtentRow& row : page) {
        TRY(AddBytes(*catalog, row, lost.BytesWithin(row.extent.in_blob())));
      }
      if (page.size() < kLostExtentsPage) break;
      after = page.back();
    }
    return {};
  }

  Status AddBytes(const Catalog& catalog, const ExtentRow& row, uint64_t bytes) {
    if (bytes == 0 || is_full_) return {};
    std::optional<std::string> path;
    if (row.place() == ExtentPlace::kTree) path = TRY(catalog.names.PathOf(row.extent.inode));
    if (!path) return in_snapshots_.Add(catalog, row, bytes);
    is_full_ = files_.size() >= limit_ && !files_.contains(*path);
    if (!is_full_) files_[*path] += bytes;
    return {};
  }

  const Access access_;
  const size_t limit_;
  const DiskSet absent_;
  SnapshotLosses in_snapshots_;
  std::set<BlobId> added_;
  std::map<std::string, uint64_t> files_;
  bool is_full_ = false;  // A lost file of the tree has been left out.
};

}  // namespace

Result<RangeSet> LostRanges(const Catalog& catalog, BlobId id, const DiskSet& absent) {
  RangeSet lost;
  for (const Loss& loss : TRY(catalog.blobs.LossesOf(id))) lost.Add(loss.range);
  const std::optional<Blob> blob = TRY(catalog.blobs.Find(id));
  std::vector<Shard> shards = TRY(catalog.shards.Of(id));
  std::erase_if(shards, [&](const Shard& shard) { return !absent.contains(shard.disk); });
  if (!blob || shards.size() <= blob->parity) return lost;
  for (const Shard& shard : shards) lost.Add(BytesInShard(*blob, shard.index));
  return lost;
}

Result<LostFiles> FindLostFiles(MetaStore& meta, size_t limit, const DiskSet& also_absent) {
  return LostFileFinder([&] { return meta.Lock(); }, limit, also_absent).Run();
}

Result<LostFiles> FindLostFiles(const Catalog& catalog, size_t limit) {
  return LostFileFinder([&] { return &catalog; }, limit, {}).Run();
}

}  // namespace archivefs
