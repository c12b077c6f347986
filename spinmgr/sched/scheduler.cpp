// The scheduler's events, and its handling of jobs. Batches are in scheduler_batches.cpp.
#include "spinmgr/sched/scheduler.h"

#include <algorithm>
#include <chrono>

#include "base/check.h"
#include "base/text.h"

namespace archivefs {
namespace {

constexpr Duration kLeastHold = 1s;
constexpr double kLongestEstimateSeconds = 24 * 3600;  // Keeps sums of estimates from overflowing.

// The jobs that a group was woken for are not overtaking anybody, even if they take longer than
// their estimates. If all that time were charged to the waiting batches, then with many busy groups
// each turn would be shorter than its spin-up. So a batch may work for this many spin-up times
// without charge, which keeps spin-ups to at most a quarter of the time.
constexpr int kSpinUpTimesOfGrace = 3;

}  // namespace

Scheduler::Scheduler(const Config& config, std::span<const DiskSetup> disks,
                     SchedulerOptions options, Instant now)
    : options_(options) {
  std::map<Slot, DiskSetup> fresh;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    fresh[slot] = slot < disks.size() ? disks[slot] : DiskSetup{};
  }
  Reconfigure(config, fresh, now);
}

void Scheduler::Reconfigure(const Config& config, const std::map<Slot, DiskSetup>& fresh,
                            Instant now) {
  power_ = config.power;
  hold_ = options_.hold.value_or(std::max(power_.spin_up_time / 4, kLeastHold));
  disk_speed_ = static_cast<double>(std::max<uint64_t>(config.model.disk_speed, 1));
  stripe_width_ = config.pool.data > 0 ? config.pool.data : config.disks.size();
  names_.clear();
  for (const DiskConfig& disk : config.disks) names_.push_back(Printable(disk.name));
  claimants_.resize(config.disks.size());
  // A slot with another disk may now belong to another group, which its next job will show.
  for (auto& entry : groups_) {
    std::erase_if(entry.second.disks, [&](Slot slot) { return fresh.contains(slot); });
  }
  disks_.Configure(config, fresh);
  Requeue(now);
  Finish(now);
}

void Scheduler::Submit(JobId id, JobRequest request, Instant now) {
  QueuedJob made{.id = id, .sequence = ++sequence_, .request = std::move(request)};
  made.disks = made.request.slots;
  std::ranges::sort(made.disks);
  made.disks.erase(std::unique(made.disks.begin(), made.disks.end()), made.disks.end());
  CHECK(made.disks.empty() || made.disks.back() < disks_.size());

  if (std::ranges::all_of(made.disks, [&](Slot slot) { return SpinsAnyway(slot); })) {
    // The disks are pinned because SetDuty or Reconfigure could otherwise stop them during the
    // lease.
    for (const Slot slot : made.disks) disks_.Pin(slot);
    loans_.emplace(id, Loan{std::move(made.disks), true});
    out_.grants.push_back({id, std::move(made.request.slots)});
    return;
  }
  if (Status status = Check(made); !status) {
    out_.refusals.push_back({id, std::move(status.error())});
    return;
  }
  QueuedJob& job = jobs_.emplace(id, std::move(made)).first->second;
  job.cost = CostOf(job);
  ++QueuedOf(job.request.priority);
  Enqueue(job, now);
  Finish(now);
  if (!job.granted) job_timers_.Move(id, job.timer, job.request.deadline);
}

bool Scheduler::SpinsAnyway(Slot slot) const {
  return disks_.IsAlwaysOn(slot) || (disks_.IsOnDuty(slot) && disks_.IsReady(slot));
}

void Scheduler::SetDuty(std::span<const Slot> slots, Instant now) {
  if (disks_.SetDuty(slots, now)) Requeue(now);
  Finish(now);
}

Status Scheduler::Check(const QueuedJob& job) {
  if (const std::optional<std::string> limit = disks_.ForbiddingLimit(job.disks)) {
    return Fail(
        Code::kInvalid,
        "{} disks of group {} must spin together, which {} does not allow; raise that limit",
        job.disks.size(), Raw(job.request.group), *limit);
  }
  if (QueuedOf(job.request.priority) >= options_.max_queued) {
    return Fail(Code::kQueueFull, "{} jobs are waiting for disks already; try again later",
                options_.max_queued);
  }
  return {};
}

Duration Scheduler::CostOf(const QueuedJob& job) const {
  const double speed = disk_speed_ * static_cast<double>(std::min(job.disks.size(), stripe_width_));
  const std::chrono::duration<double> time(
      std::min(static_cast<double>(job.request.bytes) / speed, kLongestEstimateSeconds));
  return std::chrono::duration_cast<Duration>(time);
}

void Scheduler::GrantIfReady(QueuedJob& job, Instant now) {
  for (; job.disks_resolved < job.disks.size(); ++job.disks_resolved) {
    if (disks_.IsStartPending(job.disks[job.disks_resolved])) return;
  }
  Batch& batch = *job.batch;
  batch.pending.erase(job.place);
  ++batch.leases;
  if (!batch.ready()) {
    batch.overtime_from = now + batch.work;
    batch.grace_ends = now + kSpinUpTimesOfGrace * power_.spin_up_time;
    changed_.insert(batch.class_index);
  }
  job.granted = true;
  --QueuedOf(batch.priority);
  job_timers_.Move(job.id, job.timer, kNever);
  std::vector<Slot> ready = std::move(job.request.slots);
  std::erase_if(ready, [&](Slot slot) { return !disks_.IsReady(slot); });
  out_.grants.push_back({job.id, std::move(ready)});
}

void Scheduler::GrantJobsOn(Slot slot, Instant now) {
  for (Batch* batch : claimants_[slot]) {
    for (auto it = batch->pending.begin(); it != batch->pending.end();) GrantIfReady(**it++, now);
  }
}

void Scheduler::Refuse(QueuedJob& job, Error error, Instant now) {
  const JobId id = job.id;
  Dequeue(job, now);
  --QueuedOf(job.request.priority);
  job_timers_.Move(id, job.timer, kNever);
  out_.refusals.push_back({id, std::move(error)});
  jobs_.erase(id);
}

void Scheduler::Cancel(JobId id, Instant now) {
  const auto it = jobs_.find(id);
  if (it == jobs_.end() || it->second.granted) return;
  Refuse(it->second, {Code::kCancelled, "the wait for the disks was cancelled"}, now);
  Finish(now);
}

void Scheduler::CancelAll(Instant now) {
  std::map<uint64_t, QueuedJob*> queued;
  for (auto& [id, job] : jobs_) {
    if (!job.granted) queued[job.sequence] = &job;
  }
  for (const auto& [sequence, job] : queued) {
    Refuse(*job, {Code::kCancelled, "the pool is shutting down"}, now);
  }
  Finish(now);
}

Error Scheduler::TimeoutOf(const QueuedJob& job) const {
  std::string cause = "other groups are using the room to spin";
  if (job.batch == nullptr) {
    cause = "a disk that refuses to stop, or is on duty, leaves them no room";
  } else if (job.batch->running) {
    cause = fmt::format("disk {} has not started", names_[job.disks[job.disks_resolved]]);
  }
  return {Code::kTimedOut,
          fmt::format("the disks of group {} were not ready in time: {}; see `archivectl status`",
                      Raw(job.request.group), cause)};
}

std::vector<Slot> Scheduler::Borrow(JobId id, std::span<const Slot> slots, bool counts_as_use) {
  const auto in_the_way = [&](const Batch* batch) {
    return classes_[batch->class_index].queue.has_waiting();
  };
  std::vector<Slot> lent;
  for (const Slot slot : slots) {
    CHECK(slot < disks_.size());
    if (!disks_.IsReady(slot) || disks_.IsEvicted(slot)) continue;
    if (!SpinsAnyway(slot) && std::ranges::any_of(claimants_[slot], in_the_way)) continue;
    disks_.Pin(slot);
    lent.push_back(slot);
  }
  if (!lent.empty()) loans_.emplace(id, Loan{lent, counts_as_use});
  return lent;
}

void Scheduler::Release(JobId id, Instant now) {
  if (const auto loan = loans_.extract(id)) {
    for (const Slot slot : loan.mapped().slots) {
      disks_.Unpin(slot, loan.mapped().counts_as_use ? std::optional(now) : std::nullopt);
    }
  } else {
    const auto job = jobs_.extract(id);
    CHECK(job && job.mapped().granted);
    Batch& batch = *job.mapped().batch;
    --batch.leases;
    batch.work -= job.mapped().cost;
    batch.last_release = now;
    batch.overtime_from = std::max(batch.overtime_from, std::min(now, batch.grace_ends));
    if (batch.idle()) changed_.insert(batch.class_index);
  }
  Finish(now);
}

bool Scheduler::ShouldYield(JobId id, Instant now) const {
  if (const auto loan = loans_.find(id); loan != loans_.end()) {
    return std::ranges::any_of(loan->second.slots,
                               [&](Slot slot) { return disks_.IsEvicted(slot); });
  }
  const Batch& batch = *jobs_.at(id).batch;
  return now >= classes_[batch.class_index].queue.ClosesAt(batch.priority) ||
         (batch.sealed && !blocked_.empty());
}

void Scheduler::Started(Slot slot, const Status& result, Instant now) {
  disks_.Started(slot, result, now);
  GrantJobsOn(slot, now);
  Finish(now);
}

void Scheduler::Stopped(Slot slot, const Status& result, Instant now) {
  const bool refused = disks_.RefusesToStop(slot);
  disks_.Stopped(slot, result, now);
  if (refused != disks_.RefusesToStop(slot)) Requeue(now);
  Finish(now);
}

void Scheduler::Queried(Slot slot, PowerState state, Instant now) {
  disks_.Queried(slot, state, now);
  GrantJobsOn(slot, now);
  Finish(now);
}

void Scheduler::Switched(Decisions::Switch done, const SwitchOutcome& outcome, Instant now) {
  disks_.Switched(done, outcome, now);
  Finish(now);
}

void Scheduler::Advance(Instant now) {
  // If `now` is far past a deadline, firing one timer may set another that is already due.
  while (NextDeadline() <= now) FireTimers(now);
}

void Scheduler::FireTimers(Instant now) {
  for (const Slot slot : disks_.Advance(now)) GrantJobsOn(slot, now);
  while (const std::optional<JobId> id = job_timers_.Due(now)) {
    QueuedJob& job = jobs_.at(*id);
    Refuse(job, TimeoutOf(job), now);
  }
  while (const std::optional<size_t> index = class_timers_.Due(now)) {
    class_timers_.Move(*index, classes_[*index].timer, kNever);
    changed_.insert(*index);
  }
  Finish(now);
}

Instant Scheduler::NextDeadline() const {
  return std::min({disks_.NextDeadline(), job_timers_.Next(), class_timers_.Next()});
}

std::vector<Slot> Scheduler::Sleep(Instant now) {
  for (auto it = batches_.begin(); it != batches_.end();) {
    Batch& batch = (it++)->second;
    if (batch.idle()) End(batch, now);
  }
  while (!changed_.empty()) Update(*changed_.begin(), now);
  std::vector<Slot> slots = disks_.Sleep();
  Finish(now);
  return slots;
}

// Ends an event: updates the classes that it changed, and issues the commands that follow.
void Scheduler::Finish(Instant now) {
  while (!changed_.empty()) Update(*changed_.begin(), now);
  disks_.Act(now);
}

}  // namespace archivefs
