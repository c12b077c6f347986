#include "base/device_watch.h"

#include <algorithm>
#include <utility>

#include "base/bytes.h"
#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kMaxDeviceThreads = 4096;
// If no more threads can be started, a few that are stuck on one device must leave some for others.
constexpr size_t kMinDeviceThreads = 8;

// A disk that has been idle this long may have stopped, and is then given time to spin up.
constexpr Duration kShortestStandbyTimer = 1min;
constexpr Duration kSpinUpAllowance = 20s;
constexpr Duration kTimeToJudge = 2s;
constexpr uint64_t kSurelyFromDisk = 64 * kKiB;

// Read-ahead hides the time of all disks but the slowest, so peers often seem to take no time at
// all. A device therefore falls behind only while it is also slower than these rates.
constexpr uint64_t kSlowBytesPerSecond = 8 * kMiB;
constexpr uint64_t kLaggingBytesPerSecond = 128 * kMiB;
constexpr Duration kSeekAllowance = 100ms;
constexpr Duration kLoneCallAllowance = 1s;
constexpr Duration kLaggingPeriod = 5min;

thread_local DeviceWatch::Supervisor* current_supervisor = nullptr;

Duration TransferTime(uint64_t bytes, uint64_t bytes_per_second) {
  return std::chrono::microseconds(bytes * 1'000'000 / bytes_per_second);
}

}  // namespace

DeviceWatch::Supervisor* DeviceWatch::Supervisor::Install(Supervisor* supervisor) {
  return std::exchange(current_supervisor, supervisor);
}

Executor& DeviceWatch::SharedExecutor() {
  static Executor* const kExecutor = new ThreadPool(kMaxDeviceThreads, kMinDeviceThreads);
  return *kExecutor;
}

Status DeviceWatch::Run(std::function<void()> call, uint64_t bytes) {
  const Instant start = clock_.Now();
  MutexLock lock(mutex_);
  if (start >= std::max(spinning_until_, starting_until_))
    starting_until_ = start + kSpinUpAllowance;

  if (!IsRefused()) {
    const auto has_no_abandoned_call = [&] {
      mutex_.AssertHeld();
      return HungAtLocked() == kNever;
    };
    const bool done = Await(lock, unblocked_, start, has_no_abandoned_call) &&
                      Execute(lock, std::move(call), start);
    NoteCall(clock_.Now() - start, bytes, !done);
    if (done) return {};
  }
  if (StateLocked() != DeviceState::kHung) {
    return Fail(Code::kTimedOut, "{} answers too slowly", options_.name);
  }
  return Fail(Code::kTimedOut, "{} has not answered for {}", options_.name,
              FormatDuration(options_.timeout));
}

void DeviceWatch::NoteCachedRead(uint64_t bytes) {
  const MutexLock lock(mutex_);
  NoteCall({}, bytes, false);
}

void DeviceWatch::Dispose(std::shared_ptr<void> object) {
  const Instant start = clock_.Now();
  MutexLock lock(mutex_);
  if (HungAtLocked() != kNever) {
    disposed_.push_back(std::move(object));
    return;
  }
  std::function<void()> owner = [owned = std::move(object)] {};
  if (slow_) {
    const auto call = std::make_shared<Call>();
    call->function = std::move(owner);
    call->start = start;
    call->abandoned = true;
    Post(call);
    return;
  }
  const bool done = Execute(lock, std::move(owner), start);
  NoteCall(clock_.Now() - start, 0, !done);
}

void DeviceWatch::NoteCall(Duration waited, uint64_t bytes, bool abandoned) {
  // A call that is short and quick may have been answered from memory, with the disk asleep.
  if (bytes >= kSurelyFromDisk || waited >= kSeekAllowance) {
    spinning_until_ = clock_.Now() + kShortestStandbyTimer;
    // The disk has started. The work that waited for that has yet to be judged.
    if (!abandoned) starting_until_ = std::min(starting_until_, clock_.Now() + kTimeToJudge);
  }
  if (current_supervisor == nullptr) return JudgeAlone(waited, bytes);
  current_supervisor->NoteCall(*this, waited, bytes, abandoned);
}

// With no peer to compare, a device is slow once its delays add up to the timeout.
void DeviceWatch::JudgeAlone(Duration waited, uint64_t bytes) {
  if (IsExcused()) return;
  const Duration allowance = kLoneCallAllowance + TransferTime(bytes, kSlowBytesPerSecond);
  slow_alone_by_ = std::max(slow_alone_by_ + waited - allowance, Duration::zero());
  if (slow_alone_by_ < options_.timeout) return;
  if (!std::exchange(slow_, true)) NotifyAll();
}

// Waits for `ready`. Returns false if the caller should give up instead.
bool DeviceWatch::Await(MutexLock& lock, std::condition_variable_any& signal, Instant start,
                        const std::function<bool()>& ready) {
  const auto is_over = [&] {
    mutex_.AssertHeld();
    return ready() || IsRefused();
  };
  while (!is_over()) {
    const Instant now = clock_.Now();
    Instant until = std::min(start + options_.timeout, HungAtLocked());
    if (now >= until) break;
    if (current_supervisor != nullptr) {
      // A disk that may be spinning up gets twice the time. That is enough for a writer, and a
      // reader does better to turn to parity.
      const Duration waited = now < starting_until_ ? (now - start) / 2 : now - start;
      const Duration left = current_supervisor->TimeLeft(waited, options_.timeout);
      if (left <= Duration::zero() && now >= tolerated_until_) break;
      until = std::min(until, now + (left > Duration::zero() ? std::max<Duration>(left, 1ms) : 1s));
    }
    clock_.WaitUntil(signal, lock, until, {}, is_over);
  }
  return ready();
}

bool DeviceWatch::Execute(MutexLock& lock, std::function<void()> function, Instant start) {
  const auto call = std::make_shared<Call>();
  call->function = std::move(function);
  call->start = start;
  Post(call);
  if (Await(lock, call->finished, start, [&] { return call->done; })) return true;

  call->abandoned = true;
  NotifyAll();
  return false;
}

void DeviceWatch::Post(const std::shared_ptr<Call>& call) {
  calls_.push_back(call);
  mutex_.unlock();
  executor_.Post([self = shared_from_this(), call] { self->Work(call); });
  mutex_.lock();
}

void DeviceWatch::Work(const std::shared_ptr<Call>& call) {
  call->function();
  call->function = nullptr;  // This may close a file, which counts as part of the call.

  MutexLock lock(mutex_);
  const auto is_last_abandoned = [&] {
    mutex_.AssertHeld();
    return call->abandoned && std::ranges::count_if(calls_, &Call::abandoned) == 1;
  };
  while (!disposed_.empty() && is_last_abandoned()) {
    std::vector<std::shared_ptr<void>> objects = std::exchange(disposed_, {});
    lock.unlock();
    objects.clear();
    lock.lock();
  }
  calls_.remove(call);
  call->done = true;
  if (!call->abandoned) {
    lock.unlock();
    return call->finished.notify_one();
  }
  if (!connected_) return unblocked_.notify_all();
  if (clock_.Now() >= call->start + options_.timeout) slow_ = true;
  NotifyAll();
}

void DeviceWatch::NotifyAll() {
  unblocked_.notify_all();
  for (const auto& call : calls_) call->finished.notify_one();
  if (connected_ && options_.on_change) options_.on_change();
}

DeviceState DeviceWatch::StateLocked() const {
  const Instant hung_at = HungAtLocked();
  if (hung_at != kNever && hung_at <= clock_.Now()) return DeviceState::kHung;
  return slow_ ? DeviceState::kSlow : DeviceState::kHealthy;
}

Instant DeviceWatch::HungAtLocked() const {
  Instant earliest = kNever;
  for (const auto& call : calls_) {
    if (call->abandoned) earliest = std::min(earliest, call->start + options_.timeout);
  }
  return earliest;
}

bool DeviceWatch::IsExcused() const {
  return clock_.Now() < std::max(tolerated_until_, starting_until_);
}

bool DeviceWatch::IsRefused() const {
  const DeviceState state = StateLocked();
  if (state != DeviceState::kSlow) return state == DeviceState::kHung;
  return current_supervisor == nullptr || !current_supervisor->insists();
}

void DeviceWatch::Judge(const Comparison& comparison) {
  const MutexLock lock(mutex_);
  if (!comparison.peers_waited) return JudgeAlone(comparison.waited, comparison.bytes);
  const bool was_late = comparison.abandoned && comparison.waited > 2 * *comparison.peers_waited;
  if (was_late && clock_.Now() >= tolerated_until_ && !std::exchange(slow_, true)) NotifyAll();
  if (IsExcused()) return;
  const auto add_excess = [&](Duration& total, Duration allowance) {
    const Duration excess = comparison.waited - std::max(2 * *comparison.peers_waited, allowance);
    total = std::max(total + excess, Duration::zero());
    // The total may stem from earlier work that had more patience.
    return excess > Duration::zero() && total >= comparison.patience;
  };
  if (add_excess(lagging_by_, TransferTime(comparison.bytes, kLaggingBytesPerSecond))) {
    lagging_by_ = {};
    lagging_until_ = clock_.Now() + kLaggingPeriod;
  }
  const bool far_behind =
      add_excess(slow_by_, kSeekAllowance + TransferTime(comparison.bytes, kSlowBytesPerSecond));
  if (far_behind && !std::exchange(slow_, true)) NotifyAll();
}

DeviceState DeviceWatch::state() const {
  const MutexLock lock(mutex_);
  return StateLocked();
}

Instant DeviceWatch::hung_at() const {
  const MutexLock lock(mutex_);
  return HungAtLocked();
}

bool DeviceWatch::is_lagging() const {
  const MutexLock lock(mutex_);
  return clock_.Now() < lagging_until_;
}

bool DeviceWatch::is_tolerated() const {
  const MutexLock lock(mutex_);
  return clock_.Now() < tolerated_until_;
}

void DeviceWatch::MarkSlow() {
  const MutexLock lock(mutex_);
  if (!std::exchange(slow_, true)) NotifyAll();
}

void DeviceWatch::Reinstate() {
  const MutexLock lock(mutex_);
  slow_ = false;
  slow_by_ = slow_alone_by_ = {};
}

void DeviceWatch::Tolerate(Duration duration) {
  const MutexLock lock(mutex_);
  tolerated_until_ = clock_.Now() + duration;
}

void DeviceWatch::NoteSpinning() {
  const MutexLock lock(mutex_);
  spinning_until_ = clock_.Now() + kShortestStandbyTimer;
  starting_until_ = {};
}

void DeviceWatch::Disconnect() {
  const MutexLock lock(mutex_);
  connected_ = false;
}

}  // namespace archivefs
