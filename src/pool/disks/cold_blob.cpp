#include "pool/disks/cold_blob.h"

#include <algorithm>
#include <optional>

#include "base/log.h"
#include "base/peer_round.h"
#include "pool/ondisk/blob_shards.h"
#include "shard/shard_input.h"

namespace archivefs {

Result<std::unique_ptr<ColdBlob>> ColdBlob::Open(DiskArray& array, const GroupLease& lease,
                                                 BlobId id) {
  std::unique_ptr<ColdBlob> cold(new ColdBlob(array, lease));
  {
    const MetaStore::ReadTxn catalog = array.meta.Lock();
    const std::optional<Blob> blob = TRY(catalog->blobs.Find(id));
    if (!blob || !blob->cold()) return Fail(Code::kBlobMoved, "blob {} is gone", Raw(id));
    cold->blob_ = *blob;
    cold->shards_ = TRY(catalog->shards.Of(id));
  }
  const ShardSet& set = cold->set_ = ShardSetOf(array.pool_id, cold->blob_);
  if (!set.IsValid() || cold->shards_.size() != set.shards()) {
    return Fail(Code::kCorrupt, "the catalog's record of blob {} is damaged", Raw(id));
  }
  std::vector<uint32_t> checksums;
  for (const Shard& shard : cold->shards_) checksums.push_back(shard.checksum);
  const auto open = [self = cold.get()](uint32_t index) { return self->OpenShard(index); };
  cold->reader_ =
      std::make_unique<ShardReader>(set, std::move(checksums), open, array.executor,
                                    std::bind_front(&ColdBlob::ReluctanceOf, cold.get()));
  return cold;
}

Result<std::unique_ptr<File>> ColdBlob::OpenShard(uint32_t index) const {
  const DiskId disk = shards_[index].disk;
  if (!lease_.CanRead(disk)) return Fail(Code::kUnavailable, "its disk is away");
  auto file = lease_.store_to_read(disk).Get(ShardName{blob_.id, blob_.attempt, index}.key());
  // The label of a slow disk has not been checked, so this may be another disk or none.
  if (file.Is(Code::kNotFound) && !lease_.Has(disk))
    return Fail(Code::kUnavailable, "its disk is away");
  return file;
}

Reluctance ColdBlob::ReluctanceOf(uint32_t index) const {
  const Shard& shard = shards_[index];
  if (!lease_.CanRead(shard.disk)) return Reluctance::kNone;  // Trying it costs nothing.
  const DeviceWatch& watch = lease_.watch(shard.disk);
  const bool is_slow = watch.state() != DeviceState::kHealthy || watch.is_tolerated();
  if (is_slow || !lease_.Has(shard.disk)) return Reluctance::kLate;
  if (shard.damaged) return Reluctance::kFaulty;
  return watch.is_lagging() ? Reluctance::kLagging : Reluctance::kNone;
}

// Errors are ignored here. The read that follows will report them.
void ColdBlob::Prefetch() const {
  std::vector<uint32_t> sources;
  for (const Shard& shard : shards_) {
    const bool is_preferred =
        IsAvailable(shard.disk) && ReluctanceOf(shard.index) == Reluctance::kNone;
    if (is_preferred && sources.size() < blob_.data) sources.push_back(shard.index);
  }
  PeerRound(array_.executor, shards_.size(), PeerRound::kReadPatience)
      .Run(sources, PeerRound::Mode::kHedge, [&](uint32_t index) {
        if (const auto file = OpenShard(index)) PrefetchShard(**file, set_);
      });
}

Status ColdBlob::Read(uint64_t offset, MutableBytes out) {
  Status read = reader_->Read(offset, out);
  const std::vector<ShardFault> faults = Faults();
  const bool has_new_damage =
      std::any_of(faults.begin(), faults.end(),
                  [&](const ShardFault& fault) { return !shards_[fault.index].damaged; });
  if (read && !has_new_damage) return {};

  const MetaStore::Txn catalog = array_.meta.LockForBookkeeping();
  if (!TRY(IsCurrent(*catalog))) {
    if (read) return {};
    return Fail(Code::kBlobMoved, "blob {} has moved", Raw(blob_.id));
  }
  static_cast<void>(NoteFaults(*catalog, faults));  // Reads must work on a read-only pool too.
  return read;
}

Result<ColdBlob::Findings> ColdBlob::Verify(const std::stop_token& stop) {
  Findings findings;
  findings.unreadable = TRY(reader_->Verify(stop));
  findings.faults = Faults();
  for (const uint32_t index : reader_->unverified()) vanished_.insert(shards_[index].disk);
  findings.vanished = vanished_;
  std::erase_if(findings.vanished, [&](DiskId disk) { return !lease_.Has(disk); });
  const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  if (!TRY(IsCurrent(*catalog))) return Fail(Code::kBlobMoved, "blob {} has moved", Raw(blob_.id));
  for (Shard& shard : shards_) {
    const bool faulty = std::any_of(findings.faults.begin(), findings.faults.end(),
                                    [&](const ShardFault& f) { return f.index == shard.index; });
    if (faulty || !shard.damaged || !IsAvailable(shard.disk)) continue;
    shard.damaged = false;
    TRY(catalog->shards.SetDamaged(shard, false));
  }
  TRY(NoteFaults(*catalog, findings.faults));
  // If too many disks are absent, the unreadable ranges are not recorded as losses, because they
  // may be readable again when the disks return. FindLostFiles derives those from the disks'
  // conditions.
  // A disk that has timed out is likewise expected back.
  const bool has_timed_out = std::ranges::any_of(
      reader_->unverified(), [&](uint32_t index) { return lease_.CanRead(shards_[index].disk); });
  if (HasEnoughDisks() && (findings.unreadable.empty() || !has_timed_out)) {
    TRY(catalog->blobs.ClearLosses(blob_.id));
    for (const Range& range : findings.unreadable) TRY(catalog->blobs.AddLoss({blob_.id, range}));
  }
  return findings;
}

// Returns the faults of the shards whose disks are available. If a shard could not be read and its
// disk's label cannot be read either, the disk has disappeared since the lease began, and the shard
// does not count as damaged.
std::vector<ShardFault> ColdBlob::Faults() {
  std::vector<ShardFault> faults = reader_->faults();
  std::erase_if(faults, [&](const ShardFault& fault) {
    const Shard& shard = shards_[fault.index];
    const bool suspect = IsAvailable(shard.disk) && fault.error.code != Code::kCorrupt;
    if (suspect && !HasLabel(shard.disk)) vanished_.insert(shard.disk);
    return !IsAvailable(shard.disk);
  });
  return faults;
}

// This insists, because a disk that has just taken long over a bad sector counts as slow.
bool ColdBlob::HasLabel(DiskId disk) const {
  bool has_label = false;
  PeerRound(array_.executor, 1, PeerRound::kReadPatience)
      .RunAll(PeerRound::Mode::kInsist,
              [&](uint32_t) { has_label = lease_.store_to_read(disk).ReadLabel().has_value(); });
  return has_label;
}

bool ColdBlob::HasEnoughDisks() const {
  const auto available = [&](const Shard& shard) { return IsAvailable(shard.disk); };
  return std::count_if(shards_.begin(), shards_.end(), available) >= blob_.data;
}

Result<bool> ColdBlob::IsCurrent(const Catalog& catalog) const {
  const std::vector<Shard> now = TRY(catalog.shards.Of(blob_.id));
  return std::equal(now.begin(), now.end(), shards_.begin(), shards_.end(),
                    [](const Shard& a, const Shard& b) { return a.disk == b.disk; });
}

Status ColdBlob::NoteFaults(Catalog& catalog, const std::vector<ShardFault>& faults) {
  for (const ShardFault& fault : faults) {
    Shard& shard = shards_[fault.index];
    if (std::exchange(shard.damaged, true)) continue;
    LogWarning("disk {}: shard {} of blob {} is damaged: {}", catalog.disks[shard.disk].name,
               shard.index, Raw(blob_.id), fault.error.message);
    TRY(catalog.shards.SetDamaged(shard, true));
    TRY(catalog.disks.Modify(shard.disk, [](Disk& disk) { ++disk.errors; }));
    array_.events.damage_found.Emit();
  }
  return {};
}

}  // namespace archivefs
