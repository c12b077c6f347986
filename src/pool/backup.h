// The catalog's backups on the data disks. Each group has a chain of its own, brought up to date
// whenever the group is written, so any one group is enough to recover from. Hold the group's gate.
#pragma once

#include <map>

#include "pool/pool.h"

namespace archivefs {

// The catalog's setting that holds the text of the configuration file.
inline constexpr std::string_view kConfigSetting = "config";

// Gives the group every important commit made before the call: the journal's records since its last
// backup, or a full copy where the journal has lost them or the chain has outgrown its copy.
Status BackUp(Pool& pool, const Visit& visit, const Task& task);

// Makes the group's next backup a full copy. The chain before it is kept to fall back on.
Status StartNewChain(Pool& pool, GroupId group);

struct ChainDamage {
  uint64_t backups = 0;                // That lack a shard or have a bad one.
  std::map<DiskId, uint64_t> by_disk;  // As far as it can be told.
};

// Reads and checks the group's current chain.
Result<ChainDamage> VerifyChain(Pool& pool, const Visit& visit, const Task& task);

}  // namespace archivefs
