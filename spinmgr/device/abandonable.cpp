#include "spinmgr/device/abandonable.h"

#include <condition_variable>
#include <set>

#include "base/device_watch.h"
#include "base/mutex.h"
#include "base/text.h"

namespace archivefs {
namespace {

// The descriptions of the calls that have timed out and are still running.
struct StuckCalls {
  Mutex mutex;
  std::multiset<std::string> descriptions GUARDED_BY(mutex);
};

// It is never destroyed, because a stuck call may return while the process exits.
StuckCalls& AllStuckCalls() {
  static auto* const kCalls = new StuckCalls;
  return *kCalls;
}

// StuckCalls::mutex guards `stage`.
struct AbandonableCall {
  enum class Stage { kQueued, kWithdrawn, kRunning, kStuck, kFinished };

  void Run(const std::string& what, const std::function<void()>& function) {
    StuckCalls& stuck = AllStuckCalls();
    MutexLock lock(stuck.mutex);
    // A power command must not reach a disk after its caller has given up on it.
    if (stage == Stage::kWithdrawn) return;
    stage = Stage::kRunning;
    lock.unlock();
    function();
    lock.lock();
    if (stage == Stage::kStuck) stuck.descriptions.erase(stuck.descriptions.find(what));
    stage = Stage::kFinished;
    finished.notify_one();
  }

  Stage stage = Stage::kQueued;
  std::condition_variable_any finished;
};

}  // namespace

Status internal::RunAbandonable(const std::string& what, Duration limit,
                                const std::stop_token& stop, std::function<void()> call,
                                const std::function<bool()>& is_progressing) {
  using Stage = AbandonableCall::Stage;
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", what);
  Executor& executor = DeviceWatch::SharedExecutor();
  TRY(executor.EnsureThread());
  StuckCalls& stuck = AllStuckCalls();
  MutexLock lock(stuck.mutex);
  if (stuck.descriptions.contains(what)) {
    return Fail(Code::kTimedOut, "{} has not finished since an earlier try", what);
  }
  lock.unlock();
  const auto state = std::make_shared<AbandonableCall>();
  executor.Post([state, what, call = std::move(call)] { state->Run(what, call); });

  Clock& clock = Clock::System();
  const auto has_finished = [&] { return state->stage == Stage::kFinished; };
  lock.lock();
  for (bool waits = true; waits;) {
    if (clock.WaitUntil(state->finished, lock, clock.Now() + limit, stop, has_finished)) return {};
    lock.unlock();
    waits = !stop.stop_requested() && is_progressing && is_progressing();
    lock.lock();
  }
  if (has_finished()) return {};
  if (state->stage == Stage::kQueued) state->stage = Stage::kWithdrawn;
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", what);
  if (state->stage == Stage::kRunning) {
    state->stage = Stage::kStuck;
    stuck.descriptions.insert(what);
  }
  return Fail(Code::kTimedOut, "{} did not finish within {}", what, FormatDuration(limit));
}

}  // namespace archivefs
