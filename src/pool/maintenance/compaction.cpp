#include "pool/maintenance/compaction.h"

#include <algorithm>

namespace archivefs {
namespace {

constexpr size_t kMaxCandidates = 1024;
constexpr uint64_t kTinyShare = 16;  // A blob under this fraction of a full one is tiny.
constexpr size_t kTinyWorthMerging = 16;

Result<std::vector<Blob>> FillOneBlob(const Catalog& catalog, const std::vector<Blob>& candidates,
                                      uint64_t blob_size) {
  std::vector<Blob> batch;
  uint64_t length = 0;
  for (const Blob& blob : candidates) {
    if (!batch.empty() && length + blob.live > blob_size) break;
    if (blob.live == 0 || !TRY(IsWithinReach(catalog, blob))) continue;
    batch.push_back(blob);
    length += blob.live;
  }
  // Blob ids follow the order of writing, which is also the likely order of reading.
  std::sort(batch.begin(), batch.end(), [](const Blob& a, const Blob& b) { return a.id < b.id; });
  return batch;
}

}  // namespace

Result<bool> IsWithinReach(const Catalog& catalog, const Blob& blob) {
  uint32_t reachable = 0;
  for (const Shard& shard : TRY(catalog.shards.Of(blob.id))) {
    if (!catalog.disks[shard.disk].out_of_reach()) ++reachable;
  }
  return reachable >= blob.data;
}

Result<std::vector<Blob>> ChooseForCompaction(DiskArray& array, GroupId group, Effort effort) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  const uint64_t blob_size = array.space.blob_size();
  const uint32_t dead_percent = effort == Effort::kCheap ? 50 : 0;
  std::vector<Blob> batch = TRY(FillOneBlob(
      *catalog, TRY(catalog->blobs.Sparse(group, dead_percent, kMaxCandidates)), blob_size));
  if (!batch.empty()) return batch;
  batch = TRY(FillOneBlob(
      *catalog, TRY(catalog->blobs.Shorter(group, blob_size / kTinyShare, kMaxCandidates)),
      blob_size));
  if (batch.size() < (effort == Effort::kCheap ? kTinyWorthMerging : 2)) batch.clear();
  return batch;
}

Result<uint64_t> CompactOnce(DiskArray& array, Repacker& repacker, const LockedGroup& group,
                             Effort effort, const OpContext& op) {
  while (true) {
    std::vector<BlobId> sources;
    for (const Blob& blob : TRY(ChooseForCompaction(array, group.id(), effort))) {
      sources.push_back(blob.id);
    }
    if (sources.empty()) return 0;
    const uint64_t bytes = TRY(repacker.Repack(group, sources, ReserveLevel::kCompaction, op));
    if (bytes > 0) return bytes;
    // Nothing was stored, because the sources' bytes have been deleted or are lost. After a commit,
    // ChooseForCompaction no longer returns those blobs.
    TRY(array.meta.Commit());
  }
}

}  // namespace archivefs
