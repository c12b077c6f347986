// A pool on fake files, time and power, with a monitor, for one thread.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "control/verbs.h"
#include "monitor/monitor.h"
#include "support/fake_clock.h"
#include "support/fake_env.h"
#include "support/result_matchers.h"

namespace archivefs {

struct RigShape {
  size_t disks = 3;  // d1 at /disks/1, and so on.
  uint64_t disk_size = 64 * kMiB;
  std::string pool_keys = "data = 2\nparity = 1\ngroup_size = 3";
  std::string power_keys;
  std::string monitor_keys = "smartctl = []";
  std::string tables;  // More of the configuration.
  std::function<std::string(size_t)> disk_keys = [](size_t n) {
    return fmt::format("name = 'd{}'", n);
  };
  Path proc = "/proc";  // See Platform::proc.
};

// Groups of six disks, whose blobs have four data and two parity shards.
inline RigShape FourPlusTwo(size_t groups = 1) {
  return {.disks = 6 * groups, .pool_keys = "data = 4\nparity = 2\ngroup_size = 6"};
}

// It starts with its disks asleep. A test fails if one is reached while it sleeps.
class MonitorRig {
 public:
  explicit MonitorRig(const RigShape& shape = {});
  ~MonitorRig();

  Pool& pool() { return *pool_; }
  void Close();
  void Open();
  void EditConfig(const std::string& from, const std::string& to);  // For the next Open.

  void Pass(Duration time, Duration step = 5s);  // With the pool's and the monitor's work.
  InodeId Put(const std::string& name, size_t size);
  void MakeCold();                                            // flush, evict and sleep.
  void PutCold(const std::string& name, size_t size = kMiB);  // In a blob of its own.
  Json Run(const std::string& verb, const Json& arguments = Json::object());
  void Unplug(size_t disk);
  void Replug(size_t disk);
  void DamageAShard(size_t disk, size_t nth = 0);
  std::vector<size_t> DisksOf(const std::string& file);  // The numbers of those that hold it.

  FakeEnv env;
  FakeClock clock;
  std::vector<PowerState> power;  // By slot.
  std::vector<Notice> notices;    // All that were sent, or tried.
  Status outcome_of_sending;

 private:
  class Motor;

  Platform platform();

  InlineExecutor executor_;
  const Path proc_;
  Config config_;
  std::unique_ptr<Pool> pool_;
  std::unique_ptr<Monitor> monitor_;
};

}  // namespace archivefs
