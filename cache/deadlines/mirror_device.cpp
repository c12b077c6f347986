#include "cache/deadlines/mirror_device.h"

#include <algorithm>
#include <utility>

#include "base/deadline_env.h"
#include "base/peer_round.h"

namespace archivefs {
namespace {

constexpr Duration kAllowanceForEachCall = 25ms;
constexpr uint64_t kSlowestMirrorBytesPerSecond = 8 * kMiB;
constexpr Duration kLagMemory = 5min;

}  // namespace

MirrorDevice::MirrorDevice(Env& base, const MirrorDeadlines& deadlines)
    : base_(base), deadlines_(deadlines) {
  if (deadlines.executor == nullptr) return;
  // The watch posts its calls here, so that Defer waits for them too.
  watch_ = std::make_shared<DeviceWatch>(clock(), *this,
                                         DeviceWatch::Options{"its disk", deadlines.timeout});
  env_ = MakeDeadlineEnv(base, watch_);
}

Duration MirrorDevice::patience() const { return std::min(PeerRound::kWritePatience, timeout()); }

// A lock from env() would call this object when it is released, and Defer may keep it for longer
// than that is possible.
Result<std::unique_ptr<FileLock>> MirrorDevice::Lock(const Path& path) {
  if (!watch_) return base_.Lock(path);
  const auto lock = std::make_shared<Result<std::unique_ptr<FileLock>>>();
  TRY(watch_->Run([lock, base = &base_, path] { *lock = base->Lock(path); }));
  return std::move(*lock);
}

bool MirrorDevice::has_timed_out() const {
  return watch_ && (watch_->hung_at() != kNever || watch_->state() != DeviceState::kHealthy);
}

void MirrorDevice::Post(std::function<void()> call) {
  {
    const MutexLock lock(mutex_);
    ++running_;
  }
  auto task = [self = shared_from_this(), call = std::move(call)]() mutable {
    if (call) call();
    call = nullptr;  // This may close a file, which counts as part of the call.
    self->FinishCall();
  };
  if (deadlines_.executor == nullptr) return task();
  deadlines_.executor->Post(std::move(task));
}

void MirrorDevice::FinishCall() {
  MutexLock lock(mutex_);
  while (running_ == 1 && !deferred_.empty()) {
    std::function<void()>& task = deferred_.front();
    lock.unlock();
    task();
    task = nullptr;
    lock.lock();
    deferred_.pop_front();
  }
  if (--running_ == 0) idle_.notify_all();
}

void MirrorDevice::Defer(std::function<void()> task) {
  {
    const MutexLock lock(mutex_);
    deferred_.push_back(std::move(task));
    if (running_ > 0) return;
  }
  Post(nullptr);
}

bool MirrorDevice::AwaitIdle(Duration limit) {
  MutexLock lock(mutex_);
  return clock().WaitUntil(idle_, lock, clock().Now() + limit, {}, [this] {
    mutex_.AssertHeld();
    return running_ == 0;
  });
}

void MirrorDevice::CountAbandoned(int change) {
  const MutexLock lock(mutex_);
  if (abandoned_ <= 0) abandoned_since_ = clock().Now();
  abandoned_ += change;
}

Instant MirrorDevice::abandoned_since() const {
  const MutexLock lock(mutex_);
  return abandoned_ > 0 ? abandoned_since_ : kNever;
}

bool MirrorDevice::FallsBehind(CallKind kind, Duration excess) {
  const MutexLock lock(mutex_);
  Lag& lag = lags_.at(static_cast<size_t>(kind));
  if (excess > Duration::zero()) {
    const Instant now = clock().Now();
    const Duration uncounted = now - std::exchange(lag.counted_until, now);
    if (uncounted > kLagMemory) lag.total = {};
    // One delay that holds up many calls counts once. It never suffices alone, since the whole
    // machine may have paused.
    excess = std::min({excess, uncounted, patience() / 2});
  }
  // Nor does one quick call make up for a long delay.
  lag.total = std::max(lag.total + std::max(excess, -patience() / 20), Duration::zero());
  return lag.total >= patience();
}

MirrorDevice::CrawlGuard::CrawlGuard(MirrorDevice& device)
    : patience_(device.patience()), outer_(Install(this)) {
  if (device.watch_) device.watch_->NoteSpinning();  // A cache disk is always on.
}

void MirrorDevice::CrawlGuard::NoteCall(DeviceWatch& /*device*/, Duration waited, uint64_t bytes,
                                        bool /*abandoned*/) {
  behind_ = std::max(behind_ + waited - CallAllowance(bytes), Duration::zero());
}

Duration CallAllowance(uint64_t bytes) {
  return kAllowanceForEachCall +
         std::chrono::microseconds(bytes * 1'000'000 / kSlowestMirrorBytesPerSecond);
}

std::string DescribeProblem(const Error& error) {
  return (error.code == Code::kTimedOut ? "it is hung or slow: " : "") + error.message;
}

}  // namespace archivefs
