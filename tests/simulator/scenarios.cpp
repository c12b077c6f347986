#include "scenarios.h"

#include <utility>

#include "simulator/cold_data.h"
#include "support/result_matchers.h"

namespace archivefs::sim {

Scenario SmallPool(size_t groups, uint32_t group_size, std::optional<uint32_t> max_spinning) {
  Scenario scenario;
  Config& config = scenario.config;
  config.pool = {.cache_size = 64 * kMiB, .data = 2, .parity = 1, .group_size = group_size};
  config.pool.rebuild_after = 0s;
  config.power = {.idle = 1min, .max_spinning = max_spinning};
  config.model = {1, 10, 20, kMiB, 1000 * kMiB};
  config.disks.resize(groups * group_size);
  scenario.capacities.assign(config.disks.size(), 10 * kGiB);
  scenario.layout = Must(PlanLayout(config, scenario.capacities));
  return scenario;
}

Request ReadAt(Duration time, uint64_t file, Range range) { return {time, false, file, range}; }
Request WriteAt(Duration time, uint64_t file, Range range) { return {time, true, file, range}; }

Outcome Play(const Scenario& scenario, std::string_view policy, std::vector<Request> requests) {
  return Must(Simulate(scenario, Must(FindPolicy(policy)), *MakeReplay(std::move(requests))));
}

Outcome PlayPoisson(const Scenario& scenario, std::string_view policy, PoissonLoad load) {
  load.stored_bytes =
      StoredBytes(scenario.config, scenario.layout, scenario.capacities, scenario.used);
  return Must(Simulate(scenario, Must(FindPolicy(policy)), *MakePoisson(load)));
}

}  // namespace archivefs::sim
