#include "pool/maintenance/blob_reader.h"

#include <functional>
#include <optional>

#include "pool/txn/extent_jobs.h"

namespace archivefs {
namespace {

Result<RangeSet> RecordedLosses(const Catalog& catalog, BlobId blob) {
  RangeSet lost;
  for (const Loss& loss : TRY(catalog.blobs.LossesOf(blob))) lost.Add(loss.range);
  return lost;
}

}  // namespace

Result<RangeSet> SoundLiveRanges(MetaStore& meta, const Blob& blob) {
  const RangeSet lost = TRY(RecordedLosses(*meta.Lock(), blob.id));
  return TRY(FindLiveRanges(meta, blob)).Without(lost);
}

Result<bool> HasSoundLiveBytes(const Catalog& catalog, const Blob& blob) {
  const RangeSet lost = TRY(RecordedLosses(catalog, blob.id));
  if (blob.live > lost.bytes()) return true;
  for (const Range& sound : RangeSet{{0, blob.length}}.Without(lost)) {
    if (TRY(catalog.extents.by_blob().IsAnyLive(blob.id, sound))) return true;
  }
  return false;
}

Result<LogDamage> VerifyLoggedBlob(MetaStore& meta, BlobStore& store, BlobId blob) {
  Result<LogDamage> damage = store.Verify(blob);
  const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  const std::optional<Blob> row = TRY(catalog->blobs.Find(blob));
  if (!row || row->cold()) return LogDamage{};  // The blob has left the log meanwhile.
  if (!damage) return damage;
  TRY(catalog->blobs.ClearLosses(blob));
  for (const Range& range : damage->lost) TRY(catalog->blobs.AddLoss({blob, range}));
  return damage;
}

BlobReader::BlobReader(DiskArray& array, BlobStore& store, const GroupLease& lease,
                       const Blob& blob, std::unique_ptr<ColdBlob> opened)
    : array_(array),
      store_(store),
      lease_(lease),
      blob_(blob),
      cold_(std::move(opened)),
      window_(std::bind_front(&BlobReader::ReadDirectly, this), blob.length) {}

Status BlobReader::ReadDirectly(uint64_t offset, MutableBytes out) {
  Status cached = store_.Read(blob_.id, offset, out, /*by_user=*/false);
  if (cached || !blob_.cold()) return cached;
  if (!cold_) cold_ = TRY(ColdBlob::Open(array_, lease_, blob_.id));
  return cold_->Read(offset, out);
}

Status BlobReader::RecordLosses(const OpContext& op) {
  if (!blob_.cold()) {
    TRY(VerifyLoggedBlob(array_.meta, store_, blob_.id));
    return {};
  }
  cold_ = TRY(ColdBlob::Open(array_, lease_, blob_.id));
  if (cold_->HasEnoughDisks()) TRY(cold_->Verify(op.stop));
  // The check itself may have found that more disks have gone.
  if (cold_->HasEnoughDisks()) return {};
  return Fail(Code::kUnavailable, "too many of group {}'s disks are away", Raw(blob_.group));
}

}  // namespace archivefs
