#include "spinmgr/sched/class_queue.h"

#include <algorithm>

namespace archivefs {

void ClassQueue::Add(Batch& batch) {
  if (batch.running) {
    running_.push_back(&batch);
  } else {
    std::deque<Batch*>& queue = waiting_[Index(batch.priority)];
    const auto stays_ahead = [&](const Batch* other) {
      return other->since <= batch.since || other->group == batch.group;
    };
    queue.insert(std::find_if(queue.rbegin(), queue.rend(), stays_ahead).base(), &batch);
  }
}

void ClassQueue::Run(Batch& batch) {
  std::deque<Batch*>& queue = waiting_[Index(batch.priority)];
  queue.erase(std::ranges::find(queue, &batch));
  batch.running = true;
  running_.push_back(&batch);
}

void ClassQueue::Remove(Batch& batch, Instant now) {
  std::deque<Batch*>& queue = waiting_[Index(batch.priority)];
  if (!batch.running) {
    queue.erase(std::ranges::find(queue, &batch));
    return;
  }
  // Refund to each waiting batch the reserved delay that the running batches did not use.
  const Instant overtime_from = OvertimeFrom(batch.priority);
  for (Batch* waiter : queue) {
    if (waiter->reserved_at == kNever) continue;
    const Instant from = std::min(std::max(waiter->reserved_at, overtime_from), now);
    waiter->delay -= waiter->reserved_delay - std::min(now - from, waiter->reserved_delay);
    waiter->reserved_at = kNever;
  }
  std::erase(running_, &batch);
}

Batch* ClassQueue::Last(GroupId group, Priority priority) const {
  const auto matches = [&](const Batch* batch) {
    return batch->group == group && batch->priority == priority;
  };
  const std::deque<Batch*>& queue = waiting(priority);
  if (const auto it = std::find_if(queue.rbegin(), queue.rend(), matches); it != queue.rend()) {
    return *it;
  }
  const auto it = std::find_if(running_.rbegin(), running_.rend(), matches);
  return it == running_.rend() ? nullptr : *it;
}

Batch* ClassQueue::FirstWaiting(GroupId group, Priority priority) const {
  const std::deque<Batch*>& queue = waiting(priority);
  const auto it = std::ranges::find(queue, group, &Batch::group);
  return it == queue.end() ? nullptr : *it;
}

bool ClassQueue::TryJoin(const Batch& batch, Duration cost, Instant now) {
  if (batch.sealed) return false;
  if (batch.ready()) return now + batch.work + cost < ClosesAt(batch.priority);
  const std::deque<Batch*>& queue = waiting(batch.priority);
  const Position behind =
      batch.running ? queue.begin() : std::find(queue.rbegin(), queue.rend(), &batch).base();
  return TryOvertake(behind, queue.end(), cost);
}

bool ClassQueue::TryJumpQueue(const Batch& batch) {
  const std::deque<Batch*>& queue = waiting(batch.priority);
  return TryOvertake(queue.begin(), std::ranges::find(queue, &batch), batch.work);
}

bool ClassQueue::TryOvertake(const Position& first, const Position& last, Duration cost) const {
  const auto can_wait = [&](const Batch* other) { return other->delay + cost < max_reorder_; };
  if (!std::all_of(first, last, can_wait)) return false;
  std::for_each(first, last, [&](Batch* other) { other->delay += cost; });
  return true;
}

// Reserves delay from each waiting batch for the running ones, works out when those must yield, and
// tells the fair share which priority is keeping the other waiting.
void ClassQueue::Review(Instant now) {
  for (const Priority priority : {Priority::kForeground, Priority::kBackground}) {
    Instant& yield_at = yield_at_[Index(priority)];
    yield_at = kNever;
    if (OvertimeFrom(priority) == kNever) continue;
    for (Batch* waiter : waiting(priority)) {
      if (waiter->reserved_at == kNever) {
        waiter->reserved_at = now;
        waiter->reserved_delay = (max_reorder_ - waiter->delay) / 2;
        waiter->delay += waiter->reserved_delay;
      }
      yield_at = std::min(yield_at, waiter->reserved_at + waiter->reserved_delay);
    }
  }
  const auto blocks_other = [&](Priority priority) {
    return !waiting(Other(priority)).empty() &&
           std::ranges::find(running_, priority, &Batch::priority) != running_.end();
  };
  share_.SetContention(blocks_other(Priority::kForeground), blocks_other(Priority::kBackground));
}

Instant ClassQueue::ClosesAt(Priority priority) const {
  const Instant yield_at = yield_at_[Index(priority)];
  if (waiting(Other(priority)).empty()) return yield_at;
  return turn() == priority ? std::min(yield_at, turn_ends()) : Instant{};
}

Instant ClassQueue::OvertimeFrom(Priority priority) const {
  Instant earliest = kNever;
  for (const Batch* batch : running_) {
    if (batch->priority == priority) earliest = std::min(earliest, batch->overtime_from);
  }
  return earliest;
}

}  // namespace archivefs
