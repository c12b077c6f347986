// Where files lie on a data disk. Tests damage them there, behind the back of the ShardStore.
#pragma once

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

inline Path HomeOn(const Path& disk) { return disk / "archivefs"; }
inline Path ShardDirectory(const Path& disk) { return HomeOn(disk) / "shards"; }
inline Path BackupDirectory(const Path& disk) { return HomeOn(disk) / "catalog"; }

inline Path ShardPath(const Path& disk, BlobId blob, uint64_t attempt, uint32_t index) {
  return ShardDirectory(disk) / fmt::format("{:016x}-{:016x}-{:02x}", Raw(blob), attempt, index);
}

}  // namespace archivefs
