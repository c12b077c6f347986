#include "placement/stripe.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "base/scramble.h"
#include "placement/shard_limits.h"

namespace archivefs {
namespace {

bool HasRoomForShard(const Config& config, std::span<const Slot> kept, size_t domain) {
  const std::optional<uint32_t>& most = config.domains[domain].max_shards;
  if (!most) return true;
  return *most > std::count_if(kept.begin(), kept.end(), [&](Slot slot) {
    const std::vector<size_t>& domains = config.disks[slot].domains;
    return std::find(domains.begin(), domains.end(), domain) != domains.end();
  });
}

// Implements weighted rendezvous hashing. Each disk draws a pseudo-random number for the blob,
// which tends to be lower for a greater weight, and the lowest draw wins. No draw depends on
// another disk, so a new disk takes its share of blobs and no other blob moves.
double DrawOf(const DiskRoom& disk, uint64_t weight, BlobId blob) {
  const auto bits = static_cast<double>(Scramble(disk.identity ^ Scramble(Raw(blob))) >> 11);
  return -std::log((bits + 0.5) * 0x1p-53) / static_cast<double>(std::max<uint64_t>(weight, 1));
}

// Returns indexes into `disks`, with the most preferred disk first.
std::vector<size_t> InOrderOfChoice(const Config& config, std::span<const DiskRoom> disks,
                                    const ShardLimits& limits, BlobId blob) {
  std::vector<double> draws(disks.size());
  for (size_t i = 0; config.pool.tiered() && i < disks.size(); ++i) {
    // If `max_shards` limits cut across tiers, weighting by capacity could fill some disks early
    // and leave room unusable on others, so the weight is then the room that is left.
    draws[i] = DrawOf(disks[i], limits.nested() ? disks[i].weight : disks[i].room, blob);
  }
  std::vector<size_t> order(disks.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](size_t a, size_t b) {
    return std::tie(draws[a], disks[b].room, disks[a].slot) <
           std::tie(draws[b], disks[a].room, disks[b].slot);
  });
  return order;
}

}  // namespace

uint64_t IdentityOf(std::string_view name) {
  uint64_t identity = 0;
  for (const char byte : name) identity = Scramble(identity + static_cast<uint8_t>(byte) + 1);
  return identity;
}

std::optional<Stripe> ChooseStripe(const Config& config, std::span<const DiskRoom> disks,
                                   uint64_t length, uint64_t shard_overhead, BlobId blob) {
  const uint32_t parity = config.pool.parity;
  const ShardLimits limits(config, disks);
  std::vector<size_t> preferred = InOrderOfChoice(config, disks, limits, blob);

  size_t widest = disks.size();
  for (uint32_t data = config.pool.data; data > 0; --data) {
    // A narrower stripe has larger shards, so a disk that is too full now is too full for later
    // rounds too.
    const uint64_t shard = (length + data - 1) / data + shard_overhead;
    std::erase_if(preferred, [&](size_t disk) { return disks[disk].room < shard; });
    if (std::min(widest, preferred.size()) < data + parity) continue;
    const std::vector<size_t> picked = limits.Pick(preferred, data + parity);
    widest = picked.size();
    if (widest < data + parity) continue;

    Stripe stripe{data, parity};
    for (const size_t disk : picked) stripe.slots.push_back(disks[disk].slot);
    // Parity is seldom read, so the disks take turns at holding it, which spreads the reads. A
    // disk's room falls by one shard with each blob, so room / shard serves as a counter for the
    // rotation.
    const uint64_t count = config.pool.tiered()
                               ? Scramble(Raw(blob))
                               : disks[picked[0]].room / std::max<uint64_t>(shard, 1);
    const uint64_t turn = count % picked.size();
    std::sort(stripe.slots.begin(), stripe.slots.end());
    std::rotate(stripe.slots.begin(), stripe.slots.begin() + static_cast<ptrdiff_t>(turn),
                stripe.slots.end());
    return stripe;
  }
  return {};
}

std::optional<Slot> ChooseSpare(const Config& config, std::span<const Slot> kept,
                                std::span<const DiskRoom> candidates, uint64_t shard_size,
                                BlobId blob) {
  const auto is_better = [&](const DiskRoom& a, const DiskRoom& b) {
    if (!config.pool.tiered()) return a.room > b.room;
    return DrawOf(a, a.weight, blob) < DrawOf(b, b.weight, blob);
  };
  const DiskRoom* best = nullptr;
  for (const DiskRoom& disk : candidates) {
    if (disk.room < shard_size || (best != nullptr && !is_better(disk, *best))) continue;
    if (std::find(kept.begin(), kept.end(), disk.slot) != kept.end()) continue;
    const std::vector<size_t>& domains = config.disks[disk.slot].domains;
    if (std::all_of(domains.begin(), domains.end(),
                    [&](size_t domain) { return HasRoomForShard(config, kept, domain); })) {
      best = &disk;
    }
  }
  if (best == nullptr) return {};
  return best->slot;
}

std::optional<GroupId> ChooseGroup(std::span<const GroupOffer> offers,
                                   std::optional<GroupId> current) {
  const GroupOffer* best = nullptr;
  for (const GroupOffer& offer : offers) {
    if (offer.id == current) return current;
    if (best == nullptr || std::tie(offer.awake, offer.data, offer.usable) >
                               std::tie(best->awake, best->data, best->usable)) {
      best = &offer;
    }
  }
  if (best == nullptr) return {};
  return best->id;
}

}  // namespace archivefs
