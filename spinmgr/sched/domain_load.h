// Counts a set of disks against the limits of the pool and of each domain.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/ids.h"
#include "config/config.h"

namespace archivefs {

// The whole pool is treated as one more domain. A domain with too few disks ever to exceed its
// limit is left out, so the domain indexes here are not those of Config::domains.
class DomainLoad {
 public:
  enum class Limit { kSpinning, kStarting };

  DomainLoad() = default;
  DomainLoad(const Config& config, Limit limit);

  void Set(Slot slot, bool counted);
  bool Has(Slot slot) const { return counted_[slot] != 0; }

  // Whether any domain, or any domain of `slot`, is over its limit.
  bool Exceeded() const { return exceeded_ > 0; }
  bool Exceeded(Slot slot) const;

  // Whether each domain of `slot` is within its limit with that disk counted.
  bool HasRoomFor(Slot slot) const;

  // Returns a domain of `slots` that would be over its limit if `slots` and `beside` were counted
  // too. Leaves the counts as they were.
  std::optional<size_t> Overflow(std::span<const Slot> slots, std::span<const Slot> beside = {});

  size_t domain_count() const { return domains_.size(); }
  const std::vector<size_t>& DomainsOf(Slot slot) const { return domains_of_[slot]; }
  // Returns how many more disks the domain's limit allows.
  uint32_t Room(size_t domain) const;

  // Describes the domain's limit for a message, as in "max_spinning = 6 of the pool".
  std::string Describe(size_t domain) const;

 private:
  struct Domain {
    uint32_t limit = 0;
    uint32_t count = 0;
  };

  void AddDomain(std::string description, uint32_t limit, std::span<const Slot> members);

  std::vector<Domain> domains_;
  std::vector<std::string> descriptions_;
  std::vector<std::vector<size_t>> domains_of_;
  std::vector<uint8_t> counted_;
  size_t exceeded_ = 0;
};

}  // namespace archivefs
