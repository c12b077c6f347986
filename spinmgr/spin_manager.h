// Drives the scheduler against real time and real disks, and hands out leases.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/executor.h"
#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/enclosure_switch.h"
#include "spinmgr/device/power.h"
#include "spinmgr/device/power_factory.h"
#include "spinmgr/sched/job.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// While it lives, its ready disks keep spinning. It is the only way to reach a data disk. Several
// leases on a disk can be out at once. Close every file on the disks before it ends.
class Lease {
 public:
  virtual ~Lease() = default;

  // The job's disks, less those that failed to start or are past `start_timeout`.
  virtual const std::vector<Slot>& ready() const = 0;

  // True once other jobs have waited long enough for these disks to stop. Long work asks between
  // steps, and then ends the lease and queues again.
  virtual bool ShouldYield() = 0;
};

struct DiskPowerStatus {
  PowerState state = PowerState::kUnknown;
  PowerMethod method = PowerMethod::kNone;
  std::string note;  // From the back end.
  std::string
      problem;  // Why its last start or stop failed, or its enclosure's switch; empty if it worked.
  bool unpowered = false;  // Its enclosure's last `power_on` failed.
};

// Thread-safe. Callbacks run with no lock of the manager's held, and may call it.
class SpinManager {
 public:
  using PowerFactory = DiskPowerFactory;
  using Granted = std::function<void(Result<std::unique_ptr<Lease>>)>;

  struct Options {
    PowerFactory make_power;
    EnclosureSwitch switch_enclosure;  // If empty, RunEnclosureHook.
    // By slot: the state that the last process left each disk in. It stands in for a query where
    // the back end has none. Slots past its end are unknown.
    std::vector<PowerState> last_known;
    // By slot: when earlier processes started each disk, oldest first. These count against
    // `daily_spin_ups`.
    std::vector<std::vector<Instant>> spin_ups;
    // Without the thread, timers fire only in Tick and while Acquire or SleepNow waits.
    bool timer_thread = true;
    // Called once for each wake-up, with the disks that it starts.
    std::function<void(const std::vector<Slot>&, const WakeCause&)> on_wake;
    // Called after a disk has become active or gone to standby.
    std::function<void(Slot, PowerState)> on_change;
  };

  // Wakes nothing. Queries the disks in the background, and stops those that break a limit before
  // it starts any. The clock and the executor must outlive the manager, as must the manager its
  // leases.
  static std::unique_ptr<SpinManager> Create(const Config& config, Clock& clock, Executor& executor,
                                             Options options);

  virtual ~SpinManager() = default;

  // Queues a job. `granted` runs once, on the executor, when each of its disks is ready or given up
  // on. It may get kTimedOut, kQueueFull for a full queue, kInvalid if the limits can never allow
  // the job, or kCancelled after Shutdown or a request on `stop`.
  virtual void Submit(JobRequest request, std::stop_token stop, Granted granted) = 0;

  // Submit, and wait.
  virtual Result<std::unique_ptr<Lease>> Acquire(JobRequest request, std::stop_token stop) = 0;

  // A lease on those of `slots` that are spinning now and that no queued job is waiting to have
  // stopped. Null if there are none. Never wakes a disk. Its end does not restart the idle time
  // unless `counts_as_use`.
  virtual std::unique_ptr<Lease> TryAcquire(std::span<const Slot> slots, bool counts_as_use) = 0;

  // Keeps these disks from stopping, in place of the last such list. Starts none. They must fit
  // within the limits, and leave room for any one group.
  virtual void SetDuty(std::span<const Slot> slots) = 0;

  // Puts every disk that is not on duty and that no job holds or waits for into standby, and waits
  // for that. Fails, naming the disks, if some would not stop.
  virtual Status SleepNow(std::stop_token stop) = 0;

  // By slot. Touches no disk.
  virtual std::vector<DiskPowerStatus> Disks() = 0;

  // Waits, briefly, until the first query of each disk has answered.
  virtual void AwaitFirstQuery() = 0;

  // Takes on a configuration that has the old slots, perhaps with new paths, and perhaps more.
  virtual void Reconfigure(const Config& config) = 0;

  // Fires the timers that are due.
  virtual void Tick() = 0;

  // Cancels queued jobs and power commands in progress, and refuses new jobs. Leaves the disks as
  // they are. The destructor calls it, and waits for callbacks that are still running.
  virtual void Shutdown() = 0;
};

}  // namespace archivefs
