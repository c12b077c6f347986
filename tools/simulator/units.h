// Which is better switched off as a whole: the disk, the enclosure or the rack.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "simulator/simulation.h"

namespace archivefs::sim {

// Gives the same requests each time.
using WorkloadSource = std::function<Result<std::unique_ptr<Workload>>()>;

struct UnitComparison {
  struct Run {
    // "disk" switches nothing off, "enclosure" the innermost enclosures, "rack" only those around
    // others, and "both" all. Disks go to standby in each.
    std::string_view unit;
    Outcome outcome;
  };
  struct Overhead {
    double watts = 0;    // Of each innermost enclosure.
    double by_disk = 0;  // The pool's mean watts.
    double by_enclosure = 0;
  };

  std::vector<Run> runs;
  size_t best =
      0;  // A later unit has to save a hundredth of the energy, since it makes reads wait.
  std::vector<Overhead> overheads;
  std::optional<double> break_even_watts;  // Above this, "enclosure" beats "disk" by that much.
};

// kInvalid if the configuration has no enclosure.
Result<UnitComparison> CompareUnits(const Scenario& scenario, const WorkloadSource& source,
                                    const Watcher& watcher = nullptr);

}  // namespace archivefs::sim
