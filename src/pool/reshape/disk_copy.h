#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "pool/disks/disk_array.h"
#include "pool/maintenance/rebuild.h"

namespace archivefs {

// Copies the shards and the backups of one of the pool's disks, the original, to a new disk, and
// checks each fragment against its checksum. Only these two disks spin for it, and the pool goes on
// using the original meanwhile. If the original stops answering, the copy keeps what it has.
// Not thread-safe.
class DiskCopy {
 public:
  // `target` is the new disk's slot in the running configuration. The original is left alone unless
  // `may_read`.
  DiskCopy(DiskArray& array, Disk original, Slot source, Slot target, bool may_read,
           const OpContext& op);

  // Labels the new disk as an unfinished copy, unless it is one already. Returns false, having
  // written nothing, if the original does not read or would not fit.
  Result<bool> Begin(const SlotLease& lease);

  // Copies nearly everything, as background work that yields to other groups.
  Status CopyWhileInUse();

  // Leases the new disk, and the original too if that still reads.
  Result<SlotLease> Lease(Priority priority);

  // Copies what has changed since CopyWhileInUse. The caller holds the group's lock.
  Status CatchUp(const SlotLease& lease) { return Pass(&lease); }

  // The shards that the catalog has on the original, and of which there is no sound copy. Adds the
  // others to `report`.
  Result<std::vector<Shard>> FindUncopied(RebuildReport& report) const;

  // Empties the new disk, unless it held a copy before Begin. Ignores failures.
  void Discard();

  const Disk& original() const { return original_; }
  Slot source() const { return source_; }
  Slot target() const { return target_; }
  const Path& target_path() const { return target_path_; }
  bool original_reads() const { return original_reads_; }
  bool has_all_backups() const { return has_all_backups_ && original_reads_; }

 private:
  struct CopiedFile {
    std::optional<uint32_t> checksum;  // Set once the new disk has a sound copy.
    uint64_t blob_length = 0;
    uint32_t attempts = 0;
  };

  bool HasLabel(const DiskStore& store, uint64_t token) const;
  void GiveUpOriginal(const Error& why);
  void NoteReadFailure(const DiskStore& store, const Error& error);
  Result<std::map<std::string, Shard>> LiveShards() const;
  Result<std::map<std::string, bool>> ListWork(const SlotLease& lease, ShardArea area);
  Status Pass(const SlotLease* held);
  Status CheckEarlierCopy(const SlotLease& lease, const ShardKey& key, CopiedFile& file);
  Status CopyFile(const SlotLease& lease, const ShardKey& key, CopiedFile& file);

  DiskArray& array_;
  const Disk original_;
  const Slot source_;
  const Slot target_;
  const Path target_path_;
  const OpContext& op_;
  bool original_reads_;
  bool is_claimed_here_ = false;
  bool has_all_backups_ = false;
  uint64_t read_errors_ = 0;
  uint64_t done_bytes_ = 0;
  std::map<std::pair<ShardArea, std::string>, CopiedFile> files_;
};

}  // namespace archivefs
