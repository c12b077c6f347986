#include "pool/recaller.h"

#include <algorithm>
#include <cerrno>

#include "pool/blob_ranges.h"

namespace archivefs {

namespace {

// The length of a long request. The groups that are being read share one amount of memory.
constexpr uint64_t kLongRequestMemory = 32 * kMiB;
constexpr uint64_t kLongestRequest = 8 * kMiB;
constexpr uint64_t kShortestLongRequest = kMiB;

// Errands take turns of this many steps, so that the disks seldom seek between them.
constexpr size_t kErrandTurn = 8;

// How long a read that needs another group as well is held up for this group's errands.
constexpr Duration kErrandGrace = 3s;

}  // namespace

Status Recaller::Fetcher::Open(BlobId blob) {
  if (open_ && open_->blob().id == blob) return {};
  open_.reset();
  open_ = TRY(ColdBlob::Open(recaller_.ledger_, recaller_.shelf_.pool(), recaller_.seams_, visit_,
                             blob, recaller_.on_damage_));
  return {};
}

// Whole fragments have to be read to be checked, so all of them is kept.
Range Recaller::Fetcher::WholeFragments(Range range) const {
  const uint64_t start = RoundDown(range.offset, kFragmentSize);
  return {start, std::min(RoundUp(range.end(), kFragmentSize), open_->blob().length) - start};
}

MutableBytes Recaller::Fetcher::Memory(size_t size) {
  const bool too_much = buffer_.size() > std::max(size, kLongRequestMemory / recaller_.fetchers_);
  if (buffer_.size() < size || too_much) buffer_ = Buffer(size);
  return buffer_.span().first(size);
}

Failure Recaller::Fetcher::GiveUp(const Error& error) {
  open_.reset();
  if (error.code == Code::kNotFound || visit_.whole()) return Fail(error);
  return Fail(Code::kBusy, "more disks are needed");
}

Status Recaller::Fetcher::Read(BlobId blob, uint64_t offset, MutableBytes out) {
  TRY(Open(blob));
  const Range wide = WholeFragments({offset, out.size()});
  const MutableBytes whole = wide.length == out.size() ? out : Memory(wide.length);
  Status read = open_->Read(wide.offset, whole);
  if (read) {
    recaller_.store_.Fill(blob, wide.offset, whole);
    if (whole.data() != out.data()) {
      std::copy_n(&whole[offset - wide.offset], out.size(), out.begin());
    }
  }
  // The last stripe's fragments are short, so the wider read may have reached one that is lost.
  if (read.Is(Code::kCorrupt)) read = open_->Read(offset, out);
  if (read) return {};

  read = GiveUp(read.error());
  const std::lock_guard lock(recaller_.mutex_);
  if (read.Is(Code::kBusy)) recaller_.queues_[group()].needs_whole = true;
  return read;
}

Result<uint64_t> Recaller::Fetcher::Keep(BlobId blob, Range& range) {
  const uint64_t longest = RoundDown(
      std::clamp(kLongRequestMemory / recaller_.fetchers_, kShortestLongRequest, kLongestRequest),
      kShortestLongRequest);
  const uint64_t end = std::min(range.end(), RoundDown(range.offset, kFragmentSize) + longest);
  // Reads that were served meanwhile may have brought some of it.
  const std::vector<Range> gaps =
      recaller_.store_.Missing(blob, {range.offset, end - range.offset});
  range = {end, range.end() - end};
  if (gaps.empty()) return 0;

  TRY(Open(blob));
  const Range wide = WholeFragments({gaps[0].offset, gaps.back().end() - gaps[0].offset});
  const MutableBytes whole = Memory(wide.length);
  if (const Status read = open_->Read(wide.offset, whole); !read) return GiveUp(read.error());
  if (!recaller_.store_.Fill(blob, wide.offset, whole)) {
    return Fail(Code::kNoSpace, "the cache has no room");
  }
  return TotalLength(gaps);
}

Recaller::Recaller(Ledger& ledger, BlobStore& store, Shelf& shelf, const Seams& seams,
                   std::function<void()> on_damage)
    : ledger_(ledger),
      store_(store),
      shelf_(shelf),
      seams_(seams),
      on_damage_(std::move(on_damage)),
      watchdog_(*seams.clock, [this](const std::stop_token&) { return FailOverdue(); }) {}

Recaller::~Recaller() {
  Shutdown();
  std::unique_lock lock(mutex_);
  server_ended_.wait(lock, [&] {
    return std::none_of(queues_.begin(), queues_.end(),
                        [](const auto& entry) { return entry.second.has_server; });
  });
}

void Recaller::Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter) {
  const GroupId group = at.group;
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[group];
  if (queue.waiting.size() >= kMaxWaiting) {
    std::erase_if(queue.waiting, [](const auto& entry) { return entry.second->abandoned(); });
  }
  const char* refusal = nullptr;
  if (queue.waiting.size() >= kMaxWaiting) refusal = "too many reads are waiting";
  if (queue.deadline <= seams_.clock->Now()) refusal = "a disk is not answering";
  if (stop_.stop_requested()) refusal = "the pool is closing";
  if (refusal != nullptr) {
    lock.unlock();
    waiter->Fail({Code::kUnavailable, refusal});
    return;
  }
  queue.waiting.emplace(Position(at.blob, at.range.offset), std::move(waiter));
  if (std::exchange(queue.has_server, true)) return;
  lock.unlock();
  seams_.executor->Post([this, group] { Serve(group); });
}

void Recaller::Serve(GroupId group) {
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[group];
  while (true) {
    std::erase_if(queue.waiting, [](const auto& entry) { return entry.second->abandoned(); });
    if (queue.waiting.empty()) break;
    const auto first = std::find_if(queue.waiting.begin(), queue.waiting.end(),
                                    [](const auto& entry) { return entry.second->may_wake(); });
    const std::shared_ptr<Waiter> waker = first == queue.waiting.end() ? nullptr : first->second;
    const BlobId blob = waker ? first->first.first : BlobId{};
    const bool needs_whole = std::exchange(queue.needs_whole, false);
    SetDeadline(queue, shelf_.longest_queue() + shelf_.config()->pool.max_wait);
    lock.unlock();

    std::optional<Unfinished> unfinished =
        waker ? VisitFor(*waker, group, blob, needs_whole) : VisitWithoutWake(group, needs_whole);
    if (unfinished) Wait(unfinished->first, std::move(unfinished->second));
    lock.lock();
    queue.serving = nullptr;
  }
  queue.errands.clear();
  queue.has_server = false;
  queue.deadline = kNever;
  server_ended_.notify_all();
}

std::optional<Recaller::Unfinished> Recaller::VisitFor(const Waiter& waker, GroupId group,
                                                       BlobId blob, bool needs_whole) {
  if (const auto part = needs_whole ? std::nullopt : VisitPart(group, blob)) return Sweep(*part);
  const Result<Visit> visit =
      shelf_.Wake(group, Priority::kForeground, {stop_.get_token(), waker.cause()});
  if (visit) return Sweep(*visit);
  FailAll(group, {Code::kUnavailable, visit.error().message});
  return std::nullopt;
}

// Those who may not wake a group do not keep it awake either.
std::optional<Recaller::Unfinished> Recaller::VisitWithoutWake(GroupId group, bool needs_whole) {
  shelf_.spin().AwaitFirstQuery();
  const std::optional<Visit> visit = shelf_.VisitIfAwake(group, false);
  if (visit && (visit->whole() || !needs_whole)) return Sweep(*visit);

  std::vector<std::shared_ptr<Waiter>> refused;
  std::unique_lock lock(mutex_);
  std::erase_if(queues_[group].waiting, [&](const auto& entry) {
    if (entry.second->may_wake()) return false;
    refused.push_back(entry.second);
    return true;
  });
  lock.unlock();
  for (const auto& waiter : refused) waiter->Fail(Refuse(EPERM).value());
  return std::nullopt;
}

// Where some of a group spins and the rest sleeps, decoding from those that spin saves a wake.
std::optional<Visit> Recaller::VisitPart(GroupId group, BlobId blob) {
  const std::vector<DiskPowerStatus> power = shelf_.spin().Disks();
  const auto enough_spin = [&]() -> Result<bool> {
    const Ledger::Access catalog = ledger_.Read();
    const std::optional<Blob> row = TRY(catalog->blobs.Find(blob));
    if (!row || shelf_.IsAwake(*catalog, group, power)) return false;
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

// Ends early at a waiter that needs other disks, since nobody may wait for a lease while holding
// one.
std::optional<Recaller::Unfinished> Recaller::Sweep(const Visit& visit) {
  Fetcher fetcher(*this, visit);
  const Duration max_wait = shelf_.config()->pool.max_wait;
  std::optional<Unfinished> unfinished;
  Instant leave_by = kNever;
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[visit.group()];
  for (bool yield = false; !yield && !stop_.stop_requested();) {
    SetDeadline(queue, max_wait);
    if (!queue.waiting.empty() && !unfinished) {
      unfinished = ServeNext(queue, fetcher, lock);
      if (unfinished) leave_by = seams_.clock->Now() + kErrandGrace;
    } else if (!queue.errands.empty() && queue.waiting.empty() && !queue.needs_whole) {
      RunErrand(queue, fetcher, lock);
    } else {
      break;
    }
    lock.unlock();
    yield = visit.ShouldYield() || seams_.clock->Now() >= leave_by;
    lock.lock();
  }
  // Reads that are left bring another visit, in which the errands can go on.
  if (queue.waiting.empty()) queue.errands.clear();
  return unfinished;
}

std::optional<Recaller::Unfinished> Recaller::ServeNext(Queue& queue, Fetcher& fetcher,
                                                        std::unique_lock<std::mutex>& lock) {
  auto next = queue.waiting.upper_bound(queue.head);
  if (next == queue.waiting.end()) next = queue.waiting.begin();
  queue.head = next->first;
  const std::shared_ptr<Waiter> waiter = queue.serving = std::move(next->second);
  queue.waiting.erase(next);
  lock.unlock();
  const std::optional<ColdRange> more = waiter->abandoned() ? std::nullopt : waiter->Serve(fetcher);
  lock.lock();
  if (!more)
    queue.serving = nullptr;  // Else it stays within reach of FailAll until it queues again.
  return more ? std::optional(Unfinished(*more, waiter)) : std::nullopt;
}

void Recaller::RunErrand(Queue& queue, Fetcher& fetcher, std::unique_lock<std::mutex>& lock) {
  std::shared_ptr<Errand> errand = std::move(queue.errands.front());
  queue.errands.pop_front();
  lock.unlock();
  const bool more = errand->Step(fetcher);
  lock.lock();
  if (!more) return;
  const bool turn_is_over = ++queue.errand_steps % kErrandTurn == 0;
  queue.errands.insert(turn_is_over ? queue.errands.end() : queue.errands.begin(),
                       std::move(errand));
}

void Recaller::Leave(GroupId group, std::shared_ptr<Errand> errand) {
  const std::lock_guard lock(mutex_);
  Queue& queue = queues_[group];
  if (queue.errands.size() < kMaxErrands) queue.errands.push_back(std::move(errand));
}

void Recaller::SetDeadline(Queue& queue, Duration wait) {
  queue.deadline = seams_.clock->Now() + wait;
  watchdog_.Schedule(queue.deadline);
}

void Recaller::FailAll(GroupId group, const Error& error) {
  std::unique_lock lock(mutex_);
  const auto waiting = std::exchange(queues_[group].waiting, {});
  const std::shared_ptr<Waiter> serving = std::exchange(queues_[group].serving, nullptr);
  lock.unlock();
  if (serving) serving->Fail(error);
  for (const auto& entry : waiting) entry.second->Fail(error);
}

Instant Recaller::FailOverdue() {
  std::vector<GroupId> overdue;
  Instant next = kNever;
  std::unique_lock lock(mutex_);
  for (const auto& [group, queue] : queues_) {
    if (queue.deadline <= seams_.clock->Now()) {
      overdue.push_back(group);
    } else {
      next = std::min(next, queue.deadline);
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
