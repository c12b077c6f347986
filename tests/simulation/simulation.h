// Runs the real pool, SQLite included, on fake files, clock and power against a model. The seed
// decides the pool's shape, what users and background work do, and what goes wrong when.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "support/fake_env.h"

namespace archivefs {

// Every seed that is a multiple of this runs for thousands of steps.
inline constexpr uint64_t kLongSeedInterval = 1000;

struct Outcome {
  uint64_t seed = 0;
  std::optional<std::string> violation;  // The promise that was broken.
  std::vector<std::string> trace;

  std::string Describe(size_t last_lines) const;
};

// The syncs for which `skip` is true do nothing, once the pool has been made.
Outcome Simulate(uint64_t seed, FakeEnv::SyncFilter skip = nullptr);

}  // namespace archivefs
