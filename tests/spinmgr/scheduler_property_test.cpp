// Random pools, faults and jobs. The rig checks the limits and the leases at each step.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <algorithm>

#include "rig.h"

namespace archivefs {
namespace {

// From 0 up to, and not including, `bound`.
uint32_t Pick(size_t bound) {
  return *rc::gen::resize(rc::kNominalSize,
                          rc::gen::inRange<uint32_t>(0, static_cast<uint32_t>(bound)));
}

bool OneIn(size_t count) { return Pick(count) == count - 1; }

std::optional<uint32_t> PickLimit(size_t least, size_t spread) {
  if (OneIn(3)) return std::nullopt;
  return static_cast<uint32_t>(least) + Pick(spread);
}

Config PickConfig(size_t groups, size_t size) {
  Config config = EmulatedConfig(groups * size, PickLimit(size, 2 * size));
  config.power.max_starting = PickLimit(1, size);
  config.power.idle = 1min * (1 + Pick(10));
  config.power.max_reorder = 30s * Pick(6);
  config.power.background_share = Pick(5) / 4.0;
  config.domains.resize(Pick(5));
  for (size_t domain = 0; domain < config.domains.size(); ++domain) {
    config.domains[domain].max_spinning = PickLimit(1, size + 1);
    config.domains[domain].max_starting = PickLimit(1, size);
    for (DiskConfig& disk : config.disks) {
      if (OneIn(3)) disk.domains.push_back(domain);
    }
  }
  // Shelves that cut across the groups, perhaps in a rack.
  const DomainConfig enclosure{.power_on = {"on"},
                               .power_off = {"off"},
                               .start_time = 3s * Pick(10),
                               .off_after = 20s * Pick(5)};
  for (const size_t in_each : {config.disks.size(), size_t{1} + Pick(2 * size)}) {
    if (OneIn(2)) continue;
    for (Slot slot = 0; slot < config.disks.size(); ++slot) {
      if (slot % in_each == 0) config.domains.push_back(enclosure);
      config.disks[slot].domains.push_back(config.domains.size() - 1);
    }
  }
  return config;
}

ModelDisk PickDisk() {
  ModelDisk disk{.spinning = OneIn(3),
                 .always_on = OneIn(20),
                 .mute = OneIn(4),
                 .fails_to_start = OneIn(12),
                 .refuses_to_stop = OneIn(12),
                 .stop_is_cancellable = OneIn(2)};
  if (OneIn(2)) disk.last_known = disk.spinning ? PowerState::kActive : PowerState::kStandby;
  disk.mounted = OneIn(4);
  if (OneIn(8)) disk.start_time = 20s * Pick(10);
  return disk;
}

void DoSomething(Rig& rig, const Config& config, size_t size) {
  const uint32_t action = Pick(21);
  JobRequest request = ForGroup(Pick(rig.disks.size() / size), size,
                                OneIn(3) ? Priority::kBackground : Priority::kForeground);
  if (OneIn(2)) std::erase_if(request.slots, [](Slot /*slot*/) { return OneIn(3); });
  JobId loan{};
  if (action < 15) {
    request.bytes = uint64_t{10'000'000} * Pick(5);
    if (OneIn(4)) request.deadline = rig.now + 20s * Pick(10);
    rig.SubmitFor(request, 5s * Pick(10));
  } else if (action < 17 && !rig.Borrow(loan, request.slots, OneIn(2)).empty()) {
    rig.After(5s * Pick(10), [&rig, loan] { rig.Release(loan); });
  } else if (action == 17) {
    rig.scheduler().Cancel(JobId{Pick(rig.jobs.size() + 1)}, rig.now);
  } else if (action == 18) {
    rig.scheduler().Sleep(rig.now);
  } else if (action == 19) {
    rig.scheduler().Reconfigure(config, {}, rig.now);
  } else if (action == 20) {
    // No limit may be broken even if the disks on duty do not fit.
    rig.scheduler().SetDuty(request.slots, rig.now);
  }
  rig.Run(OneIn(2) ? 0ms : 700ms * Pick(40));
}

TEST(SchedulerProperty, NoLimitIsBrokenAndEveryJobEnds) {
  EXPECT_TRUE(rc::check([] {
    const size_t size = 1 + Pick(4);
    const Config config = PickConfig(2 + Pick(4), size);
    std::vector<ModelDisk> disks(config.disks.size());
    std::ranges::generate(disks, PickDisk);
    Rig rig(config, disks);
    for (uint32_t left = Pick(80); left > 0; --left) DoSomething(rig, config, size);

    rig.Run(4min);
    for (const auto& [id, job] : rig.jobs) {
      if (job.request.deadline != kNever) RC_ASSERT(job.answered <= job.request.deadline);
    }
    for (ModelDisk& disk : rig.disks) disk.refuses_to_stop = false;
    rig.scheduler().SetDuty({}, rig.now);
    for (int hours = 0; hours < 24 && rig.scheduler().queued() > 0; ++hours) rig.Run(1h);
    rig.Run(20min);
    for (const auto& [id, job] : rig.jobs) RC_ASSERT(job.answered != kNever && !job.holding);
    for (const ModelDisk& disk : rig.disks) RC_ASSERT(disk.spinning == disk.always_on);
  }));
}

Duration LengthOf(const ModelJob& job) { return job.request.bytes * 1us; }

// Compares each job with a plain queue that pays for a spin-up and a hold whenever it must.
void CheckAgainstArrivalOrder(const Rig& rig, Duration bound, Duration hold) {
  Instant free_at{};
  std::optional<GroupId> spinning;
  for (auto it = rig.jobs.begin(); it != rig.jobs.end(); ++it) {
    const ModelJob& job = it->second;
    const Duration spin_up = spinning == job.request.group ? 0s : Rig::kStopTime + 10s;
    const Instant start = std::max(free_at, job.submitted) + spin_up;
    RC_ASSERT(job.answered <= start + bound);
    free_at = start + LengthOf(job) + hold;
    spinning = job.request.group;

    Duration passed_by{};
    for (auto later = std::next(it); later != rig.jobs.end(); ++later) {
      if (later->second.answered < job.answered) passed_by += LengthOf(later->second);
    }
    RC_ASSERT(passed_by <= bound);
  }
}

TEST(SchedulerProperty, NoJobIsReorderedPastTheBound) {
  EXPECT_TRUE(rc::check([] {
    const size_t groups = 2 + Pick(3);
    Config config = EmulatedConfig(2 * groups, 2);
    config.power.idle = 24h;
    config.power.max_reorder = 10s * Pick(8);
    const Duration hold = 1s * Pick(4);
    Rig rig(config, {}, {.hold = hold});

    // The disks serve one lease at a time, for just as long as the job said.
    Instant busy_until{};
    const auto serve = [&](JobId id) {
      busy_until = std::max(busy_until, rig.now) + LengthOf(rig.job(id));
      rig.After(busy_until - rig.now, [&rig, id] { rig.Release(id); });
    };
    const uint32_t longest = 1 + Pick(8);
    for (uint32_t left = Pick(150); left > 0; --left) {
      JobRequest request = ForGroup(OneIn(4) ? Pick(groups) : 0, 2);
      request.bytes = uint64_t{1'000'000} * Pick(longest);
      rig.Submit(request, serve);
      rig.Run(500ms * Pick(8));
    }
    rig.Run(2h);
    CheckAgainstArrivalOrder(rig, config.power.max_reorder, hold);
  }));
}

}  // namespace
}  // namespace archivefs
