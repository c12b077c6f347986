#pragma once

#include <array>
#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>

#include "base/device_watch.h"
#include "base/env.h"
#include "base/mutex.h"
#include "cache/deadlines/mirror_deadlines.h"

namespace archivefs {

// Each kind of call is judged apart, so that quick calls of one kind do not hide slow ones of
// another. kSync stands for all calls that may rightly take seconds.
enum class CallKind { kLookup, kChange, kSync };

// Runs the calls to one cache directory on other threads, and keeps track of how they fare. Each
// call keeps this object alive, so make it with std::make_shared. Thread-safe.
class MirrorDevice final : public Executor, public std::enable_shared_from_this<MirrorDevice> {
 public:
  // Fails the calls that this thread makes through env() once their delays add up to patience().
  class CrawlGuard;

  MirrorDevice(Env& base, const MirrorDeadlines& deadlines);

  Clock& clock() const { return *deadlines_.clock; }
  Duration timeout() const { return deadlines_.timeout; }
  // How long a call may go on after a peer has answered.
  Duration patience() const;

  // For calls that no peer makes at the same time. They fail with kTimedOut after timeout().
  Env& env() const { return env_ ? *env_ : base_; }
  Result<std::unique_ptr<FileLock>> Lock(const Path& path);
  bool has_timed_out() const;  // In a call through env() or Lock, which may still take effect.

  void Post(std::function<void()> call) override;
  // Runs `task` once no call is in progress. Such tasks run in order, and share one thread.
  void Defer(std::function<void()> task);
  bool AwaitIdle(Duration limit);  // Returns whether no call is in progress.

  // Counts the posted calls for which nobody waits any more.
  void CountAbandoned(int change);
  Instant abandoned_since() const;  // It is kNever while there are none.

  // Notes that a call, which has just returned, took `excess` longer than it should have. That may
  // be negative. Returns whether the directory has now fallen too far behind.
  bool FallsBehind(CallKind kind, Duration excess);

 private:
  struct Lag {
    Duration total{};
    Instant counted_until{};
  };

  void FinishCall();

  Env& base_;
  const MirrorDeadlines deadlines_;
  std::shared_ptr<DeviceWatch> watch_;  // This and env_ are null if there are no deadlines.
  std::unique_ptr<Env> env_;

  mutable Mutex mutex_;
  std::condition_variable_any idle_;
  size_t running_ GUARDED_BY(mutex_) = 0;
  std::deque<std::function<void()>> deferred_ GUARDED_BY(mutex_);
  int abandoned_ GUARDED_BY(mutex_) = 0;
  Instant abandoned_since_ GUARDED_BY(mutex_){};
  std::array<Lag, 3> lags_ GUARDED_BY(mutex_);  // By CallKind.
};

class MirrorDevice::CrawlGuard final : public DeviceWatch::Supervisor {
 public:
  explicit CrawlGuard(MirrorDevice& device);
  CrawlGuard(const CrawlGuard&) = delete;
  ~CrawlGuard() override { Install(outer_); }

  bool insists() const override { return false; }
  Duration TimeLeft(Duration waited, Duration /*timeout*/) const override {
    return patience_ - behind_ - waited;
  }
  void NoteCall(DeviceWatch& device, Duration waited, uint64_t bytes, bool abandoned) override;

 private:
  const Duration patience_;
  Supervisor* const outer_;
  Duration behind_{};
};

// How much longer than its peer a sound device may take over a call, other than a sync, that moves
// `bytes`. A hard disk that mirrors an SSD stays within this on average.
Duration CallAllowance(uint64_t bytes);

// Says what is wrong with a directory in which a call has failed with `error`.
std::string DescribeProblem(const Error& error);

}  // namespace archivefs
