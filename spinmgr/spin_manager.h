// Runs the Scheduler (spinmgr/sched) against real time and real disks (spinmgr/device), and hands
// out leases.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

#include "base/clock.h"
#include "base/executor.h"
#include "base/ids.h"
#include "base/mutex.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/enclosure_switch.h"
#include "spinmgr/device/power.h"
#include "spinmgr/device/power_factory.h"
#include "spinmgr/sched/decisions.h"
#include "spinmgr/sched/job.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

class DiskDriver;
class Scheduler;
class SpinManager;

// Keeps its ready disks spinning for as long as it exists. No code may touch a data disk without a
// lease, and a disk can have several leases at once. Close every file on the disks before
// destroying the lease.
class Lease {
 public:
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease();

  // The job's disks, except those that failed to start or took longer than `start_timeout`.
  const std::vector<Slot>& ready() const { return ready_; }

  // Returns true once other jobs have waited long enough for these disks to stop. Long work calls
  // this between steps, and on true ends the lease and acquires a new one.
  bool ShouldYield();

 private:
  friend class SpinManager;

  Lease(SpinManager& manager, JobId id, std::vector<Slot> ready);

  SpinManager& manager_;
  const JobId id_;
  const std::vector<Slot> ready_;
};

struct DiskPowerStatus {
  PowerState state = PowerState::kUnknown;
  PowerMethod method = PowerMethod::kNone;
  std::string note;  // See DiskPower::note.
  // Why the disk's last start or stop failed, or the last switching of its enclosure. Empty if they
  // worked.
  std::string problem;
  bool unpowered = false;  // The last `power_on` of the disk's enclosure failed.
};

// Thread-safe. The callbacks in Options run with none of the manager's locks held, and may call the
// manager.
class SpinManager {
 public:
  using PowerFactory = DiskPowerFactory;

  struct Options {
    PowerFactory make_power;           // If empty, the manager uses MakeDiskPower.
    EnclosureSwitch switch_enclosure;  // If empty, the manager uses RunEnclosureHook.
    // By slot: the state that the last process left each disk in. It is used for a disk whose back
    // end cannot query it. Slots past the end of the vector are unknown.
    std::vector<PowerState> last_known;
    // By slot: when earlier processes started each disk, oldest first. These starts count against
    // `daily_spin_ups`.
    std::vector<std::vector<Instant>> spin_ups;
    // By slot: whether earlier processes found the disk absent or dead. A failed start of such a
    // disk is not repeated within one wake-up.
    std::vector<bool> absent;
    // If false, the manager starts no thread. Power commands and callbacks then run on the
    // executor, and timers fire only in Tick and while a call waits.
    bool timer_thread = true;
    // Called once for each wake-up, with the disks that it starts.
    std::function<void(const std::vector<Slot>&, const WakeCause&)> on_wake;
    // Called after a disk has become active, gone to standby or lost its power.
    std::function<void(Slot, PowerState)> on_change;
  };

  // Wakes no disk. The manager queries the disks in the background, and stops those that break a
  // limit before it starts any. `clock` and `executor` must outlive the manager, and the manager
  // must outlive its leases. Fails if it cannot start its threads.
  static Result<std::unique_ptr<SpinManager>> Create(const Config& config, Clock& clock,
                                                     Executor& executor, Options options);

  SpinManager(const SpinManager&) = delete;
  SpinManager& operator=(const SpinManager&) = delete;

  // Calls Shutdown, and waits for the commands, callbacks and calls to Acquire that are still
  // running.
  ~SpinManager();

  // Queues a job, and waits until each of its disks is ready or has been given up on. Fails with
  // kTimedOut at the request's deadline, kQueueFull if too many jobs wait, kInvalid if the limits
  // can never allow the job, or kCancelled after Shutdown or a request on `stop`.
  Result<std::unique_ptr<Lease>> Acquire(JobRequest request, const std::stop_token& stop)
      EXCLUDES(mutex_);

  // Returns a lease on those of `slots` that are spinning now and that no queued job is waiting to
  // have stopped, or null if there are none. Never wakes a disk. The end of the lease restarts the
  // disks' idle time only if `counts_as_use`.
  std::unique_ptr<Lease> TryAcquire(std::span<const Slot> slots, bool counts_as_use)
      EXCLUDES(mutex_);

  // Replaces the set of disks on duty, which are never stopped. Starts no disk. The disks must fit
  // within the limits, and leave room for any one group.
  void SetDuty(std::span<const Slot> slots) EXCLUDES(mutex_);

  // Puts every disk that is not on duty and that no job holds or waits for into standby, and waits
  // for that. Fails, naming the disks, if some would not stop or do not answer.
  Status SleepNow(const std::stop_token& stop) EXCLUDES(mutex_);

  // Returns the last known status of each disk, by slot. Touches no disk.
  std::vector<DiskPowerStatus> Disks() EXCLUDES(mutex_);

  // Waits, for a few seconds at most, until each disk has answered its first query.
  void AwaitFirstQuery() EXCLUDES(mutex_);

  // Switches to `given`. It may change the paths of slots, add slots, and withdraw the last ones,
  // whose disks are then left as they are. Lower limits hold for every later start, and disks that
  // exceed them are stopped once their leases end.
  void Reconfigure(const Config& given) EXCLUDES(reconfigure_mutex_, mutex_);

  // Fires the timers that are due.
  void Tick() EXCLUDES(mutex_);

  // Cancels queued jobs and power commands in progress, and refuses new jobs. Leaves the disks as
  // they are.
  void Shutdown() EXCLUDES(mutex_);

 private:
  friend class Lease;

  SpinManager(const Config& config, Clock& clock, Executor& executor, Options options);

  Status Start() EXCLUDES(mutex_);
  void Release(JobId id) EXCLUDES(mutex_);
  bool ShouldYield(JobId id) EXCLUDES(mutex_);

  void QueueDecisions() REQUIRES(mutex_);
  void Answer(JobId id, Result<std::vector<Slot>> answer) REQUIRES(mutex_);
  void EndActivity() REQUIRES(mutex_);

  // These two release `mutex_` while they post tasks or wait.
  void Dispatch(bool ignore_depth_limit = false) REQUIRES(mutex_);
  bool Await(MutexLock& lock, Instant deadline, const std::stop_token& stop,
             const std::function<bool()>& done) REQUIRES(mutex_);

  void DeliverNotifications() EXCLUDES(mutex_);
  void Execute(Decisions::Command command, DiskDriver& disk, const std::stop_token& wanted)
      EXCLUDES(mutex_);
  void Execute(Decisions::Switch command) EXCLUDES(mutex_);
  void RunTimers() EXCLUDES(mutex_);

  Clock& clock_;
  Executor& executor_;
  const Options options_;
  std::atomic<uint64_t> last_job_ = 0;
  std::stop_source shutdown_;
  // Lets one Reconfigure at a time build its drivers, which it does without `mutex_`.
  Mutex reconfigure_mutex_;

  Mutex mutex_;
  std::condition_variable_any progress_;     // Wakes Await and the destructor.
  std::condition_variable_any timer_moved_;  // Wakes the timer thread for an earlier deadline.
  std::unique_ptr<Scheduler> scheduler_ GUARDED_BY(mutex_);
  std::shared_ptr<const Config> config_ GUARDED_BY(mutex_);
  size_t slots_ GUARDED_BY(mutex_);  // The slots of `config_` from this one on have been withdrawn.
  std::vector<std::shared_ptr<DiskDriver>> drivers_ GUARDED_BY(mutex_);  // By slot.
  // The drivers of replaced disks, which may still be mounted in their enclosures.
  std::vector<std::shared_ptr<DiskDriver>> former_drivers_ GUARDED_BY(mutex_);
  // By slot: the source of the `wanted` token that the disk's latest command was given.
  std::map<Slot, std::stop_source> wanted_sources_ GUARDED_BY(mutex_);
  // The ready disks or the refusal of each job, until its call to Acquire takes them.
  std::unordered_map<JobId, Result<std::vector<Slot>>> answers_ GUARDED_BY(mutex_);
  // The tasks that Dispatch has yet to post.
  std::deque<std::function<void()>> tasks_ GUARDED_BY(mutex_);
  // The pending calls to on_wake and on_change, in order, and the thread that is making them.
  std::deque<std::function<void()>> notifications_ GUARDED_BY(mutex_);
  std::thread::id notifier_ GUARDED_BY(mutex_);
  // The number of tasks and calls that the destructor must wait for.
  size_t activities_ GUARDED_BY(mutex_) = 0;
  Instant timer_set_for_ GUARDED_BY(mutex_) = kNever;
  bool shut_down_ GUARDED_BY(mutex_) = false;

  // Tasks run on threads of their own, since all of the executor's threads may be waiting in
  // Acquire.
  std::optional<ThreadPool> command_threads_;
  std::jthread timer_thread_;
};

}  // namespace archivefs
