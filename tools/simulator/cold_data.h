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

// Disks that are woken together.
struct Site {
  GroupId group{};  // What the scheduler knows it as.
  uint32_t class_id = 0;
  std::vector<Slot> slots;
  std::vector<Stripe> stripes;  // Never empty.
};

// A pool holds too many blobs to list. So a few hundred large ones are placed on each group by the
// daemon's own code, and every blob is taken to lie as one of those does.
class ColdData {
 public:
  // `used` is the share of the usable space that is filled. Both keep a reference to `config`.
  static Result<ColdData> OnGroups(const Config& config, const Layout& layout,
                                   std::span<const uint64_t> capacities, double used);

  // The same amount of data, with each stripe on random disks that can spin together.
  static Result<ColdData> AtRandom(const Config& config, const Layout& layout,
                                   std::span<const uint64_t> capacities, double used,
                                   uint64_t seed);

  const std::vector<Site>& sites() const { return sites_; }

  // Files 0, 1, 2... go round the sites, each of which gets a share by its size.
  size_t HomeOf(const Request& request) const;
  const Stripe& StripeOf(size_t site, BlobId blob) const;

  // As the daemon chooses for a blob of `length`. Empty if the pool is full.
  std::optional<size_t> ChooseSite(uint64_t length, std::optional<size_t> current,
                                   const std::function<bool(const Site&)>& is_awake) const;

  // Takes the room. Empty if the site has none.
  std::optional<Stripe> Place(size_t site, uint64_t length);

  // What a failed disk held of one of the stripes.
  struct Loss {
    size_t site = 0;
    size_t stripe = 0;
    uint64_t bytes = 0;
  };
  std::vector<Loss> FailDisk(Slot slot);

  // Takes room for the lost shard on a spare disk or, failing that, on a new one in the old slot.
  Slot ReserveSpare(const Loss& loss);
  void Restore(const Loss& loss, Slot spare);

  // Stands in a stripe for the disk of a shard that is lost.
  static constexpr Slot kLost = SIZE_MAX;

 private:
  ColdData(const Config& config, const Layout& layout, std::span<const uint64_t> capacities);

  std::vector<DiskRoom> RoomsOf(std::span<const Slot> slots) const;
  void TakeRoom(const Stripe& stripe, uint64_t length);
  void DealHomes();

  const Config* config_;
  std::vector<DiskRoom> rooms_;  // By slot.
  std::vector<Site> sites_;
  std::vector<size_t> homes_;  // A site for each stripe.
  uint64_t sample_length_ = 0;
  uint64_t placed_ = 0;  // Blobs and spare shards, which is what the tiered layout hashes.
  std::optional<Slot> failed_;
};

// The file data that ColdData takes the pool to hold.
uint64_t StoredBytes(const Config& config, const Layout& layout,
                     std::span<const uint64_t> capacities, double used);

}  // namespace archivefs::sim
