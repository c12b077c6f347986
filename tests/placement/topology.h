// Made-up hardware for the tests, and a checker that shares no code with the planner.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "placement/layout.h"

namespace archivefs {

inline constexpr uint64_t kTerabyte = 1'000'000'000'000;

// Disks of 1 TB, in no domain.
Config PlainPool(size_t disks, uint32_t data, uint32_t parity, uint32_t group_size);

// Puts each disk into the domain "`prefix`-`which(slot)`", with the limits of `limits`.
template <typename Which>
void AddDomains(Config& config, const std::string& prefix, DomainConfig limits, Which which) {
  const size_t first = config.domains.size();
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    const size_t index = first + which(slot);
    while (config.domains.size() <= index) {
      limits.name = prefix + "-" + std::to_string(config.domains.size() - first);
      config.domains.push_back(limits);
    }
    config.disks[slot].domains.push_back(index);
  }
}

// The rack of Microsoft's Pelican: 6 wide, 16 deep and 12 high, at 15+3 in groups of 24.
Config PelicanRack();

// The same hardware, with disks and domains in another order and under other names.
Config Shuffled(const Config& config, uint64_t seed);

std::vector<uint64_t> CapacitiesOf(const Config& config);
Result<Layout> Plan(const Config& config);

bool CanSpin(const Config& config, std::span<const Slot> slots);
bool WithinMaxShards(const Config& config, std::span<const Slot> slots);

// What is wrong with a layout. Empty if nothing is.
std::string FaultIn(const Config& config, const Layout& layout);

}  // namespace archivefs
