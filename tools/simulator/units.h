// Compares the units of power switching: single disks, enclosures and racks.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "simulator/simulation.h"

namespace archivefs::sim {

// Each call must return a workload with the same requests.
using WorkloadSource = std::function<Result<std::unique_ptr<Workload>>()>;

struct UnitComparison {
  struct Run {
    // "disk" switches nothing off, "enclosure" the innermost enclosures, "rack" only those around
    // others, and "both" all. Disks go to standby in each.
    std::string_view unit;
    Outcome outcome;
  };
  struct Overhead {
    double watts = 0;         // What each innermost enclosure draws.
    double by_disk = 0;       // The pool's mean watts if only disks are stopped.
    double by_enclosure = 0;  // Its mean watts if enclosures are switched off too.
  };

  std::vector<Run> runs;
  // The index of the recommended run. A larger unit makes reads wait longer, so it is recommended
  // only if it saves at least 1% of the energy.
  size_t best = 0;
  std::vector<Overhead> overheads;
  // The enclosure overhead above which "enclosure" uses at least 1% less energy than "disk".
  std::optional<double> break_even_watts;
};

// Fails with kInvalid if the configuration has no enclosure.
Result<UnitComparison> CompareUnits(const Scenario& scenario, const WorkloadSource& source,
                                    const ProgressCallback& on_progress = nullptr);

}  // namespace archivefs::sim
