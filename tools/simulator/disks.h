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

  // Asks for a lease, waking disks as needed. `granted` is called later, from the timeline.
  void Acquire(JobRequest request, std::function<void(JobId)> granted);

  struct Loan {
    JobId lease{};
    std::vector<Slot> slots;
  };

  // Leases those of `slots` that are spinning, if any are. Wakes nothing. The disks' idle time
  // starts again only if `counts_as_use`.
  std::optional<Loan> BorrowSpinning(std::span<const Slot> slots, bool counts_as_use);

  // Keeps these disks spinning for a gear, in place of the last such list.
  void SetDuty(std::span<const Slot> slots);
  bool has_duty() const { return has_duty_; }

  void Release(JobId lease);
  bool ShouldYield(JobId lease) const { return scheduler_.ShouldYield(lease, timeline_.now()); }

  // Call Advance at NextDeadline.
  Instant NextDeadline() const { return scheduler_.NextDeadline(); }
  void Advance();

  bool AreAwake(std::span<const Slot> slots) const;
  std::vector<Slot> AwakeAmong(std::span<const Slot> slots) const;
  bool CanSleep(std::span<const Slot> slots) const;

  // `listener` is called when disks have started or stopped. It must not call this object.
  void OnChange(std::function<void()> listener) { on_change_ = std::move(listener); }

  // Returns a failure if the scheduler has refused a job.
  const Status& status() const { return status_; }

  uint64_t wakes() const { return wakes_; }
  const std::vector<uint64_t>& spin_ups() const { return spin_ups_; }  // By slot.
  double joules() const { return joules_ + watts() * ToSeconds(timeline_.now() - metered_); }
  double peak_watts() const;

 private:
  double watts() const;
  void AccumulateEnergy();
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
  std::vector<Slot> queried_;  // Disks whose power state the scheduler is waiting to be told.
  bool has_duty_ = false;
  uint64_t last_job_ = 0;
  Status status_;

  // By domain: the disks whose innermost enclosure is that domain.
  std::vector<std::vector<Slot>> enclosed_slots_;
  std::vector<bool> is_off_;  // By domain.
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
