#include "pool/recaller.h"

#include <algorithm>
#include <cerrno>

namespace archivefs {

namespace {

// Errands take turns of this many steps, so that the disks seldom seek between them.
constexpr size_t kErrandTurn = 8;

// How long a read that needs another group as well is held up for this group's errands.
constexpr Duration kErrandGrace = 3s;

}  // namespace

// One visit, and the tasks that serve the queue during it.
struct Recaller::Sweep {
  const Visit& visit;
  size_t max_lanes = 1;
  size_t lanes = 0;  // Running, or posted.
  std::set<const Fetcher*> fetchers;
  // Waiters that need other disks next. They end the sweep, since nobody may wait for a lease while
  // holding one.
  std::vector<Unfinished> unfinished;
  Instant leave_by = kNever;
  bool over = false;

  // A blob's reads and errands stay in one lane. There the first brings the others into the cache,
  // and what the disks have read ahead for one is not thrown away by another.
  bool IsTaken(BlobId blob, const Fetcher* asker) const {
    const auto has_it = [&](const Fetcher* other) { return other != asker && other->at_ == blob; };
    return std::any_of(fetchers.begin(), fetchers.end(), has_it);
  }
};

Recaller::Recaller(Ledger& ledger, BlobStore& store, Shelf& shelf, const Seams& seams,
                   std::function<void()> on_damage, std::function<void(uint64_t)> on_fetch)
    : ledger_(ledger),
      store_(store),
      shelf_(shelf),
      seams_(seams),
      on_damage_(std::move(on_damage)),
      on_fetch_(std::move(on_fetch)),
      watchdog_(*seams.clock, [this](const std::stop_token&) { return FailOverdue(); }) {}

Recaller::~Recaller() {
  Shutdown();
  std::unique_lock lock(mutex_);
  task_ended_.wait(lock, [&] {
    return std::none_of(queues_.begin(), queues_.end(),
                        [](const auto& entry) { return entry.second.has_server; });
  });
}

void Recaller::Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter) {
  const GroupId group = at.group;
  const uint64_t round_bytes = RoundBytes(*shelf_.config());
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[group];
  if (queue.waiting.size() >= kMaxWaiting) queue.DropAbandoned();
  const char* refusal = nullptr;
  if (queue.waiting.size() >= kMaxWaiting) refusal = "too many reads are waiting";
  if (queue.deadline() <= seams_.clock->Now()) refusal = "a disk is not answering";
  if (stop_.stop_requested()) refusal = "the pool is closing";
  if (refusal != nullptr) {
    lock.unlock();
    waiter->Fail({Code::kUnavailable, refusal});
    return;
  }
  queue.waiting.Push(at.blob, at.range, round_bytes, seams_.clock->Now(), std::move(waiter));
  if (std::exchange(queue.has_server, true)) return AddLane(queue, lock);
  lock.unlock();
  seams_.executor->Post([this, group] { Serve(group); });
}

void Recaller::Queue::DropAbandoned() {
  waiting.EraseIf([](const auto& waiter) { return waiter->abandoned(); });
}

void Recaller::Serve(GroupId group) {
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[group];
  for (queue.DropAbandoned(); !queue.waiting.empty(); queue.DropAbandoned()) {
    const auto& waiting = queue.waiting.entries();
    const auto first = std::find_if(waiting.begin(), waiting.end(),
                                    [](const auto& entry) { return entry.second->may_wake(); });
    const std::shared_ptr<Waiter> waker = first == waiting.end() ? nullptr : first->second;
    const BlobId blob = waker ? first->first.blob : BlobId{};
    const bool needs_whole = std::exchange(queue.needs_whole, false);
    const Instant since = queue.waiting.oldest();
    SetDeadline(queue, nullptr, shelf_.longest_queue() + shelf_.config()->pool.max_wait);
    lock.unlock();

    std::vector<Unfinished> unfinished = waker ? VisitFor(*waker, group, blob, needs_whole, since)
                                               : VisitWithoutWake(group, needs_whole);
    for (Unfinished& next : unfinished) Wait(next.first, std::move(next.second));
    lock.lock();
    queue.serving.clear();
  }
  queue.errands.clear();
  queue.has_server = false;
  queue.deadlines.clear();
  task_ended_.notify_all();
}

std::vector<Recaller::Unfinished> Recaller::VisitFor(const Waiter& waker, GroupId group,
                                                     BlobId blob, bool needs_whole, Instant since) {
  if (const auto part = needs_whole ? std::nullopt : VisitPart(group, blob)) return RunSweep(*part);
  const Result<Visit> visit = shelf_.WakeForReads(group, since, {stop_.get_token(), waker.cause()});
  if (visit) return RunSweep(*visit);
  FailAll(group, {Code::kUnavailable, visit.error().message});
  return {};
}

// Those who may not wake a group do not keep it awake either.
std::vector<Recaller::Unfinished> Recaller::VisitWithoutWake(GroupId group, bool needs_whole) {
  shelf_.spin().AwaitFirstQuery();
  const std::optional<Visit> visit = shelf_.VisitIfAwake(group, false);
  if (visit && (visit->whole() || !needs_whole)) return RunSweep(*visit);

  std::vector<std::shared_ptr<Waiter>> refused;
  std::unique_lock lock(mutex_);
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
std::optional<Visit> Recaller::VisitPart(GroupId group, BlobId blob) {
  const std::vector<DiskPowerStatus> power = shelf_.spin().Disks();
  const auto enough_spin = [&]() -> Result<bool> {
    const Ledger::Access catalog = ledger_.Read();
    const std::optional<Blob> row = TRY(catalog->blobs.Find(blob));
    // A whole visit looks for the disks that are away, which in a gear is the shifter's job.
    const auto is_away = [&](const Disk& disk) {
      return disk.group == group && disk.out_of_reach();
    };
    const bool in_gear = shelf_.has_duty() && std::ranges::any_of(catalog->disks.all(), is_away);
    if (!row || (!in_gear && shelf_.IsAwake(*catalog, group, power))) return false;
    uint32_t spinning = 0;
    for (const Shard& shard : TRY(catalog->shards.Of(blob))) {
      const std::optional<Slot> slot = shelf_.SlotOf(shard.disk);
      if (!slot || *slot >= power.size() || shard.damaged) continue;
      if (power[*slot].state == PowerState::kActive) ++spinning;
    }
    return spinning >= row->data;
  };
  return enough_spin().value_or(false) ? shelf_.VisitIfAwake(group, true) : std::nullopt;
}

std::vector<Recaller::Unfinished> Recaller::RunSweep(const Visit& visit) {
  Sweep sweep{visit, ReadLanes(*shelf_.config(), visit.disks().size()), 1};
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[visit.group()];
  queue.sweep = &sweep;
  queue.deadlines.clear();
  lock.unlock();
  RunLane(queue, sweep);
  lock.lock();
  task_ended_.wait(lock, [&] { return sweep.lanes == 0; });
  queue.sweep = nullptr;
  // Reads that are left bring another visit, in which the errands can go on.
  if (queue.waiting.empty()) queue.errands.clear();
  return std::move(sweep.unfinished);
}

void Recaller::AddLane(Queue& queue, std::unique_lock<std::mutex>& lock) {
  Sweep* const sweep = queue.sweep;
  if (sweep == nullptr || sweep->over || sweep->lanes == 0 || sweep->lanes >= sweep->max_lanes)
    return;
  const auto is_free = [&](BlobId blob) { return !sweep->IsTaken(blob, nullptr); };
  const auto& waiting = queue.waiting.entries();
  if (std::ranges::none_of(waiting, is_free, [](const auto& entry) { return entry.first.blob; }) &&
      std::ranges::none_of(queue.errands, is_free, &Running::at)) {
    return;
  }
  ++sweep->lanes;
  lock.unlock();
  seams_.executor->Post([this, &queue, sweep] { RunLane(queue, *sweep); });
  lock.lock();
}

void Recaller::RunLane(Queue& queue, Sweep& sweep) {
  const Duration max_wait = shelf_.config()->pool.max_wait;
  std::optional<Fetcher> fetcher(std::in_place, *this, sweep.visit);
  const Fetcher* const lane = &*fetcher;
  std::unique_lock lock(mutex_);
  sweep.fetchers.insert(lane);
  BlobId last_served{};
  size_t turn = 0;  // Steps that the errand of the blob just read may take before the next waiter.
  while (!sweep.over && !stop_.stop_requested()) {
    SetDeadline(queue, lane, max_wait);
    // An errand may keep no waiter from the disks that it needs.
    const bool held_up = queue.needs_whole || (!sweep.unfinished.empty() && !queue.waiting.empty());
    if (turn > 0 && !held_up && RunErrand(queue, *fetcher, fetcher->at_.load(), lock)) {
      --turn;
    } else if (ServeNext(queue, *fetcher, lock)) {
      // Several readers that keep up with the disks always have a read waiting. If their errands
      // got no turn, the disks would seek for each of those short reads.
      const auto elsewhere = [&](const auto& entry) { return entry.first.blob != fetcher->at_; };
      const bool has_switched = std::exchange(last_served, fetcher->at_.load()) != fetcher->at_;
      turn =
          has_switched && std::ranges::any_of(queue.waiting.entries(), elsewhere) ? kErrandTurn : 0;
    } else if (held_up || !RunErrand(queue, *fetcher, std::nullopt, lock)) {
      break;
    }
    lock.unlock();
    const bool yield = sweep.visit.ShouldYield();
    lock.lock();
    sweep.over = sweep.over || yield || seams_.clock->Now() >= sweep.leave_by;
  }
  sweep.fetchers.erase(lane);
  // Until its files are closed the lane counts, but it must not keep a newcomer from getting one.
  ++sweep.max_lanes;
  lock.unlock();
  fetcher.reset();
  lock.lock();
  queue.deadlines.erase(lane);
  --sweep.max_lanes;
  --sweep.lanes;
  task_ended_.notify_all();
}

// False if no waiter is this lane's to serve.
bool Recaller::ServeNext(Queue& queue, Fetcher& fetcher, std::unique_lock<std::mutex>& lock) {
  Sweep& sweep = *queue.sweep;
  if (!sweep.unfinished.empty()) return false;
  const auto next = queue.waiting.Pop([&](BlobId blob) { return sweep.IsTaken(blob, &fetcher); });
  if (!next) return false;
  const std::shared_ptr<Waiter>& waiter = next->second;
  fetcher.at_ = next->first;
  queue.serving.insert(waiter);
  AddLane(queue, lock);
  lock.unlock();
  const std::optional<ColdRange> more = waiter->abandoned() ? std::nullopt : waiter->Serve(fetcher);
  lock.lock();
  if (more) {
    // It stays within reach of FailAll until it queues again.
    sweep.unfinished.emplace_back(*more, waiter);
    sweep.leave_by = std::min(sweep.leave_by, seams_.clock->Now() + kErrandGrace);
  } else {
    queue.serving.erase(waiter);
  }
  return true;
}

// Likewise.
bool Recaller::RunErrand(Queue& queue, Fetcher& fetcher, std::optional<BlobId> only_at,
                         std::unique_lock<std::mutex>& lock) {
  std::deque<Running>& errands = queue.errands;
  const auto is_free = [&](const Running& some) {
    return some.at == only_at.value_or(some.at) && !queue.sweep->IsTaken(some.at, &fetcher);
  };
  const auto next = std::find_if(errands.begin(), errands.end(), is_free);
  if (next == errands.end()) return false;
  Running running = std::move(*next);
  errands.erase(next);
  fetcher.at_ = running.at;
  AddLane(queue, lock);
  lock.unlock();
  const bool more = running.errand->Step(fetcher);
  lock.lock();
  if (!more) return true;
  running.at = fetcher.at_;
  const bool turn_is_over = ++running.steps % kErrandTurn == 0;
  errands.insert(turn_is_over ? errands.end() : errands.begin(), std::move(running));
  return true;
}

void Recaller::Leave(const ColdRange& from, std::shared_ptr<Errand> errand) {
  const std::lock_guard lock(mutex_);
  Queue& queue = queues_[from.group];
  if (queue.errands.size() < kMaxErrands) queue.errands.push_back({std::move(errand), from.blob});
}

Instant Recaller::Queue::deadline() const {
  Instant earliest = kNever;
  for (const auto& entry : deadlines) earliest = std::min(earliest, entry.second);
  return earliest;
}

void Recaller::SetDeadline(Queue& queue, const Fetcher* lane, Duration wait) {
  watchdog_.Schedule(queue.deadlines[lane] = seams_.clock->Now() + wait);
}

void Recaller::FailAll(GroupId group, const Error& error) {
  std::unique_lock lock(mutex_);
  const auto waiting = queues_[group].waiting.TakeAll();
  const auto serving = std::exchange(queues_[group].serving, {});
  lock.unlock();
  for (const auto& waiter : serving) waiter->Fail(error);
  for (const auto& entry : waiting) entry.second->Fail(error);
}

Instant Recaller::FailOverdue() {
  std::vector<GroupId> overdue;
  Instant next = kNever;
  std::unique_lock lock(mutex_);
  for (const auto& [group, queue] : queues_) {
    if (queue.deadline() <= seams_.clock->Now()) {
      overdue.push_back(group);
    } else {
      next = std::min(next, queue.deadline());
    }
  }
  lock.unlock();
  for (const GroupId group : overdue) FailAll(group, {Code::kTimedOut, "a disk is not answering"});
  return next;
}

void Recaller::Shutdown() {
  stop_.request_stop();
  std::vector<GroupId> groups;
  std::unique_lock lock(mutex_);
  for (const auto& entry : queues_) groups.push_back(entry.first);
  lock.unlock();
  for (const GroupId group : groups) FailAll(group, {Code::kUnavailable, "the pool is closing"});
}

}  // namespace archivefs
