// Wraps one disk's DiskPower for SpinManager. It verifies each stop and logs failures.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <stop_token>
#include <string>

#include <set>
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
  void SetCache(const std::vector<Path>& cache) { power_->SetCache(cache); }

  bool HasAppeared(const std::stop_token& stop) const { return power_->HasAppeared(stop); }
  bool IsIn(size_t domain) const { return settings_.enclosures.contains(domain); }

  DiskSetup Setup(PowerState last_known) const;

  // Whether a driver made from `config` for this slot would be the same as this one.
  bool Matches(const Config& config, Slot slot) const;
  // Takes over what an earlier driver of the same disk knows, which may still be running a command.
  // Call it before any other method.
  void Succeed(const DiskDriver& earlier) { started_ = earlier.started_; }

  // Whether the configured method could not be used, so that the disk always spins.
  bool fell_back() const { return method_ == PowerMethod::kNone && configured_ != method_; }

  const std::string& name() const { return name_; }  // Already passed through Printable.
  const Path& path() const { return path_; }
  PowerMethod method() const { return method_; }
  std::string note() const;

 private:
  // The parts of the configuration that the back end has copied.
  struct Settings {
    Settings(const Config& config, Slot slot);
    bool operator==(const Settings&) const = default;

    std::set<size_t> enclosures;
    std::vector<CommandLine> commands;
    std::vector<Path> cache;
    Duration start_timeout{};
    Duration spin_up_time{};
  };

  Status Report(std::string_view action, Status result);
  void EndCommand();

  Clock& clock_;
  const std::unique_ptr<DiskPower> power_;
  const std::string name_;
  const Path path_;
  const Settings settings_;
  const PowerMethod configured_;
  const PowerMethod method_;
  // Whether the disk has been started since its last stop.
  std::shared_ptr<std::atomic<bool>> started_ = std::make_shared<std::atomic<bool>>(false);
  std::string last_failure_;
  std::atomic<Instant> command_due_ = kNever;  // When the running command should have ended.

  mutable Mutex mutex_;
  std::string note_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
