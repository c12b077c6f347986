#include "spinmgr/device/quiet_power.h"

#include <cstdint>
#include <optional>
#include <sstream>
#include <utility>
#include <vector>

#include "base/log.h"
#include "base/text.h"

namespace archivefs {
namespace {

constexpr Duration kCounterPollInterval = 250ms;

struct SettleTimes {
  Duration quiet;
  Duration most;
};

// After a sync, XFS goes on writing from a worker that runs every 30 s.
SettleTimes SettleTimesFor(const std::string& type) {
  return type == "xfs" ? SettleTimes{35s, 150s} : SettleTimes{2s, 20s};
}

// A block device's `stat` file.
struct IoCounters {
  uint64_t requests = 0;  // Reads, writes, discards and flushes.
  uint64_t sectors_written = 0;
  uint64_t in_flight = 0;

  bool operator==(const IoCounters&) const = default;
};

std::optional<IoCounters> ReadIoCounters(const Path& path) {
  constexpr size_t kOldestFieldCount = 11;
  constexpr size_t kFieldCount = 17;
  std::istringstream text(ReadKernelFile(path));
  std::vector<uint64_t> fields;
  for (uint64_t field = 0; text >> field;) fields.push_back(field);
  if (fields.size() < kOldestFieldCount) return std::nullopt;
  fields.resize(kFieldCount);
  return IoCounters{.requests = fields[0] + fields[4] + fields[11] + fields[15],
                    .sectors_written = fields[6],
                    .in_flight = fields[8]};
}

class QuietPower final : public DiskPower {
 public:
  QuietPower(std::unique_ptr<DiskPower> power, DiskLocator locator, Clock& clock, Host& host)
      : power_(std::move(power)), locator_(std::move(locator)), clock_(clock), host_(host) {}

  Status Start(const std::stop_token& stop) override {
    TRY(power_->Start(stop));
    spinning_ = true;
    return {};
  }

  Status Stop(const std::stop_token& stop) override { return StopUnlessWanted(stop, {}); }

  Status StopUnlessWanted(const std::stop_token& stop, const std::stop_token& wanted) override {
    TRY(Quieten(stop, wanted));
    // Even a stop that fails may have stopped the disk.
    spinning_ = false;
    return power_->Stop(stop);
  }

  PowerState Query(const std::stop_token& stop) override {
    const PowerState state = power_->Query(stop);
    if (state != PowerState::kUnknown) spinning_ = state == PowerState::kActive;
    return state;
  }

  PowerMethod method() const override { return power_->method(); }
  std::string note() const override { return power_->note(); }

 private:
  Status Quieten(const std::stop_token& stop, const std::stop_token& wanted) {
    const Result<DiskLocation> location = locator_.Locate();
    if (!location || location->plain_directory) return {};
    // The disk may have gone to sleep by itself, and a sync would wake it. But a write that meets a
    // stopped disk aborts the file system's journal, so there the doubt goes the other way.
    const bool unknown = Query(stop) == PowerState::kUnknown;
    if (!spinning_ && !(unknown && method() == PowerMethod::kScsiStop)) return {};

    Status quiet = host_.SyncFileSystem(location->mount.point, stop);
    if (quiet.Is(Code::kCancelled) || quiet.Is(Code::kTimedOut)) return quiet;
    // A failing disk may never sync, and must still make room for the others.
    if (!quiet) LogWarning("{}", quiet.error().message);
    if (location->counters.empty()) return {};
    quiet = Settle(*location, stop, wanted);
    // Late I/O merely wakes a disk in standby, but a stopped one fails it.
    if (quiet.Is(Code::kDeviceInUse) && method() != PowerMethod::kScsiStop) return {};
    return quiet;
  }

  Status Settle(const DiskLocation& location, const std::stop_token& stop,
                const std::stop_token& wanted) {
    const SettleTimes times = SettleTimesFor(location.mount.type);
    const Instant began = clock_.Now();
    Instant moved = began;
    std::optional<IoCounters> last = ReadIoCounters(location.counters);
    if (!last) return {};
    // If nothing was written since it last settled, no write is on its way either.
    const bool only_read = last->sectors_written == settled_at_;
    const Duration quiet = only_read ? kCounterPollInterval : times.quiet;
    while (clock_.Now() - moved < (moved == began ? quiet : times.quiet)) {
      if (clock_.Now() - began >= times.most) {
        return Fail(Code::kDeviceInUse,
                    "something keeps using {}; `archivectl doctor` looks for causes",
                    Printable(location.mount.point.string()));
      }
      if (!clock_.SleepFor(kCounterPollInterval, stop) || wanted.stop_requested()) {
        return Fail(Code::kCancelled, "the stop was cancelled");
      }
      const std::optional<IoCounters> counters = ReadIoCounters(location.counters);
      if (!counters) return {};
      if (counters != last || counters->in_flight > 0) moved = clock_.Now();
      last = counters;
    }
    settled_at_ = last->sectors_written;
    return {};
  }

  const std::unique_ptr<DiskPower> power_;
  DiskLocator locator_;
  Clock& clock_;
  Host& host_;
  bool spinning_ = false;
  std::optional<uint64_t> settled_at_;  // Sectors written.
};

}  // namespace

std::unique_ptr<DiskPower> MakeQuietPower(std::unique_ptr<DiskPower> power, DiskLocator locator,
                                          Clock& clock, Host& host) {
  return std::make_unique<QuietPower>(std::move(power), std::move(locator), clock, host);
}

}  // namespace archivefs
