#include "simulator/simulation.h"

#include <algorithm>
#include <utility>

#include "simulator/front_desk.h"
#include "simulator/gear_driver.h"
#include "simulator/rebuilder.h"
#include "simulator/world.h"

namespace archivefs::sim {
namespace {

constexpr uint64_t kEventsBetweenLooks = 1 << 14;

Config ConfigFor(const Policy& policy, Config config) {
  PowerConfig& power = config.power;
  // Model disks do start, however long they take.
  power.start_timeout = std::max(power.start_timeout, power.spin_up_time + 1s);
  if (!policy.reorders) power.max_reorder = {};
  if (policy.spinning == Spinning::kUntilRoomIsNeeded) power.idle = 2 * kLongestRun;
  if (policy.spinning == Spinning::kAlways) {
    for (DiskConfig& disk : config.disks) disk.method = PowerMethod::kNone;
  }
  return config;
}

SchedulerOptions OptionsFor(const Policy& policy) {
  SchedulerOptions options{.max_queued = SIZE_MAX};  // The front desk has the limit.
  if (!policy.reorders || policy.queueing == Queueing::kPelican) options.hold = Duration::zero();
  return options;
}

class Simulation {
 public:
  Simulation(const Scenario& scenario, const Policy& policy, const Config& config, ColdData cold)
      : scenario_(scenario),
        world_(config, std::move(cold), OptionsFor(policy),
               config.pool.cache_size.value_or(kAssumedCacheSize)),
        desk_(world_, policy, scenario.queue_depth),
        rebuilder_(world_, [this] {
          if (gears_) gears_->Mend();
        }) {
    if (config.pool.tiered() && policy.shifts) gears_.emplace(world_, scenario.layout);
    if (const std::optional<DiskFailure> failure = scenario.failure) {
      world_.timeline.At(Instant(failure->time), [this, slot = failure->slot] {
        if (gears_) gears_->FailDisk(slot);
        rebuilder_.FailDisk(slot);
      });
    }
  }

  Status Run(Workload& workload, const Watcher& watcher) {
    const Instant end(scenario_.duration.value_or(kLongestRun));
    std::optional<Request> request = TRY(workload.Next());
    for (uint64_t events = 0; request || scenario_.duration || desk_.busy(); ++events) {
      if (watcher && events % kEventsBetweenLooks == 0) TRY(watcher(world_.now() - Instant{}));
      const Instant event = world_.timeline.next();
      const Instant timer = world_.disks.NextDeadline();
      const Instant next = std::min({event, timer, request ? Instant(request->time) : kNever});
      world_.timeline.MoveTo(std::min(next, end));
      if (next > end) break;
      if (next == event) {
        world_.timeline.RunNext();
      } else if (next == timer) {
        world_.disks.Advance();
      } else if (request) {
        desk_.Take(*request);
        request = TRY(workload.Next());
      }
      if (!world_.disks.status()) break;
    }
    return world_.disks.status();
  }

  Outcome Score() const {
    Outcome outcome = desk_.Score();
    outcome.duration = world_.now() - Instant{};
    outcome.wakes = world_.disks.wakes();
    outcome.spin_ups = world_.disks.spin_ups();
    outcome.peak_watts = world_.disks.peak_watts();
    outcome.mean_watts = outcome.duration == Duration::zero()
                             ? outcome.peak_watts
                             : world_.disks.joules() / ToSeconds(outcome.duration);
    if (gears_) outcome.gears = gears_->Score();
    outcome.lost_bytes = rebuilder_.lost_bytes();
    outcome.rebuilt_bytes = rebuilder_.rebuilt_bytes();
    if (const std::optional<Instant> end = rebuilder_.finished(); end && scenario_.failure) {
      outcome.rebuild_time = *end - Instant(scenario_.failure->time);
    }
    return outcome;
  }

 private:
  const Scenario& scenario_;
  World world_;
  FrontDesk desk_;
  std::optional<GearDriver> gears_;
  Rebuilder rebuilder_;
};

}  // namespace

double StripeSpeed(const Config& config) {
  return static_cast<double>(config.model.disk_speed) * config.pool.data;
}

double Outcome::gigabits_a_second() const {
  if (duration == Duration::zero()) return 0;
  return static_cast<double>(served_bytes) * 8 / 1e9 / ToSeconds(duration);
}

Result<Outcome> Simulate(const Scenario& scenario, const Policy& policy, Workload& workload,
                         const Watcher& watcher) {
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
  TRY(simulation.Run(workload, watcher));
  return simulation.Score();
}

}  // namespace archivefs::sim
