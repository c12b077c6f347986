#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "pool/ondisk/disk_label.h"
#include "pool/ondisk/disk_reserve.h"
#include "pool/ondisk/shard_store.h"

namespace archivefs {

// The ShardStore of a local disk, with the label and the copy of the configuration that only a
// local disk has. Everything is under MOUNT_POINT/archivefs; docs/internals/format.md has the
// layout. Any call may wake the disk, so get a DiskStore from a lease.
class DiskStore final : public ShardStore {
 public:
  DiskStore(Env& env, Path mount_point) : env_(&env), mount_point_(std::move(mount_point)) {}

  Result<std::unique_ptr<PendingShard>> Put(const ShardKey& key, PutMode mode) const override;
  Result<std::unique_ptr<File>> Get(const ShardKey& key) const override;
  Result<std::vector<std::string>> List(ShardArea area) const override;
  Result<uint64_t> SpaceOf(const ShardKey& key) const override;
  Status Delete(const ShardKey& key) const override;
  Status SyncDeletions(ShardArea area) const override;

  DiskReserve reserve() const { return {*env_, Root()}; }

  // The label is stored twice, and this gives the first sound copy. kNotFound if both are absent.
  Result<DiskLabel> ReadLabel() const;

  // Drops the label from the page cache, which can answer for a disk that has died.
  void UncacheLabel() const;

  // Rewrites each copy that does not hold `label`, or both if `rewrite_all`. Returns whether it
  // wrote any.
  Result<bool> RepairLabel(const DiskLabel& label, bool rewrite_all = false) const;

  // Fails with kInvalid unless the mount point is a directory that no pool has claimed. The message
  // says what to do.
  Status CheckUnclaimed() const;

  // Durably makes the directories and the label. Nothing else makes MOUNT_POINT/archivefs, so no
  // shard can be written into the bare mount point of an absent disk.
  Status Claim(const DiskLabel& label) const;

  // Undoes Claim, and removes the catalog's backups. Fails if the disk has shards of file data.
  Status Release() const;

  // Each disk has a copy of the configuration, so that recovery knows the power limits after
  // reading one disk. The copy is written only if it differs.
  Result<std::string> ReadConfigCopy() const;
  Status WriteConfigCopy(std::string_view text) const;

 private:
  Path Root() const { return mount_point_ / "archivefs"; }
  Path DirectoryOf(ShardArea area) const;
  Path PathOf(const ShardKey& key) const { return DirectoryOf(key.area) / key.name; }

  Env* env_;
  Path mount_point_;
};

using DiskStores = std::map<DiskId, DiskStore>;

}  // namespace archivefs
