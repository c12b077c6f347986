#include "pool/recaller.h"

#include <algorithm>

namespace archivefs {

Result<Bytes> Recaller::Fetcher::Load(BlobId blob, Range range) {
  if (!open_ || open_->blob().id != blob) {
    open_ = TRY(ColdBlob::Open(recaller_.ledger_, recaller_.shelf_.pool(), recaller_.seams_, visit_,
                               blob, recaller_.on_damage_));
  }
  // Whole fragments have to be read to be checked, so all of them is kept.
  const uint64_t start = RoundDown(range.offset, kFragmentSize);
  const uint64_t end = std::min(RoundUp(range.end(), kFragmentSize), open_->blob().length);
  if (buffer_.size() < end - start) buffer_ = Buffer(end - start);
  const MutableBytes whole = buffer_.span().first(end - start);
  const MutableBytes wanted = whole.subspan(range.offset - start, range.length);
  Status read = open_->Read(start, whole);
  if (read) recaller_.store_.Fill(blob, start, whole);
  // The last stripe's fragments are short, so the wider read may have reached one that is lost.
  if (read.Is(Code::kCorrupt)) read = open_->Read(range.offset, wanted);
  if (read) return wanted;

  open_.reset();
  if (read.Is(Code::kNotFound) || visit_.whole()) return Fail(read.error());
  const std::lock_guard lock(recaller_.mutex_);
  recaller_.queues_[group()].needs_whole = true;
  return Fail(Code::kBusy, "more disks are needed");
}

Status Recaller::Fetcher::Read(BlobId blob, uint64_t offset, MutableBytes out) {
  const Bytes bytes = TRY(Load(blob, {offset, out.size()}));
  std::copy(bytes.begin(), bytes.end(), out.begin());
  return {};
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
    const auto [position, first] = *queue.waiting.begin();
    const bool needs_whole = std::exchange(queue.needs_whole, false);
    SetDeadline(queue, shelf_.longest_queue() + shelf_.config()->pool.max_wait);
    lock.unlock();

    std::optional<Visit> part = needs_whole ? std::nullopt : VisitPart(group, position.first);
    std::optional<Unfinished> unfinished;
    if (part) {
      unfinished = Sweep(*part);
      part.reset();
    } else if (const Result<Visit> visit =
                   shelf_.Wake(group, Priority::kForeground, {stop_.get_token(), first->cause()})) {
      unfinished = Sweep(*visit);
    } else {
      FailAll(group, {Code::kUnavailable, visit.error().message});
    }
    if (unfinished) Wait(unfinished->first, std::move(unfinished->second));
    lock.lock();
  }
  queue.has_server = false;
  queue.deadline = kNever;
  server_ended_.notify_all();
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
  std::unique_lock lock(mutex_);
  Queue& queue = queues_[visit.group()];
  for (bool yield = false; !yield && !queue.waiting.empty();) {
    auto next = queue.waiting.upper_bound(queue.head);
    if (next == queue.waiting.end()) next = queue.waiting.begin();
    queue.head = next->first;
    const std::shared_ptr<Waiter> waiter = queue.serving = std::move(next->second);
    queue.waiting.erase(next);
    SetDeadline(queue, max_wait);
    lock.unlock();
    const std::optional<ColdRange> more =
        waiter->abandoned() ? std::nullopt : waiter->Serve(fetcher);
    yield = visit.ShouldYield();
    lock.lock();
    queue.serving = nullptr;
    if (more) return Unfinished(*more, waiter);
  }
  return std::nullopt;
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
