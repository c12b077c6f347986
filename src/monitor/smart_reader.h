// Asks disks for their SMART health while they spin for some other reason.
#pragma once

#include <map>
#include <stop_token>
#include <vector>

#include "pool/pool.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

// Not thread-safe. Never wakes a disk, nor restarts its idle time.
class SmartReader {
 public:
  static constexpr Duration kTimeLimit = 30s;  // For one run of smartctl.
  static constexpr Duration kRetry = 1h;       // After no reading, unless the interval is shorter.

  // The reason of the pool's activity that lasts while a disk is held for smartctl.
  static constexpr const char* kActivity = "smartctl";

  explicit SmartReader(Pool& pool, SystemRoots roots = {})
      : pool_(pool), roots_(std::move(roots)) {}

  // Reads each disk that is due and spinning, and notes the reading in the catalog. Returns when
  // the next is due: now or earlier if one is asleep, and kNever if smartctl is off or not
  // installed.
  Instant ReadDueDisks(const std::stop_token& stop);

 private:
  struct Candidate {
    DiskId id{};
    Slot slot = 0;
    Instant due;
  };

  std::vector<Candidate> Candidates() const;
  Instant Read(const Candidate& disk, const std::string& program, const std::stop_token& stop);
  CommandLine CommandFor(const Config& config, Slot slot) const;  // Empty if it has no device.

  Pool& pool_;
  const SystemRoots roots_;
  std::map<DiskId, Instant> next_try_;
  std::map<DiskId, std::string> complaints_;  // The last that was logged.
};

}  // namespace archivefs
