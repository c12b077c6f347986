// Each of these wakes the disk's group, and rewrites the configuration file.
#pragma once

#include <string>
#include <string_view>

#include "pool/pool.h"
#include "pool/rebuild.h"

namespace archivefs {

struct AddedDisk {
  std::string name;
  GroupId group{};
};

// If the configuration file has an entry for `path` already, that gives the name and the domains.
// A disk that was replaced before all its shards could be rebuilt is taken back, as retiring. In
// the tiered layout the new disk is given its share of its tier.
Result<AddedDisk> AddDisk(Pool& pool, const Path& path, const Task& task);

// Puts the empty disk at `path` in the place of disk `name`, and rebuilds onto it from parity.
// Refuses if the rest of the group could not do that without the old disk.
Result<RebuildReport> ReplaceDisk(Pool& pool, std::string_view name, const Path& path,
                                  const Task& task);

// Moves a disk's shards to the rest of its group, and then takes it out of the pool. If blobs are
// left unfinished, the disk stays, as retiring.
Result<RebuildReport> RetireDisk(Pool& pool, std::string_view name, const Task& task);

}  // namespace archivefs
