// Counts spinning disks against `max_spinning`. Only this folder uses it.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/ids.h"
#include "config/config.h"

namespace archivefs {

class SpinLoad {
 public:
  explicit SpinLoad(const Config& config) : config_(config), spinning_(config.domains.size()) {}

  void Add(std::span<const Slot> slots);
  void Remove(std::span<const Slot> slots);

  // Whether `slots` could spin beside what has been added.
  bool Admits(std::span<const Slot> slots);

  // A limit that is exceeded, in words: "domain shelf1 has max_spinning = 6".
  std::optional<std::string> BrokenLimit() const;

 private:
  bool PoolIsOver() const;

  const Config& config_;
  std::vector<uint32_t> spinning_;  // By domain.
  size_t total_ = 0;
  size_t excess_ = 0;  // The number of disks over the limit, summed over the domains.
};

}  // namespace archivefs
