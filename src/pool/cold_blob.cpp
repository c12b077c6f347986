#include "pool/cold_blob.h"

#include <algorithm>

#include "base/log.h"
#include "pool/disk_files.h"
#include "shard/shard_input.h"

namespace archivefs {

ShardSet ShardSetOf(const PoolId& pool, const Blob& blob) {
  return {pool,      BlobKind::kData, blob.id,     blob.attempt,
          blob.data, blob.parity,     blob.length, blob.shard_version};
}

Result<std::unique_ptr<ColdBlob>> ColdBlob::Open(Ledger& ledger, const PoolId& pool,
                                                 const Seams& seams, const Visit& visit, BlobId id,
                                                 std::function<void()> on_damage) {
  std::unique_ptr<ColdBlob> cold(new ColdBlob(ledger, *seams.env, visit, std::move(on_damage)));
  {
    const Ledger::Access catalog = ledger.Read();
    const std::optional<Blob> blob = TRY(catalog->blobs.Find(id));
    if (!blob || !blob->cold()) return Fail(Code::kNotFound, "blob {} is gone", Raw(id));
    cold->blob_ = *blob;
    cold->shards_ = TRY(catalog->shards.Of(id));
  }
  const ShardSet& set = cold->set_ = ShardSetOf(pool, cold->blob_);
  if (!set.IsValid() || cold->shards_.size() != set.shards()) {
    return Fail(Code::kCorrupt, "the catalog's record of blob {} is damaged", Raw(id));
  }
  std::vector<uint32_t> checksums;
  for (const Shard& shard : cold->shards_) checksums.push_back(shard.checksum);
  const auto open = [self = cold.get()](uint32_t index) { return self->OpenShard(index); };
  cold->reader_ = std::make_unique<ShardReader>(set, std::move(checksums), open, *seams.executor);
  return cold;
}

Result<std::unique_ptr<File>> ColdBlob::OpenShard(uint32_t index) const {
  const DiskId disk = shards_[index].disk;
  if (!visit_.Has(disk)) return Fail(Code::kUnavailable, "its disk is away");
  return env_.Open(ShardPath(visit_.disks().at(disk), blob_.id, blob_.attempt, index),
                   OpenMode::kRead);
}

// A failure is left for the read to meet.
void ColdBlob::Prefetch(Executor& executor) const {
  std::vector<uint32_t> sources;
  for (const Shard& shard : shards_) {
    if (IsHere(shard.disk) && sources.size() < blob_.data) sources.push_back(shard.index);
  }
  executor.ParallelFor(sources.size(), [&](size_t i) {
    if (const auto file = OpenShard(sources[i])) PrefetchShard(**file, set_);
  });
}

Status ColdBlob::Read(uint64_t offset, MutableBytes out) {
  Status read = reader_->Read(offset, out);
  const std::vector<ShardFault> faults = Faults();
  const bool news = std::any_of(faults.begin(), faults.end(), [&](const ShardFault& fault) {
    return !shards_[fault.index].damaged;
  });
  if (read && !news) return {};

  const Ledger::Access catalog = ledger_.Read();
  if (!TRY(IsCurrent(*catalog))) {
    if (read) return {};
    return Fail(Code::kNotFound, "blob {} has moved", Raw(blob_.id));
  }
  static_cast<void>(NoteFaults(*catalog, faults));  // A read-only pool still reads.
  return read;
}

Result<ColdBlob::Findings> ColdBlob::Verify(const std::stop_token& stop) {
  Findings findings{.unreadable = TRY(reader_->Verify(stop))};
  findings.faults = Faults();
  findings.vanished = vanished_;
  const Ledger::Access catalog = TRY(ledger_.Write());
  if (!TRY(IsCurrent(*catalog))) return Fail(Code::kNotFound, "blob {} has moved", Raw(blob_.id));
  for (Shard& shard : shards_) {
    const bool faulty = std::any_of(findings.faults.begin(), findings.faults.end(),
                                    [&](const ShardFault& f) { return f.index == shard.index; });
    if (faulty || !shard.damaged || !IsHere(shard.disk)) continue;
    shard.damaged = false;
    TRY(catalog->shards.SetDamaged(shard, false));
  }
  TRY(NoteFaults(*catalog, findings.faults));
  // What absent disks alone explain is worked out from their condition, and ends when they return.
  if (HasEnoughDisks()) {
    TRY(catalog->blobs.ClearLosses(blob_.id));
    for (const Range& range : findings.unreadable) TRY(catalog->blobs.AddLoss({blob_.id, range}));
  }
  return findings;
}

// A shard whose disk has gone, label and all, since the visit began is not damaged.
std::vector<ShardFault> ColdBlob::Faults() {
  std::vector<ShardFault> faults = reader_->faults();
  std::erase_if(faults, [&](const ShardFault& fault) {
    const Shard& shard = shards_[fault.index];
    const bool suspect = IsHere(shard.disk) && fault.error.code != Code::kCorrupt;
    if (suspect && !ReadDiskLabel(env_, visit_.disks().at(shard.disk)))
      vanished_.insert(shard.disk);
    return !IsHere(shard.disk);
  });
  return faults;
}

bool ColdBlob::HasEnoughDisks() const {
  const auto here = [&](const Shard& shard) { return IsHere(shard.disk); };
  return std::count_if(shards_.begin(), shards_.end(), here) >= blob_.data;
}

Result<bool> ColdBlob::IsCurrent(Catalog& catalog) const {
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
    on_damage_();
  }
  return {};
}

}  // namespace archivefs
