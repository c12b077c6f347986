// Puts a deadline on system calls that a failing device can block for ever.
#pragma once

#include <condition_variable>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/executor.h"
#include "base/mutex.h"
#include "base/result.h"

namespace archivefs {

enum class DeviceState {
  kHealthy,
  kSlow,  // It has fallen far behind its peers, or has answered only after the timeout.
  kHung,  // A call has been waiting for longer than the timeout.
};

// Runs each call to one device on another thread, and *abandons* the call if it takes too long: the
// caller gets kTimedOut, and the call goes on by itself. Thread-safe.
//
// No new call starts while an abandoned one is running. So an abandoned write that lands late
// cannot overtake a later one, and the stuck threads are no more than the calls that were in
// progress when the device stopped.
class DeviceWatch : public std::enable_shared_from_this<DeviceWatch> {
 public:
  // Follows the calls that one thread makes, and can give up on them before the timeout. PeerRound
  // implements this. It is called with the watch's lock held.
  class Supervisor {
   public:
    // Makes `supervisor`, which may be null, the calling thread's. Returns the one before.
    static Supervisor* Install(Supervisor* supervisor);

    virtual ~Supervisor() = default;
    // Whether the caller has no other source, so that even a slow device is to be waited for.
    virtual bool insists() const = 0;
    // How much longer to wait for a call before asking again. Zero means to abandon it.
    virtual Duration TimeLeft(Duration waited, Duration timeout) const = 0;
    virtual void NoteCall(DeviceWatch& device, Duration waited, uint64_t bytes, bool abandoned) = 0;
  };

  struct Options {
    std::string name;  // For error messages.
    Duration timeout{};
    // Told that state() or hung_at() may have changed. It runs under the watch's lock.
    std::function<void()> on_change;
  };

  // A pool of threads that is never destroyed, so that nothing ever waits for a stuck one.
  static Executor& SharedExecutor();

  // Make it with std::make_shared. `clock` and `executor` must outlive every abandoned call.
  DeviceWatch(Clock& clock, Executor& executor, Options options)
      : clock_(clock), executor_(executor), options_(std::move(options)) {}

  // Runs `call`, which moves `bytes` and must own all that it uses. Fails with kTimedOut if the
  // call is abandoned. Fails so at once, without running it, if the device is hung, or if it is
  // slow and the thread's Supervisor does not insist.
  Status Run(std::function<void()> call, uint64_t bytes = 0);
  // Reports a read that the page cache has served, and that did not need Run.
  void NoteCachedRead(uint64_t bytes);
  // Destroys an object whose destructor calls the device. If the device is in trouble, that happens
  // after this has returned.
  void Dispose(std::shared_ptr<void> object);

  DeviceState state() const;
  // When the device will count as hung unless its abandoned calls return. kNever if it has none.
  Instant hung_at() const;
  // Whether it has lately held up reads, without being slow enough for kSlow.
  bool is_lagging() const;
  bool is_tolerated() const;
  Duration timeout() const { return options_.timeout; }

  // How the device did in some work that it shared with peers.
  struct Comparison {
    Duration waited{};
    uint64_t bytes = 0;
    bool abandoned = false;
    std::optional<Duration> peers_waited;  // The median, if any peer has answered.
    Duration patience{};  // How far the device may fall behind, over many comparisons.
  };
  void Judge(const Comparison& comparison);

  void MarkSlow();
  // Ends kSlow, and forgets how far the device has fallen behind.
  void Reinstate();
  // For this long, only the timeout applies to the device.
  void Tolerate(Duration duration);
  // Says that the disk is known to spin. After a long pause the watch otherwise allows for a
  // spin-up, since a disk may stop by its own timer.
  void NoteSpinning();
  // Ends the calls of `on_change`.
  void Disconnect();

 private:
  struct Call {
    std::function<void()> function;
    Instant start;
    std::condition_variable_any finished;
    bool done = false;
    bool abandoned = false;
  };

  DeviceState StateLocked() const REQUIRES(mutex_);
  Instant HungAtLocked() const REQUIRES(mutex_);
  bool IsExcused() const REQUIRES(mutex_);
  bool IsRefused() const REQUIRES(mutex_);
  bool Await(MutexLock& lock, std::condition_variable_any& signal, Instant start,
             const std::function<bool()>& ready) REQUIRES(mutex_);
  bool Execute(MutexLock& lock, std::function<void()> function, Instant start) REQUIRES(mutex_);
  // Releases mutex_ while it posts the call.
  void Post(const std::shared_ptr<Call>& call) REQUIRES(mutex_);
  void Work(const std::shared_ptr<Call>& call);
  void NoteCall(Duration waited, uint64_t bytes, bool abandoned) REQUIRES(mutex_);
  void JudgeAlone(Duration waited, uint64_t bytes) REQUIRES(mutex_);
  void NotifyAll() REQUIRES(mutex_);

  Clock& clock_;
  Executor& executor_;
  const Options options_;

  mutable Mutex mutex_;
  std::condition_variable_any unblocked_;
  std::list<std::shared_ptr<Call>> calls_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<void>> disposed_ GUARDED_BY(mutex_);
  bool connected_ GUARDED_BY(mutex_) = true;
  bool slow_ GUARDED_BY(mutex_) = false;
  // How far the device has fallen behind, by the measures for kSlow and for is_lagging.
  Duration slow_by_ GUARDED_BY(mutex_){};
  Duration slow_alone_by_ GUARDED_BY(mutex_){};
  Duration lagging_by_ GUARDED_BY(mutex_){};
  Instant lagging_until_ GUARDED_BY(mutex_){};
  Instant tolerated_until_ GUARDED_BY(mutex_){};
  Instant spinning_until_ GUARDED_BY(mutex_){};  // The disk will not have stopped before this.
  Instant starting_until_ GUARDED_BY(mutex_){};
};

}  // namespace archivefs
