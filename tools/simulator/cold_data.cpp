#include "simulator/cold_data.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "placement/summary.h"
#include "shard/format.h"
#include "spinmgr/sched/domain_load.h"

namespace archivefs::sim {
namespace {

constexpr size_t kSamplesInGroup = 240;
constexpr size_t kRandomSamplesForDisk = 4;

uint64_t StoredIn(const Config& config, const Layout& layout, const Group& group,
                  std::span<const uint64_t> capacities, double used) {
  const std::vector<DiskRoom> rooms = EmptyRooms(config, layout, group, capacities);
  return static_cast<uint64_t>(static_cast<double>(UsableBytes(config, rooms)) * used);
}

// Draws random disks for one stripe, skipping those that would break a limit. Shuffles `slots`.
std::vector<Slot> DrawDisks(const Config& config, DomainLoad& load, std::vector<Slot>& slots,
                            Random& random) {
  std::vector<Slot> kept;
  for (size_t i = 0; i < slots.size() && kept.size() < config.pool.data + config.pool.parity; ++i) {
    std::swap(slots[i], slots[i + random.Below(slots.size() - i)]);
    const DiskRoom candidate{slots[i], 1};
    if (!load.HasRoomFor(slots[i]) || !ChooseSpare(config, kept, {&candidate, 1}, 0)) continue;
    load.Set(slots[i], true);
    kept.push_back(slots[i]);
  }
  for (const Slot slot : kept) load.Set(slot, false);
  return kept;
}

}  // namespace

uint64_t StoredBytes(const Config& config, const Layout& layout,
                     std::span<const uint64_t> capacities, double used) {
  uint64_t total = 0;
  for (const Group& group : layout.groups)
    total += StoredIn(config, layout, group, capacities, used);
  return total;
}

ColdData::ColdData(const Config& config, const Layout& layout, std::span<const uint64_t> capacities)
    : config_(&config), rooms_(capacities.size()) {
  for (const Group& group : layout.groups) {
    for (const DiskRoom& disk : EmptyRooms(config, layout, group, capacities))
      rooms_[disk.slot] = disk;
  }
}

Result<ColdData> ColdData::OnGroups(const Config& config, const Layout& layout,
                                    std::span<const uint64_t> capacities, double used) {
  ColdData data(config, layout, capacities);
  const uint64_t samples = kSamplesInGroup * layout.groups.size();
  data.sample_length_ =
      std::max<uint64_t>(StoredBytes(config, layout, capacities, used) / samples, 1);
  for (const Group& group : layout.groups) {
    WakeUnit& unit = data.units_.emplace_back(WakeUnit{group.id, group.class_id, group.slots});
    const uint64_t stored = StoredIn(config, layout, group, capacities, used);
    // A group that is tiny beside the others still gets one sample.
    const uint64_t length = std::clamp<uint64_t>(stored / 2, 1, data.sample_length_);
    const uint64_t count = length < data.sample_length_ ? 1 : stored / length;
    while (unit.stripes.size() < count) {
      std::optional<Stripe> stripe = data.Place(Raw(group.id), length);
      if (!stripe) break;
      unit.stripes.push_back(*std::move(stripe));
    }
    if (unit.stripes.empty()) {
      return Fail(Code::kInvalid, "group {} has no room for data; see `archivectl plan`",
                  Raw(group.id));
    }
  }
  data.AssignFilesToUnits();
  return data;
}

Result<ColdData> ColdData::AtRandom(const Config& config, const Layout& layout,
                                    std::span<const uint64_t> capacities, double used,
                                    uint64_t seed) {
  ColdData data(config, layout, capacities);
  const size_t samples = kRandomSamplesForDisk * config.disks.size();
  data.sample_length_ = StoredBytes(config, layout, capacities, used) / samples;
  Random random(~seed);
  DomainLoad load(config, DomainLoad::Limit::kSpinning);
  std::vector<Slot> slots(config.disks.size());
  std::iota(slots.begin(), slots.end(), Slot{0});
  for (size_t i = 0; i < samples; ++i) {
    const std::vector<Slot> drawn = DrawDisks(config, load, slots, random);
    if (drawn.size() <= config.pool.parity) continue;
    const Stripe stripe{static_cast<uint32_t>(drawn.size()) - config.pool.parity,
                        config.pool.parity, drawn};
    data.TakeRoom(stripe, data.sample_length_);
    // The random layout has no classes. Borrowing the groups' classes gives it the same total queue
    // depth, which keeps the comparison fair.
    const uint32_t class_id = layout.groups[i % layout.groups.size()].class_id;
    data.units_.push_back({GroupId{0}, class_id, drawn, {stripe}});
  }
  if (data.units_.empty()) return Fail(Code::kInvalid, "no random choice of disks holds a stripe");
  data.AssignFilesToUnits();
  return data;
}

void ColdData::AssignFilesToUnits() {
  for (size_t round = 0, assigned = SIZE_MAX; assigned != file_units_.size(); ++round) {
    assigned = file_units_.size();
    for (size_t unit = 0; unit < units_.size(); ++unit) {
      if (round < units_[unit].stripes.size()) file_units_.push_back(unit);
    }
  }
}

size_t ColdData::UnitOf(const Request& request) const {
  for (size_t unit = 0; request.place && unit < units_.size(); ++unit) {
    if (std::ranges::count(units_[unit].slots, *request.place) > 0) return unit;
  }
  return file_units_[request.file % file_units_.size()];
}

const Stripe& ColdData::StripeOf(size_t unit, BlobId blob) const {
  const std::vector<Stripe>& stripes = units_[unit].stripes;
  return stripes[Scramble(Raw(blob)) % stripes.size()];
}

std::vector<DiskRoom> ColdData::RoomsOf(std::span<const Slot> slots) const {
  std::vector<DiskRoom> rooms;
  for (const Slot slot : slots) {
    if (slot != failed_) rooms.push_back(rooms_[slot]);
  }
  return rooms;
}

void ColdData::TakeRoom(const Stripe& stripe, uint64_t length) {
  for (const Slot slot : stripe.slots) {
    rooms_[slot].room =
        SaturatingSub(rooms_[slot].room, DivideUp(length, stripe.data) + kShardOverhead);
  }
}

std::optional<size_t> ColdData::ChooseUnit(
    uint64_t length, std::optional<size_t> current,
    const std::function<bool(const WakeUnit&)>& is_awake) const {
  // ChooseGroup also keeps the current unit while it has room. This shortcut avoids computing an
  // offer for every unit, which is slow.
  if (current && ChooseStripe(*config_, RoomsOf(units_[*current].slots), length, kShardOverhead)) {
    return current;
  }
  std::vector<GroupOffer> offers;
  for (uint32_t unit = 0; unit < units_.size(); ++unit) {
    const std::vector<DiskRoom> rooms = RoomsOf(units_[unit].slots);
    const std::optional<Stripe> stripe = ChooseStripe(*config_, rooms, length, kShardOverhead);
    if (!stripe) continue;
    offers.push_back(
        {GroupId{unit}, UsableBytes(*config_, rooms), stripe->data, is_awake(units_[unit])});
  }
  const std::optional<GroupId> chosen = ChooseGroup(offers, std::nullopt);
  return chosen ? std::optional<size_t>(Raw(*chosen)) : std::nullopt;
}

std::optional<Stripe> ColdData::Place(size_t unit, uint64_t length) {
  std::optional<Stripe> stripe = ChooseStripe(*config_, RoomsOf(units_[unit].slots), length,
                                              kShardOverhead, BlobId{++placed_});
  if (stripe) TakeRoom(*stripe, length);
  return stripe;
}

std::vector<ColdData::LostShard> ColdData::FailDisk(Slot slot) {
  failed_ = slot;
  std::vector<LostShard> losses;
  for (size_t unit = 0; unit < units_.size(); ++unit) {
    for (size_t index = 0; index < units_[unit].stripes.size(); ++index) {
      Stripe& stripe = units_[unit].stripes[index];
      const auto shard = std::ranges::find(stripe.slots, slot);
      if (shard == stripe.slots.end()) continue;
      *shard = kLost;
      ++units_[unit].lost_shards;
      losses.push_back({unit, index, DivideUp(sample_length_, stripe.data)});
    }
  }
  return losses;
}

Slot ColdData::ReserveSpare(const LostShard& loss) {
  std::vector<Slot> kept = units_[loss.unit].stripes[loss.stripe].slots;
  std::erase(kept, kLost);
  std::vector<DiskRoom> rooms = RoomsOf(units_[loss.unit].slots);
  std::erase_if(rooms, [&](const DiskRoom& disk) {
    return disk.tier != rooms_[failed_.value_or(disk.slot)].tier;
  });
  const std::optional<Slot> spare =
      ChooseSpare(*config_, kept, rooms, loss.bytes, BlobId{++placed_});
  if (spare) rooms_[*spare].room -= loss.bytes;
  return spare.value_or(failed_.value_or(kLost));
}

void ColdData::Restore(const LostShard& loss, Slot spare) {
  std::ranges::replace(units_[loss.unit].stripes[loss.stripe].slots, kLost, spare);
  --units_[loss.unit].lost_shards;
}

}  // namespace archivefs::sim
