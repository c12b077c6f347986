// Small pools whose behaviour can be worked out by hand.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "simulator/simulation.h"

namespace archivefs::sim {

// 2+1 on disks of 10 GiB that move 1 MiB a second. They draw 1 W in standby, 10 W when active, and
// 20 W for the 10 s of a start, and sleep after a minute. The cache has 64 MiB, so blobs have 8
// MiB. A rebuild starts as soon as a disk fails.
Scenario SmallPool(size_t groups, uint32_t group_size = 3,
                   std::optional<uint32_t> max_spinning = std::nullopt);

// File n starts out on group n % groups.
Request ReadAt(Duration time, uint64_t file, Range range = {0, 2 * kMiB});
Request WriteAt(Duration time, uint64_t file, Range range = {0, 2 * kMiB});

Outcome Play(const Scenario& scenario, std::string_view policy, std::vector<Request> requests);
Outcome PlayPoisson(const Scenario& scenario, std::string_view policy, PoissonLoad load);

inline constexpr double kSeekSeconds = 0.0042;

}  // namespace archivefs::sim
