#include "simulator/simulation.h"

#include <algorithm>
#include <utility>

#include "policy/blob_size.h"
#include "simulator/dispatcher.h"
#include "simulator/gear_driver.h"
#include "simulator/model_pool.h"
#include "simulator/rebuild_driver.h"

namespace archivefs::sim {
namespace {

constexpr uint64_t kEventsBetweenReports = 1 << 14;

Config ConfigFor(const Policy& policy, Config config) {
  PowerConfig& power = config.power;
  // Model disks never fail to start, so the timeout must not expire before they have.
  power.start_timeout = std::max(power.start_timeout, power.spin_up_time + 1s);
  if (!policy.reorders) power.max_reorder = {};
  if (policy.spinning == Spinning::kUntilRoomIsNeeded) power.idle = 2 * kLongestRun;
  if (policy.spinning == Spinning::kAlways) {
    for (DiskConfig& disk : config.disks) disk.method = PowerMethod::kNone;
  }
  return config;
}

SchedulerOptions OptionsFor(const Policy& policy) {
  SchedulerOptions options{.max_queued = SIZE_MAX};  // The Dispatcher limits the queues.
  if (!policy.reorders || policy.queueing == Queueing::kPelican) options.hold = Duration::zero();
  return options;
}

uint64_t CacheSizeOf(const Config& config) {
  return config.pool.cache_size.value_or(kAssumedCacheSize);
}

uint64_t BlobSizeOf(const Scenario& scenario) {
  size_t smallest_group = SIZE_MAX;
  for (const Group& group : scenario.layout.groups)
    smallest_group = std::min(smallest_group, group.slots.size());
  return ChooseBlobSize(scenario.config.pool, CacheSizeOf(scenario.config), scenario.capacities,
                        smallest_group)
      .bytes;
}

class Simulation {
 public:
  Simulation(const Scenario& scenario, const Policy& policy, const Config& config, ColdData cold)
      : scenario_(scenario),
        pool_(config, std::move(cold), OptionsFor(policy), CacheSizeOf(config),
              BlobSizeOf(scenario)),
        dispatcher_(pool_, policy, scenario.queue_depth),
        rebuild_(pool_, [this] {
          if (gears_) gears_->NoteRebuilt();
        }) {
    if (config.pool.tiered() && policy.shifts) gears_.emplace(pool_, scenario.layout);
    if (const std::optional<DiskFailure> failure = scenario.failure) {
      pool_.timeline.At(Instant(failure->time), [this, slot = failure->slot] {
        if (gears_) gears_->FailDisk(slot);
        rebuild_.FailDisk(slot);
      });
    }
  }

  Status Run(Workload& workload, const ProgressCallback& on_progress) {
    const Instant end(scenario_.duration.value_or(kLongestRun));
    std::optional<Request> request = TRY(workload.Next());
    for (uint64_t events = 0; request || scenario_.duration || dispatcher_.busy(); ++events) {
      if (on_progress && events % kEventsBetweenReports == 0)
        TRY(on_progress(pool_.now() - Instant{}));
      const Instant event = pool_.timeline.next();
      const Instant timer = pool_.disks.NextDeadline();
      const Instant next = std::min({event, timer, request ? Instant(request->time) : kNever});
      pool_.timeline.MoveTo(std::min(next, end));
      if (next > end) break;
      if (next == event) {
        pool_.timeline.RunNext();
      } else if (next == timer) {
        pool_.disks.Advance();
      } else if (request) {
        dispatcher_.Dispatch(*request);
        request = TRY(workload.Next());
      }
      if (!pool_.disks.status()) break;
    }
    return pool_.disks.status();
  }

  Outcome Score() const {
    Outcome outcome = dispatcher_.Score();
    outcome.duration = pool_.now() - Instant{};
    outcome.wakes = pool_.disks.wakes();
    outcome.spin_ups = pool_.disks.spin_ups();
    outcome.peak_watts = pool_.disks.peak_watts();
    outcome.mean_watts = outcome.duration == Duration::zero()
                             ? outcome.peak_watts
                             : pool_.disks.joules() / ToSeconds(outcome.duration);
    if (gears_) outcome.gears = gears_->Score();
    outcome.lost_bytes = rebuild_.lost_bytes();
    outcome.rebuilt_bytes = rebuild_.rebuilt_bytes();
    if (const std::optional<Instant> end = rebuild_.finished(); end && scenario_.failure) {
      outcome.rebuild_time = *end - Instant(scenario_.failure->time);
    }
    return outcome;
  }

 private:
  const Scenario& scenario_;
  ModelPool pool_;
  Dispatcher dispatcher_;
  std::optional<GearDriver> gears_;
  RebuildDriver rebuild_;
};

}  // namespace

Result<Outcome> Simulate(const Scenario& scenario, const Policy& policy, Workload& workload,
                         const ProgressCallback& on_progress) {
  const Config config = ConfigFor(policy, scenario.config);
  if (scenario.failure && config.pool.parity == 0) {
    return Fail(Code::kInvalid, "with parity = 0 a failed disk cannot be rebuilt");
  }
  ColdData cold =
      TRY(policy.grouped
              ? ColdData::OnGroups(config, scenario.layout, scenario.capacities, scenario.used)
              : ColdData::AtRandom(config, scenario.layout, scenario.capacities, scenario.used,
                                   scenario.seed));
  Simulation simulation(scenario, policy, config, std::move(cold));
  TRY(simulation.Run(workload, on_progress));
  return simulation.Score();
}

}  // namespace archivefs::sim
