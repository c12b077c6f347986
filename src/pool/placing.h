// Picks a stripe's disks and writes its files: what destaging, backups and repair have in common.
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <vector>

#include "pool/pool.h"
#include "shard/writer.h"

namespace archivefs {

struct Placement {
  uint32_t data = 0;
  uint32_t parity = 0;
  std::vector<DiskId> disks;  // By shard.
};

// The room of a group's disks, leaving out those for which `room` gives nothing.
using RoomOf = std::function<std::optional<uint64_t>(const Disk&)>;
std::vector<DiskRoom> RoomsIn(const Pool& pool, const Catalog& catalog, GroupId group,
                              const RoomOf& room);

// The rooms, as they are now, of the visit's disks that take shards and are not `excluded`.
std::vector<DiskRoom> WritableRooms(const Pool& pool, const Catalog& catalog, const Visit& visit,
                                    Space::Dip dip, const std::set<DiskId>& excluded = {});

DiskId DiskInSlot(const Pool& pool, const Visit& visit, Slot slot);

// Dips as far as `deepest` only where nothing fits above that. kNoSpace if there is no room, and
// kUnavailable if too few disks can be written.
Result<Placement> Place(Pool& pool, const Visit& visit, BlobId blob, uint64_t length,
                        Space::Dip deepest, const std::set<DiskId>& excluded);

// The disk space of each shard of a set.
uint64_t ShardSpace(const ShardSet& set);

struct ShardTarget {
  uint32_t index = 0;
  DiskId disk{};
  Path path;
  bool replaces = false;  // The file there now stays until the new one is complete.
};

// Writes shards and makes them durable, directory entries included. Fails only if `source` does or
// the task is stopped. Otherwise gives each target's checksum or error, and has told the shelf
// about disks that failed or are full.
Result<std::vector<Result<uint32_t>>> WriteShardFiles(Pool& pool, const Visit& visit,
                                                      const ShardSet& set,
                                                      const std::vector<ShardTarget>& targets,
                                                      const BlobSource& source, const Task& task);

}  // namespace archivefs
