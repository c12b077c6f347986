#include "pool/disks/losses.h"

#include <map>
#include <optional>

#include "pool/ondisk/blob_shards.h"

namespace archivefs {
namespace {

// If `beyond_parity`, the bytes on absent disks are lost too. Those on the other disks still read.
Result<RangeSet> LostRanges(const Catalog& catalog, BlobId id, bool beyond_parity) {
  RangeSet lost;
  for (const Loss& loss : TRY(catalog.blobs.LossesOf(id))) lost.Add(loss.range);
  const std::optional<Blob> blob = TRY(catalog.blobs.Find(id));
  if (!blob || !beyond_parity) return lost;
  for (const Shard& shard : TRY(catalog.shards.Of(id))) {
    if (catalog.disks[shard.disk].out_of_reach()) lost.Add(BytesInShard(*blob, shard.index));
  }
  return lost;
}

// Returns the blobs that may have lost bytes. The value is true if more of the blob's disks are
// absent than its parity covers.
Result<std::map<BlobId, bool>> SuspectBlobs(const Catalog& catalog) {
  std::map<BlobId, bool> suspects;
  for (const Loss& loss : TRY(catalog.blobs.Losses())) suspects[loss.blob] = false;
  std::vector<DiskId> away;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.out_of_reach() && disk.shard_bytes > 0) away.push_back(disk.id);
  }
  if (away.empty()) return suspects;
  for (const Endangered& blob : TRY(catalog.shards.FindEndangered(away, false))) {
    if (blob.margin < 0) suspects[blob.blob] = true;
  }
  return suspects;
}

// `access` returns a pointer to the catalog, or a transaction. It is called again for each blob, so
// that the lock is not held for long.
Result<LostFiles> ListLostFiles(const auto& access, size_t limit) {
  const std::map<BlobId, bool> suspects = TRY(SuspectBlobs(*access()));
  std::map<std::string, uint64_t> files;
  LostFiles lost;
  for (auto suspect = suspects.begin(); suspect != suspects.end() && !lost.more; ++suspect) {
    const auto catalog = access();
    const RangeSet ranges = TRY(LostRanges(*catalog, suspect->first, suspect->second));
    for (const Extent& extent : TRY(catalog->extents.InBlob(suspect->first, kWholeFile))) {
      const uint64_t bytes = ranges.BytesWithin(extent.in_blob());
      if (bytes == 0) continue;
      const std::optional<std::string> path = TRY(catalog->names.PathOf(extent.inode));
      if (!path) continue;
      lost.more = files.size() >= limit && !files.contains(*path);
      if (lost.more) break;
      files[*path] += bytes;
    }
  }
  for (const auto& [path, bytes] : files) lost.files.push_back({path, bytes});
  return lost;
}

}  // namespace

Result<LostFiles> FindLostFiles(MetaStore& meta, size_t limit) {
  return ListLostFiles([&] { return meta.Lock(); }, limit);
}

Result<LostFiles> FindLostFiles(const Catalog& catalog, size_t limit) {
  return ListLostFiles([&] { return &catalog; }, limit);
}

}  // namespace archivefs
