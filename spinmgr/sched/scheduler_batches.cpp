// How jobs form batches, and how batches take their turns.
#include <algorithm>
#include <iterator>

#include "spinmgr/sched/classes.h"
#include "spinmgr/sched/scheduler.h"

namespace archivefs {
namespace {

// RunNext skips at most this many batches that do not fit, in search of a later one that takes no
// room from them.
constexpr size_t kMaxBatchesPassed = 8;

// A round of the fair share is long enough that its two spin-ups waste little of it.
constexpr int kLeastSpinUpTimesInRound = 12;
constexpr Duration kShortestRound = 1s;
constexpr Duration kLongestRound = 1h;

std::vector<Slot> UnionOf(const std::vector<Slot>& a, const std::vector<Slot>& b) {
  std::vector<Slot> both;
  std::ranges::set_union(a, b, std::back_inserter(both));
  return both;
}

}  // namespace

void Scheduler::Enqueue(QueuedJob& job, Instant now) {
  KnownGroup& group = groups_[job.request.group];
  if (!std::ranges::includes(group.disks, job.disks)) {
    group.disks = UnionOf(group.disks, job.disks);
    Reclassify();
    while (!changed_.empty()) Update(*changed_.begin(), now);
  }
  ClassQueue& queue = classes_[group.class_index].queue;
  Batch* last = queue.Last(job.request.group, job.request.priority);
  if (last != nullptr && TryJoin(*last, job, now)) return;
  // Disks that refuse to stop, or are on duty, leave the job no room. In the queue it would block
  // other jobs, so it stays out until Requeue tries it again.
  if (!disks_.CouldClaim(job.disks)) return;

  Batch& batch = batches_[++sequence_];
  batch.sequence = sequence_;
  batch.group = job.request.group;
  batch.priority = job.request.priority;
  batch.class_index = group.class_index;
  batch.since = std::min(now, job.request.since);
  batch.disks = job.disks;
  batch.work = job.cost;
  job.batch = &batch;
  job.place = batch.pending.insert(batch.pending.end(), &job);
  queue.Add(batch);
  changed_.insert(group.class_index);

  const Batch* other = queue.Last(batch.group, Other(batch.priority));
  if (last == nullptr && other != nullptr && other->running && !other->ready()) {
    ShareWake(batch, {}, now);
  }
}

bool Scheduler::TryJoin(Batch& batch, QueuedJob& job, Instant now) {
  std::vector<Slot> wider;
  if (!std::ranges::includes(batch.disks, job.disks)) {
    wider = UnionOf(batch.disks, job.disks);
    if (!(batch.running ? disks_.CanClaim(wider) : disks_.CouldClaim(wider))) return false;
  }
  if (!classes_[batch.class_index].queue.TryJoin(batch, job.cost, now)) return false;
  if (!wider.empty()) {
    for (const Slot slot : wider) {
      if (batch.running && !std::ranges::binary_search(batch.disks, slot)) Claim(batch, slot);
    }
    batch.disks = std::move(wider);
  }
  batch.work += job.cost;
  batch.grace_ends = {};
  job.batch = &batch;
  job.place = batch.pending.insert(batch.pending.end(), &job);
  if (batch.running) Prepare(job, now);
  return true;
}

void Scheduler::Dequeue(QueuedJob& job, Instant now) {
  job.disks_resolved = 0;
  Batch* batch = std::exchange(job.batch, nullptr);
  if (batch == nullptr) return;
  batch->pending.erase(job.place);
  batch->work -= job.cost;
  if (!batch->idle()) return;
  changed_.insert(batch->class_index);
  if (!batch->ready()) End(*batch, now);
}

void Scheduler::Claim(Batch& batch, Slot slot) {
  disks_.Claim(slot);
  claimants_[slot].push_back(&batch);
}

// Asks for the disks of a job whose batch is running, and grants the job if they are ready.
void Scheduler::Prepare(QueuedJob& job, Instant now) {
  for (const Slot slot : job.disks) disks_.Want(slot, job.request.group, job.request.cause, now);
  GrantIfReady(job, now);
}

void Scheduler::Run(Batch& batch, Instant now) {
  classes_[batch.class_index].queue.Run(batch);
  for (const Slot slot : batch.disks) Claim(batch, slot);
  for (auto it = batch.pending.begin(); it != batch.pending.end();) Prepare(**it++, now);
}

// Runs `batch` out of turn if the limits and `max_reorder` allow, since its group is being woken
// anyway for work of the other priority.
void Scheduler::ShareWake(Batch& batch, std::span<const Slot> reserved, Instant now) {
  ClassQueue& queue = classes_[batch.class_index].queue;
  if (disks_.CanClaim(batch.disks, reserved) && queue.TryJumpQueue(batch)) Run(batch, now);
}

void Scheduler::End(Batch& batch, Instant now) {
  classes_[batch.class_index].queue.Remove(batch, now);
  changed_.insert(batch.class_index);
  if (batch.running) {
    for (const Slot slot : batch.disks) {
      disks_.Unclaim(slot, batch.last_release);
      std::erase(claimants_[slot], &batch);
    }
    changed_.merge(blocked_);
    blocked_.clear();
  }
  const uint64_t sequence = batch.sequence;
  batches_.erase(sequence);
}

// Runs the first batch that fits without taking room from one ahead of it. False if none does.
bool Scheduler::RunNext(size_t class_index, Instant now) {
  ClassQueue& queue = classes_[class_index].queue;
  const auto fits = [&](const Batch& batch, std::span<const Slot> reserved) {
    const auto is_other_group = [&](const Batch* other) { return other->group != batch.group; };
    if (queue.one_at_a_time() && std::ranges::any_of(queue.running(), is_other_group)) return false;
    return disks_.CanClaim(batch.disks, reserved);
  };
  std::vector<Slot> reserved;
  size_t passed = 0;
  for (const Priority priority : {queue.turn(), Other(queue.turn())}) {
    for (Batch* batch : queue.waiting(priority)) {
      if (fits(*batch, reserved)) {
        const bool wakes = std::ranges::find(queue.running(), batch->group, &Batch::group) ==
                           queue.running().end();
        Run(*batch, now);
        Batch* same_group = wakes ? queue.FirstWaiting(batch->group, Other(priority)) : nullptr;
        if (same_group != nullptr) ShareWake(*same_group, reserved, now);
        return true;
      }
      if (queue.one_at_a_time() || ++passed > kMaxBatchesPassed) return false;
      reserved.insert(reserved.end(), batch->disks.begin(), batch->disks.end());
    }
  }
  return false;
}

// Returns when a running batch with no jobs left gives up its disks, or kNever if it has jobs.
Instant Scheduler::EndOfHold(const Batch& batch) const {
  if (!batch.idle()) return kNever;
  if (batch.sealed) return Instant{};
  return std::min(batch.last_release + hold_,
                  classes_[batch.class_index].queue.ClosesAt(batch.priority));
}

void Scheduler::Update(size_t class_index, Instant now) {
  changed_.erase(class_index);
  ClassQueue& queue = classes_[class_index].queue;
  queue.Account(now);
  while (RunNext(class_index, now)) {
  }
  queue.Review(now);
  if (queue.running().empty() && queue.has_waiting()) {
    blocked_.insert(class_index);
  } else {
    blocked_.erase(class_index);
  }

  Instant next = queue.turn_ends();
  for (Batch* batch : queue.running()) {
    const Instant end = EndOfHold(*batch);
    if (end <= now) return End(*batch, now);  // End marks the class for another update.
    next = std::min(next, end);
  }
  class_timers_.Move(class_index, classes_[class_index].timer, next);
}

void Scheduler::Reclassify() {
  std::vector<std::vector<Slot>> members;
  members.reserve(groups_.size());
  for (const auto& [id, group] : groups_) members.push_back(group.disks);
  const GroupClasses found = DeriveClasses(disks_.fixed(), members);
  size_t index = 0;
  for (auto& [id, group] : groups_) group.class_index = found.class_of[index++];

  const Duration round =
      std::clamp(std::max(power_.max_reorder, kLeastSpinUpTimesInRound * power_.spin_up_time),
                 kShortestRound, kLongestRound);
  classes_.clear();
  class_timers_ = {};
  changed_.clear();
  blocked_.clear();
  for (const bool one_at_a_time : found.one_at_a_time) {
    classes_.push_back(
        {ClassQueue(power_.max_reorder, FairShare(power_.background_share, round), one_at_a_time)});
  }
  for (auto& [sequence, batch] : batches_) {
    batch.class_index = groups_[batch.group].class_index;
    classes_[batch.class_index].queue.Add(batch);
    changed_.insert(batch.class_index);
  }
}

// Queues every waiting job again, in order of arrival. It is called when the limits or the set of
// unstoppable disks have changed, since the existing batches may no longer fit.
void Scheduler::Requeue(Instant now) {
  std::map<uint64_t, QueuedJob*> queued;
  for (auto& [id, job] : jobs_) {
    if (!job.granted) queued[job.sequence] = &job;
  }
  for (const auto& [sequence, job] : queued) Dequeue(*job, now);
  for (auto& [sequence, batch] : batches_) batch.sealed = true;
  Reclassify();
  for (const auto& [sequence, job] : queued) Enqueue(*job, now);
}

}  // namespace archivefs
