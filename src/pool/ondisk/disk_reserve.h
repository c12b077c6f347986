#pragma once

#include <cstdint>

#include "base/env.h"

namespace archivefs {

// The reserve files of a data disk. They hold blocks and inodes that other programs cannot take, so
// that a backup of the catalog, which must come before any shard is deleted, still fits on a disk
// that those programs have filled. Their contents mean nothing. Any call may wake the disk.
class DiskReserve {
 public:
  DiskReserve(Env& env, Path directory) : env_(env), directory_(std::move(directory)) {}

  // Measures the file system. What the reserve files hold counts as free, `weight` times over.
  Result<SpaceInfo> SpaceWithReserve(uint64_t weight) const;

  // Makes the files hold `bytes` between them, or as much as the file system has.
  Status Resize(uint64_t bytes) const;

  // Removes files until the file system has `bytes` and `inodes` free, or no file is left.
  Status MakeRoom(uint64_t bytes, uint64_t inodes) const;

  Status Remove() const;

 private:
  Env& env_;
  const Path directory_;
};

}  // namespace archivefs
