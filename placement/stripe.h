// Which group, and which of its disks, get a blob. Pure functions.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "base/ids.h"
#include "config/config.h"
#include "placement/disk_room.h"

namespace archivefs {

// Hashes a disk's name. A replacement disk keeps the old disk's name, so the same blobs hash to it.
uint64_t IdentityOf(std::string_view name);

// The shape and the disks that all stripes of one blob have.
struct Stripe {
  uint32_t data = 0;
  uint32_t parity = 0;
  std::vector<Slot> slots;  // Shard i goes to slots[i]; data shards come first.
};

// Picks the disks with most room, within `max_shards`, out of one group's `disks`. The stripe has
// the configured parity and as many data shards, up to `data`, as there is room for. A shard takes
// length / data bytes, rounded up, plus `shard_overhead`. Empty if not even one data shard fits.
//
// In the tiered layout it takes one disk of each tier instead: the one that `blob` hashes to, of
// those with room.
std::optional<Stripe> ChooseStripe(const Config& config, std::span<const DiskRoom> disks,
                                   uint64_t length, uint64_t shard_overhead, BlobId blob = {});

// Picks the disk, out of `candidates`, for one more shard of a blob whose others are on `kept`.
// In the tiered layout, offer only the disks of that shard's tier.
std::optional<Slot> ChooseSpare(const Config& config, std::span<const Slot> kept,
                                std::span<const DiskRoom> candidates, uint64_t shard_size,
                                BlobId blob = {});

// Returns how many more bytes of file data ChooseStripe can place on one group's `disks`, if blobs
// are small compared with the disks. It never overestimates, and takes microseconds.
uint64_t UsableBytes(const Config& config, std::span<const DiskRoom> disks);

// A group that could take the next blob.
struct GroupOffer {
  GroupId id{};
  uint64_t usable = 0;
  uint32_t data = 0;  // The width of the stripe that it would get.
  bool awake = false;
};

// Returns `current`, the group that has received the tree being written so far, if it is among
// `offers`. Otherwise prefers a group that is awake, then the widest stripe, then the most room.
std::optional<GroupId> ChooseGroup(std::span<const GroupOffer> offers,
                                   std::optional<GroupId> current);

}  // namespace archivefs
