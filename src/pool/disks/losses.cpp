#include "pool/disks/losses.h"

#include <map>
#include <optional>

#include "pool/ondisk/blob_shards.h"

namespace archivefs {
namespace {

constexpr size_t kLostExtentsPage = 256;

// `Access` returns a pointer to the catalog, or a transaction. It is called again for each small
// step, so that the lock is not held for long.
template <typename Access>
class LostFileFinder {
 public:
  LostFileFinder(Access access, size_t limit, const DiskSet& also_absent)
      : access_(access), limit_(limit), absent_(AbsentDisks(*access_(), also_absent)) {}

  Result<LostFiles> Run() {
    for (BlobId after{}; !is_full_;) {
      const std::optional<BlobId> blob = access_()->blobs.NextWithLosses(after);
      if (!blob) break;
      TRY(AddBlob(after = *blob));
    }
    const std::vector<DiskGroup> groups = access_()->disks.groups();
    for (const DiskGroup& group : groups) TRY(AddBlobsOnAbsentDisks(group.id));
    LostFiles lost{.more = is_full_};
    for (const auto& [path, bytes] : files_) lost.files.push_back({path, bytes});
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
    for (Extent after{.blob = blob}; !is_full_;) {
      const auto catalog = access_();
      const std::vector<Extent> page = TRY(catalog->extents.NextInBlob(after, kLostExtentsPage));
      for (const Extent& extent : page) {
        TRY(AddBytes(*catalog, extent.inode, lost.BytesWithin(extent.in_blob())));
      }
      if (page.size() < kLostExtentsPage) break;
      after = page.back();
    }
    return {};
  }

  Status AddBytes(const Catalog& catalog, InodeId file, uint64_t bytes) {
    if (bytes == 0 || is_full_) return {};
    const std::optional<std::string> path = TRY(catalog.names.PathOf(file));
    if (!path) return {};
    is_full_ = files_.size() >= limit_ && !files_.contains(*path);
    if (!is_full_) files_[*path] += bytes;
    return {};
  }

  const Access access_;
  const size_t limit_;
  const DiskSet absent_;
  std::set<BlobId> added_;
  std::map<std::string, uint64_t> files_;
  bool is_full_ = false;  // A lost file has been left out.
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
