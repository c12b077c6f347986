// Where the data on the disks is, and where more of it goes.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "placement/layout.h"
#include "placement/stripe.h"
#include "simulator/workload.h"

namespace archivefs::sim {

// Disks that are woken together: a group, or in the random layout the disks of one stripe.
struct WakeUnit {
  GroupId group{};  // The group that its jobs name to the scheduler.
  uint32_t class_id = 0;
  std::vector<Slot> slots;
  std::vector<Stripe> stripes;  // Never empty.
  size_t lost_shards = 0;       // Shards of a failed disk that have not been rebuilt yet.
};

// A pool holds too many blobs to list. So a few hundred large ones are placed on each group by the
// daemon's own code, and every other blob is assumed to use the disks of one of those samples.
class ColdData {
 public:
  // `used` is the share of the usable space that is filled. The result refers to `config`.
  static Result<ColdData> OnGroups(const Config& config, const Layout& layout,
                                   std::span<const uint64_t> capacities, double used);

  // Holds as much data as OnGroups, with each stripe on random disks that can spin together.
  static Result<ColdData> AtRandom(const Config& config, const Layout& layout,
                                   std::span<const uint64_t> capacities, double used,
                                   uint64_t seed);

  const std::vector<WakeUnit>& units() const { return units_; }

  // Returns the index of the unit that holds the request's file at the start of the run. Files 0,
  // 1, 2... are assigned to the units in turn, and larger units get more of them.
  size_t UnitOf(const Request& request) const;
  const Stripe& StripeOf(size_t unit, BlobId blob) const;

  // Chooses the unit for a new blob of `length` bytes, as the daemon chooses a group. Returns
  // nothing if the pool is full.
  std::optional<size_t> ChooseUnit(uint64_t length, std::optional<size_t> current,
                                   const std::function<bool(const WakeUnit&)>& is_awake) const;

  // Chooses a stripe for a new blob and uses up its space. Returns nothing if the unit is full.
  std::optional<Stripe> Place(size_t unit, uint64_t length);

  // The shard that a failed disk held of one sample stripe.
  struct LostShard {
    size_t unit = 0;
    size_t stripe = 0;
    uint64_t bytes = 0;
  };
  std::vector<LostShard> FailDisk(Slot slot);

  // Takes room for the lost shard on a spare disk or, failing that, on a new one in the old slot.
  Slot ReserveSpare(const LostShard& loss);
  void Restore(const LostShard& loss, Slot spare);

  // Replaces the failed disk's slot in a stripe until the shard has been rebuilt.
  static constexpr Slot kLost = SIZE_MAX;

 private:
  ColdData(const Config& config, const Layout& layout, std::span<const uint64_t> capacities);

  std::vector<DiskRoom> RoomsOf(std::span<const Slot> slots) const;
  void TakeRoom(const Stripe& stripe, uint64_t length);
  void AssignFilesToUnits();

  const Config* config_;
  std::vector<DiskRoom> rooms_;  // By slot.
  std::vector<WakeUnit> units_;
  std::vector<size_t> file_units_;  // Each unit appears once for each of its stripes.
  uint64_t sample_length_ = 0;
  uint64_t placed_ = 0;  // Counts placements, to give each the id that the tiered layout hashes.
  std::optional<Slot> failed_;
};

// Returns the bytes of file data that the pool holds at the start of a run.
uint64_t StoredBytes(const Config& config, const Layout& layout,
                     std::span<const uint64_t> capacities, double used);

}  // namespace archivefs::sim
