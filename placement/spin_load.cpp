#include "placement/spin_load.h"

#include <fmt/core.h>

namespace archivefs {

void SpinLoad::Add(std::span<const Slot> slots) {
  total_ += slots.size();
  for (const Slot slot : slots) {
    for (const size_t domain : config_.disks[slot].domains) {
      if (++spinning_[domain] > config_.domains[domain].max_spinning.value_or(UINT32_MAX))
        ++excess_;
    }
  }
}

void SpinLoad::Remove(std::span<const Slot> slots) {
  total_ -= slots.size();
  for (const Slot slot : slots) {
    for (const size_t domain : config_.disks[slot].domains) {
      if (spinning_[domain]-- > config_.domains[domain].max_spinning.value_or(UINT32_MAX))
        --excess_;
    }
  }
}

bool SpinLoad::Admits(std::span<const Slot> slots) {
  Add(slots);
  const bool fits = excess_ == 0 && !PoolIsOver();
  Remove(slots);
  return fits;
}

std::optional<std::string> SpinLoad::BrokenLimit() const {
  if (PoolIsOver()) {
    return fmt::format("power.max_spinning is {}", config_.power.max_spinning.value_or(0));
  }
  for (size_t i = 0; i < spinning_.size(); ++i) {
    const uint32_t most = config_.domains[i].max_spinning.value_or(UINT32_MAX);
    if (spinning_[i] > most) {
      return fmt::format("domain {} has max_spinning = {}", config_.domains[i].name, most);
    }
  }
  return {};
}

bool SpinLoad::PoolIsOver() const {
  return total_ > config_.power.max_spinning.value_or(UINT32_MAX);
}

}  // namespace archivefs
