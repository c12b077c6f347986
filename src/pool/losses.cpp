#include "pool/losses.h"

#include <algorithm>
#include <map>
#include <set>

#include "pool/cold_blob.h"

namespace archivefs {
namespace {

// In order, and without overlaps. Fragments on the disks that remain still read, however few.
Result<std::vector<Range>> LostRanges(Catalog& catalog, BlobId id, bool beyond_parity) {
  std::vector<Range> ranges;
  for (const Loss& loss : TRY(catalog.blobs.LossesOf(id))) ranges.push_back(loss.range);
  const std::optional<Blob> blob = TRY(catalog.blobs.Find(id));
  if (blob && beyond_parity) {
    const ShardSet set = ShardSetOf({}, *blob);
    for (const Shard& shard : TRY(catalog.shards.Of(id))) {
      const bool lost = shard.index < set.data && catalog.disks[shard.disk].out_of_reach();
      for (uint64_t stripe = 0; lost && stripe < set.stripes(); ++stripe) {
        ranges.push_back(set.FragmentInBlob(stripe, shard.index));
      }
    }
  }
  std::sort(ranges.begin(), ranges.end(),
            [](const Range& a, const Range& b) { return a.offset < b.offset; });
  std::vector<Range> joined;
  for (const Range& range : ranges) {
    if (joined.empty() || range.offset > joined.back().end()) joined.push_back(range);
    joined.back().length = std::max(joined.back().end(), range.end()) - joined.back().offset;
  }
  return joined;
}

uint64_t OverlapWith(const std::vector<Range>& ranges, Range part) {
  auto range = std::partition_point(ranges.begin(), ranges.end(),
                                    [&](const Range& r) { return r.end() <= part.offset; });
  uint64_t bytes = 0;
  for (; range != ranges.end() && range->offset < part.end(); ++range) {
    bytes += std::min(range->end(), part.end()) - std::max(range->offset, part.offset);
  }
  return bytes;
}

// Each with whether more of its disks are away than its parity covers.
Result<std::map<BlobId, bool>> SuspectBlobs(Catalog& catalog) {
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

// `access` gives the catalog for one step.
Result<LostFiles> ListLostFiles(const auto& access, size_t limit) {
  const std::map<BlobId, bool> suspects = TRY(SuspectBlobs(*access()));
  std::map<std::string, uint64_t> files;
  LostFiles lost;
  for (auto suspect = suspects.begin(); suspect != suspects.end() && !lost.more; ++suspect) {
    const auto catalog = access();
    const std::vector<Range> ranges = TRY(LostRanges(*catalog, suspect->first, suspect->second));
    for (const Extent& extent : TRY(catalog->extents.InBlob(suspect->first, kWholeFile))) {
      const uint64_t bytes = OverlapWith(ranges, extent.in_blob());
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

Result<LostFiles> FindLostFiles(Ledger& ledger, size_t limit) {
  return ListLostFiles([&] { return ledger.Read(); }, limit);
}

Result<LostFiles> FindLostFiles(Catalog& catalog, size_t limit) {
  return ListLostFiles([&] { return &catalog; }, limit);
}

}  // namespace archivefs
