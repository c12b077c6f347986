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

// A disk that replaces another has its name, and so its place in the hashing.
uint64_t IdentityOf(std::string_view name);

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

// The bytes of file data that ChooseStripe can go on to place on one group's `disks`, if blobs are
// small beside the disks. Never an overestimate. Takes microseconds.
uint64_t UsableBytes(const Config& config, std::span<const DiskRoom> disks);

// A group that could take the next blob.
struct GroupOffer {
  GroupId id{};
  uint64_t usable = 0;
  uint32_t data = 0;  // The width of the stripe that it would get.
  bool awake = false;
};

// Stays with `current`, the group that the tree being written has gone to so far, while it is on
// offer. Else prefers a group that is awake, then the widest stripe, then the most room.
std::optional<GroupId> ChooseGroup(std::span<const GroupOffer> offers,
                                   std::optional<GroupId> current);

}  // namespace archivefs
