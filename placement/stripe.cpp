#include "placement/stripe.h"

#include <algorithm>
#include <numeric>
#include <tuple>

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

}  // namespace

std::optional<Stripe> ChooseStripe(const Config& config, std::span<const DiskRoom> disks,
                                   uint64_t length, uint64_t shard_overhead) {
  const uint32_t parity = config.pool.parity;
  std::vector<Slot> slots;
  for (const DiskRoom& disk : disks) slots.push_back(disk.slot);
  const ShardLimits limits(config, slots);
  std::vector<size_t> roomiest(disks.size());
  std::iota(roomiest.begin(), roomiest.end(), 0);
  std::sort(roomiest.begin(), roomiest.end(), [&](size_t a, size_t b) {
    return std::tie(disks[b].room, slots[a]) < std::tie(disks[a].room, slots[b]);
  });

  size_t widest = disks.size();
  for (uint32_t data = config.pool.data; data > 0; --data) {
    // A narrower stripe has larger shards, so a disk that is too full stays so.
    const uint64_t shard = (length + data - 1) / data + shard_overhead;
    while (!roomiest.empty() && disks[roomiest.back()].room < shard) roomiest.pop_back();
    if (std::min(widest, roomiest.size()) < data + parity) continue;
    const std::vector<size_t> picked = limits.Pick(roomiest, data + parity);
    widest = picked.size();
    if (widest < data + parity) continue;

    Stripe stripe{data, parity};
    for (const size_t disk : picked) stripe.slots.push_back(slots[disk]);
    // Parity is seldom read. The room falls by one shard with each blob, so going by it makes the
    // disks take turns at that.
    const uint64_t turn = disks[picked[0]].room / std::max<uint64_t>(shard, 1) % picked.size();
    std::sort(stripe.slots.begin(), stripe.slots.end());
    std::rotate(stripe.slots.begin(), stripe.slots.begin() + static_cast<ptrdiff_t>(turn),
                stripe.slots.end());
    return stripe;
  }
  return {};
}

std::optional<Slot> ChooseSpare(const Config& config, std::span<const Slot> kept,
                                std::span<const DiskRoom> candidates, uint64_t shard_size) {
  const DiskRoom* best = nullptr;
  for (const DiskRoom& disk : candidates) {
    if (disk.room < shard_size || (best != nullptr && disk.room <= best->room)) continue;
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
