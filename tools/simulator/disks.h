// Drives the daemon's Scheduler with model disks, and meters their power.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <unordered_map>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "simulator/timeline.h"
#include "spinmgr/sched/scheduler.h"

namespace archivefs::sim {

// Disks begin in standby, take `spin_up_time` to start, and stop at once. Those with the power
// method `none` always spin. Enclosures begin on. One takes its `start_time` to come on, and then
// each of its disks spins up, wanted or not.
class Disks {
 public:
  Disks(const Config& config, SchedulerOptions options, Timeline& timeline);

  // `granted` runs as an event of its own.
  void Acquire(JobRequest request, std::function<void(JobId)> granted);

  // A lease on all of `slots` that wakes nothing, if one can be had.
  std::optional<JobId> Borrow(std::span<const Slot> slots, bool counts_as_use = false);

  void SetDuty(std::span<const Slot> slots);

  void Release(JobId lease);
  bool ShouldYield(JobId lease) const { return scheduler_.ShouldYield(lease, timeline_.now()); }

  // Call Advance at NextDeadline.
  Instant NextDeadline() const { return scheduler_.NextDeadline(); }
  void Advance();

  bool AreAwake(std::span<const Slot> slots) const;
  std::vector<Slot> AwakeAmong(std::span<const Slot> slots) const;
  bool CanSleep(std::span<const Slot> slots) const;

  // `listener` is told when disks have started or stopped, and must not call back.
  void OnChange(std::function<void()> listener) { on_change_ = std::move(listener); }

  // A failure if the scheduler has refused a job.
  const Status& status() const { return status_; }

  uint64_t wakes() const { return wakes_; }
  const std::vector<uint64_t>& spin_ups() const { return spin_ups_; }  // By slot.
  double joules() const { return joules_ + watts() * ToSeconds(timeline_.now() - metered_); }
  double peak_watts() const;

 private:
  double watts() const;
  void Meter();
  void Apply();
  bool TakeDecisions();
  void Start(std::vector<Slot> slots);
  void Switch(Decisions::Switch command);

  const std::vector<DomainConfig> domains_;
  const ModelConfig model_;
  const Duration spin_up_time_;
  Timeline& timeline_;
  Scheduler scheduler_;
  std::function<void()> on_change_ = [] {};
  std::unordered_map<JobId, std::function<void(JobId)>> waiting_;
  std::vector<Slot> queried_;  // And not yet answered.
  uint64_t last_job_ = 0;
  Status status_;

  std::vector<std::vector<Slot>>
      fed_;                   // By domain: the disks that it is the innermost enclosure of.
  std::vector<bool> is_off_;  // Likewise.
  double domain_watts_ = 0;
  size_t unpowered_ = 0;
  size_t starting_ = 0;
  size_t active_ = 0;
  std::vector<uint64_t> spin_ups_;
  uint64_t wakes_ = 0;
  Instant metered_{};
  double joules_ = 0;
  double peak_watts_ = 0;
};

}  // namespace archivefs::sim
