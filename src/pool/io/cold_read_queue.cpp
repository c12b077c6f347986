#include "pool/io/cold_read_queue.h"

#include <algorithm>
#include <cerrno>

#include "policy/cold_read.h"

namespace archivefs {

namespace {

// Idle jobs take turns of this many steps, so that the disks seldom seek between them.
constexpr size_t kIdleJobTurn = 8;

// When a read needs another group next, the sweep goes on with its idle jobs for at most this long.
constexpr Duration kIdleJobGrace = 3s;

}  // namespace

// The state that the workers share during one lease. ColdReadQueue::mutex_ guards it.
struct ColdReadQueue::Sweep {
  const GroupLease& lease;
  size_t max_workers = 1;
  size_t workers = 0;  // Running, or posted.
  std::set<const BlobFetcher*> fetchers;
  // Waiters that need other disks next. They are queued again only after the sweep has ended,
  // because nobody may wait for a lease while holding one.
  std::vector<Unfinished> unfinished;
  Instant end_by = kNever;
  bool over = false;

  // Whether a worker other than `asker` is on `blob`. All reads and jobs of one blob go to the same
  // worker. The first read then caches bytes that the later ones need, and workers do not discard
  // what the disks have read ahead for each other.
  bool IsTakenByOther(BlobId blob, const BlobFetcher* asker) const {
    const auto has_it = [&](const BlobFetcher* other) {
      return other != asker && other->position() == blob;
    };
    return std::any_of(fetchers.begin(), fetchers.end(), has_it);
  }
};

ColdReadQueue::ColdReadQueue(FetchContext& fetch)
    : fetch_(fetch),
      array_(fetch.array),
      watchdog_(array_.clock, [this](const std::stop_token&) { return FailOverdue(); }) {}

ColdReadQueue::~ColdReadQueue() {
  Shutdown();
  MutexLock lock(mutex_);
  task_ended_.wait(lock, [&] {
    mutex_.AssertHeld();
    return std::none_of(queues_.begin(), queues_.end(),
                        [](const auto& entry) { return entry.second.has_server; });
  });
}

void ColdReadQueue::Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter) {
  const GroupId group = at.group;
  const uint64_t round_bytes = RoundBytes(*array_.config.Get());
  MutexLock lock(mutex_);
  Queue& queue = queues_[group];
  if (queue.waiting.size() >= kMaxWaiting) queue.DropAbandoned();
  const char* refusal = nullptr;
  if (queue.waiting.size() >= kMaxWaiting) refusal = "too many reads are waiting";
  if (queue.deadline() <= array_.clock.Now()) refusal = "a disk is not answering";
  if (stop_.stop_requested()) refusal = "the pool is closing";
  if (refusal != nullptr) {
    lock.unlock();
    waiter->Fail({Code::kUnavailable, refusal});
    return;
  }
  queue.waiting.Push(at.blob, at.range, round_bytes, array_.clock.Now(), std::move(waiter));
  if (std::exchange(queue.has_server, true)) return AddWorker(queue);
  lock.unlock();
  array_.executor.Post([this, group] { Serve(group); });
}

void ColdReadQueue::Queue::DropAbandoned() {
  waiting.EraseIf([](const auto& waiter) { return waiter->abandoned(); });
}

// The group's server. It runs one sweep after another until the queue is empty.
void ColdReadQueue::Serve(GroupId group) {
  MutexLock lock(mutex_);
  Queue& queue = queues_[group];
  for (queue.DropAbandoned(); !queue.waiting.empty(); queue.DropAbandoned()) {
    const auto& waiting = queue.waiting.entries();
    const auto first = std::find_if(waiting.begin(), waiting.end(),
                                    [](const auto& entry) { return entry.second->may_wake(); });
    const std::shared_ptr<Waiter> waker = first == waiting.end() ? nullptr : first->second;
    const BlobId blob = waker ? first->first.blob : BlobId{};
    const bool needs_all_disks = std::exchange(queue.needs_all_disks, false);
    const Instant since = queue.waiting.oldest();
    SetDeadline(queue, nullptr,
                array_.manager.longest_queue() + array_.config.Get()->pool.max_wait);
    lock.unlock();

    std::vector<Unfinished> unfinished =
        waker ? WakeAndSweep(*waker, group, blob, needs_all_disks, since)
              : SweepWithoutWake(group, needs_all_disks);
    for (Unfinished& next : unfinished) Wait(next.first, std::move(next.second));
    lock.lock();
    queue.serving.clear();
  }
  queue.jobs.clear();
  queue.has_server = false;
  queue.deadlines.clear();
  task_ended_.notify_all();
}

std::vector<ColdReadQueue::Unfinished> ColdReadQueue::WakeAndSweep(const Waiter& waker,
                                                                   GroupId group, BlobId blob,
                                                                   bool needs_all_disks,
                                                                   Instant since) {
  if (const auto part = needs_all_disks ? std::nullopt : LeaseSpinningDisks(group, blob))
    return RunSweep(*part);
  const Result<GroupLease> lease =
      array_.manager.WakeForReads(group, since, {stop_.get_token(), waker.cause()});
  if (lease) return RunSweep(*lease);
  FailAll(group, {Code::kUnavailable, lease.error().message});
  return {};
}

// Serves a queue in which no waiter may wake the group. If the group is awake, they are served
// without restarting its idle time. Otherwise they fail with EPERM.
std::vector<ColdReadQueue::Unfinished> ColdReadQueue::SweepWithoutWake(GroupId group,
                                                                       bool needs_all_disks) {
  array_.manager.spin().AwaitFirstQuery();
  const std::optional<GroupLease> lease = array_.manager.LeaseIfAwake(group, false);
  if (lease && (lease->complete() || !needs_all_disks)) return RunSweep(*lease);

  std::vector<std::shared_ptr<Waiter>> refused;
  MutexLock lock(mutex_);
  queues_[group].waiting.EraseIf([&](const std::shared_ptr<Waiter>& waiter) {
    if (waiter->may_wake()) return false;
    refused.push_back(waiter);
    return true;
  });
  lock.unlock();
  for (const auto& waiter : refused) waiter->Fail(Refuse(EPERM).value());
  return {};
}

// Where some of a group spins and the rest sleeps, decoding from those that spin saves a wake.
std::optional<GroupLease> ColdReadQueue::LeaseSpinningDisks(GroupId group, BlobId blob) {
  const std::vector<DiskPowerStatus> power = array_.manager.spin().Disks();
  const auto enough_spin = [&]() -> Result<bool> {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    const std::optional<Blob> row = TRY(catalog->blobs.Find(blob));
    if (!row) return false;
    const auto is_absent = [&](const Disk& disk) {
      return disk.group == group && disk.out_of_reach();
    };
    ColdReadState state{.data_shards = row->data,
                        .group_awake = array_.map.IsAwake(*catalog, group, power),
                        .has_absent_disk = std::ranges::any_of(catalog->disks.all(), is_absent),
                        .in_gear = array_.manager.has_duty()};
    for (const Shard& shard : TRY(catalog->shards.Of(blob))) {
      const std::optional<Slot> slot = array_.map.SlotOf(shard.disk);
      if (!slot || *slot >= power.size() || shard.damaged) continue;
      if (power[*slot].state == PowerState::kActive) ++state.spinning_shards;
    }
    return ShouldReadFromSpinningDisks(state);
  };
  return enough_spin().value_or(false) ? array_.manager.LeaseIfAwake(group, true) : std::nullopt;
}

std::vector<ColdReadQueue::Unfinished> ColdReadQueue::RunSweep(const GroupLease& lease) {
  Sweep sweep{lease, ReadWorkers(*array_.config.Get(), lease.stores().size()), 1};
  MutexLock lock(mutex_);
  Queue& queue = queues_[lease.group()];
  queue.sweep = &sweep;
  queue.deadlines.clear();
  lock.unlock();
  RunWorker(queue, sweep);
  lock.lock();
  task_ended_.wait(lock, [&] { return sweep.workers == 0; });
  queue.sweep = nullptr;
  // If waiters are left, there will be another sweep, in which the jobs can go on.
  if (queue.waiting.empty()) queue.jobs.clear();
  return std::move(sweep.unfinished);
}

// Posts another worker, if the sweep may have more and there is work on a blob that no worker has.
void ColdReadQueue::AddWorker(Queue& queue) {
  Sweep* const sweep = queue.sweep;
  if (sweep == nullptr || sweep->over || sweep->workers == 0 ||
      sweep->workers >= sweep->max_workers)
    return;
  const auto is_free = [&](BlobId blob) { return !sweep->IsTakenByOther(blob, nullptr); };
  const auto& waiting = queue.waiting.entries();
  if (std::ranges::none_of(waiting, is_free, [](const auto& entry) { return entry.first.blob; }) &&
      std::ranges::none_of(queue.jobs, is_free, &QueuedJob::at)) {
    return;
  }
  ++sweep->workers;
  mutex_.unlock();
  // A worker that had to wait for a thread might be waiting for the one that runs the sweep.
  const bool posted = array_.executor.TryPost([this, &queue, sweep] { RunWorker(queue, *sweep); });
  mutex_.lock();
  if (!posted && --sweep->workers == 0) task_ended_.notify_all();
}

void ColdReadQueue::RunWorker(Queue& queue, Sweep& sweep) {
  const Duration max_wait = array_.config.Get()->pool.max_wait;
  std::optional<BlobFetcher> fetcher(std::in_place, fetch_, sweep.lease);
  const BlobFetcher* const worker = &*fetcher;
  MutexLock lock(mutex_);
  sweep.fetchers.insert(worker);
  BlobId last_served{};
  // How many steps the job on the blob that was just read may take before the next waiter is
  // served.
  size_t turn = 0;
  while (!sweep.over && !stop_.stop_requested()) {
    SetDeadline(queue, worker, max_wait);
    // Jobs must not prolong the sweep while waiters cannot be served until it ends.
    const bool waiters_are_blocked =
        queue.needs_all_disks || (!sweep.unfinished.empty() && !queue.waiting.empty());
    if (turn > 0 && !waiters_are_blocked && RunIdleJob(queue, *fetcher, fetcher->position())) {
      --turn;
    } else if (ServeNext(queue, *fetcher)) {
      // Several fast readers always have a read waiting, so their prefetch jobs would never run,
      // and the disks would seek for every short read. So when the worker has just moved to another
      // blob and reads of other blobs are waiting, the job on this blob gets a turn first.
      const auto elsewhere = [&](const auto& entry) {
        return entry.first.blob != fetcher->position();
      };
      const bool changed_blob =
          std::exchange(last_served, fetcher->position()) != fetcher->position();
      turn = changed_blob && std::ranges::any_of(queue.waiting.entries(), elsewhere) ? kIdleJobTurn
                                                                                     : 0;
    } else if (waiters_are_blocked || !RunIdleJob(queue, *fetcher, std::nullopt)) {
      break;
    }
    lock.unlock();
    const bool yield = sweep.lease.ShouldYield();
    lock.lock();
    sweep.over = sweep.over || yield || array_.clock.Now() >= sweep.end_by;
  }
  sweep.fetchers.erase(worker);
  // This worker counts in `workers` until its files are closed, which keeps the lease alive. The
  // limit is raised for that time, so that a read that arrives meanwhile can still get a worker.
  ++sweep.max_workers;
  lock.unlock();
  fetcher.reset();
  lock.lock();
  queue.deadlines.erase(worker);
  --sweep.max_workers;
  --sweep.workers;
  task_ended_.notify_all();
}

// Serves one waiter. Returns false if there is none that this worker may serve.
bool ColdReadQueue::ServeNext(Queue& queue, BlobFetcher& fetcher) {
  Sweep& sweep = *queue.sweep;
  if (!sweep.unfinished.empty()) return false;
  const auto next =
      queue.waiting.Pop([&](BlobId blob) { return sweep.IsTakenByOther(blob, &fetcher); });
  if (!next) return false;
  const std::shared_ptr<Waiter>& waiter = next->second;
  fetcher.set_position(next->first);
  queue.serving.insert(waiter);
  AddWorker(queue);
  mutex_.unlock();
  const std::optional<ColdRange> more = waiter->abandoned() ? std::nullopt : waiter->Serve(fetcher);
  mutex_.lock();
  if (fetcher.TakeNeedForMoreDisks()) queue.needs_all_disks = true;
  if (more) {
    // The waiter stays in `serving` until it is queued again, so that FailAll can still fail it.
    sweep.unfinished.emplace_back(*more, waiter);
    sweep.end_by = std::min(sweep.end_by, array_.clock.Now() + kIdleJobGrace);
  } else {
    queue.serving.erase(waiter);
  }
  return true;
}

// Runs one step of a job, which must be on the blob `only_at` if that is given. Returns false if
// there is no job that this worker may run.
bool ColdReadQueue::RunIdleJob(Queue& queue, BlobFetcher& fetcher, std::optional<BlobId> only_at) {
  std::deque<QueuedJob>& jobs = queue.jobs;
  const auto is_free = [&](const QueuedJob& some) {
    return some.at == only_at.value_or(some.at) && !queue.sweep->IsTakenByOther(some.at, &fetcher);
  };
  const auto next = std::find_if(jobs.begin(), jobs.end(), is_free);
  if (next == jobs.end()) return false;
  QueuedJob queued = std::move(*next);
  jobs.erase(next);
  fetcher.set_position(queued.at);
  AddWorker(queue);
  mutex_.unlock();
  const bool more = queued.job->Step(fetcher);
  mutex_.lock();
  if (!more) return true;
  queued.at = fetcher.position();
  const bool turn_is_over = ++queued.steps % kIdleJobTurn == 0;
  jobs.insert(turn_is_over ? jobs.end() : jobs.begin(), std::move(queued));
  return true;
}

void ColdReadQueue::AddIdleJob(const ColdRange& from, std::shared_ptr<IdleJob> job) {
  const MutexLock lock(mutex_);
  Queue& queue = queues_[from.group];
  if (queue.jobs.size() < kMaxIdleJobs) queue.jobs.push_back({std::move(job), from.blob});
}

Instant ColdReadQueue::Queue::deadline() const {
  Instant earliest = kNever;
  for (const auto& entry : deadlines) earliest = std::min(earliest, entry.second);
  return earliest;
}

void ColdReadQueue::SetDeadline(Queue& queue, const BlobFetcher* worker, Duration wait) {
  watchdog_.Schedule(queue.deadlines[worker] = array_.clock.Now() + wait);
}

void ColdReadQueue::FailAll(GroupId group, const Error& error) {
  MutexLock lock(mutex_);
  const auto waiting = queues_[group].waiting.TakeAll();
  const auto serving = std::exchange(queues_[group].serving, {});
  lock.unlock();
  for (const auto& waiter : serving) waiter->Fail(error);
  for (const auto& entry : waiting) entry.second->Fail(error);
}

Instant ColdReadQueue::FailOverdue() {
  std::vector<GroupId> overdue;
  Instant next = kNever;
  MutexLock lock(mutex_);
  for (const auto& [group, queue] : queues_) {
    if (queue.deadline() <= array_.clock.Now()) {
      overdue.push_back(group);
    } else {
      next = std::min(next, queue.deadline());
    }
  }
  lock.unlock();
  for (const GroupId group : overdue) FailAll(group, {Code::kTimedOut, "a disk is not answering"});
  return next;
}

void ColdReadQueue::Shutdown() {
  stop_.request_stop();
  std::vector<GroupId> groups;
  MutexLock lock(mutex_);
  for (const auto& entry : queues_) groups.push_back(entry.first);
  lock.unlock();
  for (const GroupId group : groups) FailAll(group, {Code::kUnavailable, "the pool is closing"});
}

}  // namespace archivefs
