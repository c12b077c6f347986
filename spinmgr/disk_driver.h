// Wraps one disk's DiskPower for SpinManager. It verifies each stop and logs failures.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/power.h"
#include "spinmgr/device/power_factory.h"
#include "spinmgr/sched/disk_states.h"

namespace archivefs {

// Only one of Start, Stop and Query may run at a time. The other methods may be called from any
// thread meanwhile.
class DiskDriver {
 public:
  // If `make_power` is empty, the driver uses MakeDiskPower.
  DiskDriver(const Config& config, Slot slot, const DiskPowerFactory& make_power, Clock& clock);

  Status Start(const std::stop_token& stop);
  Status Stop(const std::stop_token& stop, const std::stop_token& wanted);
  PowerState Query(const std::stop_token& stop);

  // Whether the running Start, Stop or Query has gone for too long without a sign of progress.
  bool IsStuck() const;

  Status CheckUnmounted() const { return power_->CheckUnmounted(); }

  bool HasAppeared(const std::stop_token& stop) const { return power_->HasAppeared(stop); }
  bool IsIn(size_t domain) const { return std::ranges::count(domains_, domain) > 0; }

  DiskSetup Setup(PowerState last_known) const;

  // Whether `config` has the same disk in this slot.
  bool Matches(const Config& config, Slot slot) const;

  // Whether the configured method could not be used, so that the disk always spins.
  bool fell_back() const { return method_ == PowerMethod::kNone && configured_ != method_; }

  const std::string& name() const { return name_; }  // Already passed through Printable.
  const Path& path() const { return path_; }
  PowerMethod method() const { return method_; }
  std::string note() const;

 private:
  Status Report(std::string_view action, Status result);
  void EndCommand();

  Clock& clock_;
  const std::unique_ptr<DiskPower> power_;
  const std::string name_;
  const Path path_;
  const std::vector<size_t> domains_;
  const PowerMethod configured_;
  const PowerMethod method_;
  const Duration start_timeout_;
  std::string last_failure_;
  std::atomic<Instant> command_due_ = kNever;  // When the running command should have ended.

  mutable Mutex mutex_;
  std::string note_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
