#pragma once

#include <map>
#include <stop_token>
#include <vector>

#include "pool/pool.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

// Reads the SMART health of disks while they spin for some other reason. It never wakes a disk, nor
// restarts its idle time. Not thread-safe.
class SmartReader {
 public:
  static constexpr Duration kTimeLimit = 30s;  // For one run of smartctl.
  // After a failed reading, or `smart_interval` if that is shorter.
  static constexpr Duration kRetry = 1h;

  // The Activity::reason that is listed while a disk is leased for smartctl.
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
  std::shared_ptr<const Config> config_;  // The one under which `next_try_` was worked out.
  std::map<DiskId, Instant> next_try_;
  std::map<DiskId, std::string> last_errors_;  // The last error logged for each disk.
};

}  // namespace archivefs
