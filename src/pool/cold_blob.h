#pragma once

#include <functional>
#include <memory>
#include <set>
#include <vector>

#include "pool/ledger.h"
#include "pool/shelf.h"
#include "shard/reader.h"

namespace archivefs {

// The geometry comes from the blob's record, never from today's configuration.
ShardSet ShardSetOf(const PoolId& pool, const Blob& blob);

// Reads one cold blob during a visit, and notes in the catalog the damage that it meets.
class ColdBlob {
 public:
  // kNotFound if the blob is gone. `on_damage` is called after new damage is noted.
  static Result<std::unique_ptr<ColdBlob>> Open(Ledger& ledger, const PoolId& pool,
                                                const Seams& seams, const Visit& visit, BlobId id,
                                                std::function<void()> on_damage);

  const Blob& blob() const { return blob_; }
  const std::vector<Shard>& shards() const { return shards_; }

  // kNotFound if it failed because the blob has been freed or its shards moved meanwhile.
  Status Read(uint64_t offset, MutableBytes out);

  // Starts the disks on its first stripes, which a later ColdBlob then finds in the page cache.
  void Prefetch(Executor& executor) const;

  // Whether the visit has as many of its disks as decoding needs.
  bool HasEnoughDisks() const;

  struct Findings {
    std::vector<ShardFault> faults;  // Not those of disks that the visit lacks.
    std::vector<Range> unreadable;
    std::set<DiskId> vanished;  // Since the visit began.
  };

  // Reads and checks all of it, and replaces what the catalog knows of its damage.
  Result<Findings> Verify(const std::stop_token& stop);

 private:
  ColdBlob(Ledger& ledger, Env& env, const Visit& visit, std::function<void()> on_damage)
      : ledger_(ledger), env_(env), visit_(visit), on_damage_(std::move(on_damage)) {}

  Result<std::unique_ptr<File>> OpenShard(uint32_t index) const;
  std::vector<ShardFault> Faults();
  bool IsHere(DiskId disk) const { return visit_.Has(disk) && !vanished_.contains(disk); }

  Result<bool> IsCurrent(Catalog& catalog) const;
  Status NoteFaults(Catalog& catalog, const std::vector<ShardFault>& faults);

  Ledger& ledger_;
  Env& env_;
  const Visit& visit_;
  const std::function<void()> on_damage_;
  Blob blob_;
  ShardSet set_;
  std::vector<Shard> shards_;
  std::set<DiskId> vanished_;
  std::unique_ptr<ShardReader> reader_;
};

}  // namespace archivefs
