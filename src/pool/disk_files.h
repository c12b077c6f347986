// What archivefs keeps on a data disk, all of it under DISK/archivefs (docs/format.md). Every call
// that takes an Env needs a lease on the disk.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

Path HomeOn(const Path& disk);
Path ShardPath(const Path& disk, BlobId blob, uint64_t attempt, uint32_t index);
Path ShardDirectory(const Path& disk);
Path BackupDirectory(const Path& disk);

// Where a file is written before it replaces `path`.
Path TemporaryFor(const Path& path);

struct DiskLabel {
  PoolId pool;
  DiskId disk{};
  GroupId group{};
  std::string name;

  bool operator==(const DiskLabel&) const = default;
};

std::string EncodeDiskLabel(const DiskLabel& label);
Result<DiskLabel> DecodeDiskLabel(Bytes bytes);  // Safe on any bytes.

// The label is stored twice; this gives the first sound copy. kNotFound if there is neither.
Result<DiskLabel> ReadDiskLabel(Env& env, const Path& disk);

// Rewrites the copies that do not hold `label`, or all. True if it wrote any.
Result<bool> MendDiskLabel(Env& env, const Path& disk, const DiskLabel& label, bool all = false);

// kInvalid, with the cure, unless `disk` is a directory that no pool has claimed.
Status CheckUnclaimed(Env& env, const Path& disk);

// Makes our directories and the label, durably. Only this ever makes HomeOn(disk), so nothing else
// can write into the bare mount point of an absent disk.
Status ClaimDisk(Env& env, const Path& disk, const DiskLabel& label);

// Undoes ClaimDisk, for a disk that has no shards. It removes the catalog's backups.
Status ReleaseDisk(Env& env, const Path& disk);

// A copy of the configuration, so that recovery knows the limits from the first disk that it reads.
Result<std::string> ReadConfigCopy(Env& env, const Path& disk);
Status WriteConfigCopy(Env& env, const Path& disk, std::string_view text);  // If it differs.

}  // namespace archivefs
