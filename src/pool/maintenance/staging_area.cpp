#include "pool/maintenance/staging_area.h"

#include <algorithm>

#include "cache/blob_file.h"
#include "pool/maintenance/blob_reader.h"
#include "shard/format.h"

namespace archivefs {
namespace {

constexpr uint64_t kStagingRequest = 4 * kMiB;

// One blob may be held in memory whatever its size, and several if they take no more than this.
constexpr uint64_t kMaxStagingMemory = 64 * kMiB;

}  // namespace

Result<bool> IsWhollyCached(MetaStore& meta, BlobStore& store, const Blob& blob) {
  const RangeSet live = TRY(SoundLiveRanges(meta, blob));
  return std::ranges::all_of(
      live, [&](const Range& range) { return store.Missing(blob.id, range).empty(); });
}

uint64_t StagingArea::BatchSize(const CacheUsage& cache) {
  const uint64_t evictable = SaturatingSub(cache.capacity, cache.pinned + cache.log);
  return std::min(evictable / 3 * 2, SaturatingSub(PinSet::Limit(cache), cache.pinned));
}

StagingArea::StagingArea(DiskArray& array, BlobStore& store, PinSet& pins,
                         std::span<const Blob> batch)
    : array_(array), store_(store) {
  if (batch.size() == 1 && BlobFootprint(batch[0].length) > BatchSize(store.usage())) return;
  std::set<BlobId> ids;
  for (const Blob& blob : batch) ids.insert(blob.id);
  hold_ = pins.HoldBlobs(std::move(ids));
}

Result<bool> StagingArea::AddIfCached(const Blob& blob) {
  if (!TRY(IsWhollyCached(array_.meta, store_, blob))) return false;
  were_cached_.insert(blob.id);
  return true;
}

Result<bool> StagingArea::Add(const GroupLease& lease, const Blob& blob, bool bypass_cache,
                              const OpContext& op) {
  // The cache takes only whole blocks, and so cannot hold all that is left of a damaged blob.
  const bool has_losses = !TRY(array_.meta.Lock()->blobs.LossesOf(blob.id)).empty();
  if (hold_ && !bypass_cache && !has_losses) {
    Result<bool> cached = AddToCache(lease, blob, op);
    if (cached ? *cached : !cached.Is(Code::kCorrupt)) return cached;
  }
  if (memory_bytes_ > 0 && memory_bytes_ + blob.length > kMaxStagingMemory) return false;
  Status read = AddToMemory(lease, blob);
  if (read.Is(Code::kCorrupt)) {
    TRY(BlobReader(array_, store_, lease, blob).RecordLosses(op));
    read = AddToMemory(lease, blob);
  }
  TRY(read);
  return true;
}

Result<bool> StagingArea::AddToCache(const GroupLease& lease, const Blob& blob,
                                     const OpContext& op) {
  RangeSet fragments;
  for (const Range& range : TRY(SoundLiveRanges(array_.meta, blob))) {
    const uint64_t start = RoundDown(range.offset, kFragmentSize);
    fragments.Add({start, std::min(RoundUp(range.end(), kFragmentSize), blob.length) - start});
  }
  BlobReader reader(array_, store_, lease, blob);
  const Buffer buffer(std::min(kStagingRequest, blob.length));
  for (const Range& range : fragments) {
    for (uint64_t at = range.offset; at < range.end(); at += kStagingRequest) {
      TRY(op.CheckCancelled());
      const MutableBytes bytes = buffer.span().first(std::min(kStagingRequest, range.end() - at));
      TRY(reader.Read(at, bytes));
      if (!store_.Fill(blob.id, at, bytes)) return false;
    }
  }
  return true;
}

Status StagingArea::AddToMemory(const GroupLease& lease, const Blob& blob) {
  RangeSet live = TRY(SoundLiveRanges(array_.meta, blob));
  InMemory copy{Buffer(blob.length), std::move(live)};
  BlobReader reader(array_, store_, lease, blob);
  for (const Range& range : copy.valid) {
    for (uint64_t at = range.offset; at < range.end(); at += kStagingRequest) {
      TRY(reader.Read(at,
                      copy.bytes.span().subspan(at, std::min(kStagingRequest, range.end() - at))));
    }
  }
  in_memory_.emplace(blob.id, std::move(copy));
  memory_bytes_ += blob.length;
  return {};
}

Status StagingArea::Read(BlobId blob, uint64_t offset, MutableBytes out) const {
  const auto copy = in_memory_.find(blob);
  if (copy == in_memory_.end() ||
      copy->second.valid.BytesWithin({offset, out.size()}) < out.size()) {
    return store_.Read(blob, offset, out, /*by_user=*/false);
  }
  std::ranges::copy(copy->second.bytes.span().subspan(offset, out.size()), out.begin());
  return {};
}

}  // namespace archivefs
