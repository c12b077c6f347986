// Works out what `disk add` would do. Nothing here changes the pool or wakes a disk.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "placement/layout_types.h"
#include "pool/disks/disk_array.h"

namespace archivefs {

struct GrowthPlan {
  Config config;          // The running configuration, with a slot for each added disk.
  std::string file_text;  // The configuration file, with an entry for each added disk.
  std::string file_base;  // The file as it was read.
  Layout layout;
  std::vector<uint64_t> capacities;  // By slot: each disk's size, whatever it holds.
  std::vector<Slot> added;           // In the order of the file.
  size_t stored_groups = 0;          // The groups from this id on are new.

  GroupId GroupOf(Slot slot) const;
};

// Extends the stored layout with the disks at `paths`, under the settings in force. If `file` has
// an entry for a path already, that gives the disk's name and domains. Without paths, the result
// describes the pool as it is. Fails with kInvalid if the disks cannot be added.
Result<GrowthPlan> PlanGrowth(DiskArray& array, Config file, std::span<const Path> paths);

// The paths of the entries of `file` that are for no disk of the pool.
std::vector<Path> PathsNotInPool(DiskArray& array, const Config& file);

// Copies an entry of `file` into the running configuration, with any domains that are new to it.
void ImportEntry(const Config& file, Slot from, Config& running, Slot to);

}  // namespace archivefs
