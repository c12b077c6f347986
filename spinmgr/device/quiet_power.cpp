#include "spinmgr/device/quiet_power.h"

#include <atomic>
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
constexpr Duration kLongestSync = 3min;

// The I/O counters must stay unchanged for `quiet`. The wait for that is abandoned after `most`.
struct QuietTimes {
  Duration quiet;
  Duration most;
};

// After a sync, XFS goes on writing from a worker that runs every 30 s.
QuietTimes QuietTimesFor(const std::string& type) {
  return type == "xfs" ? QuietTimes{35s, 150s} : QuietTimes{2s, 20s};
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
    TRY(SyncAndAwaitQuiet(stop, wanted));
    // Even a stop that fails may have stopped the disk.
    spinning_ = false;
    return power_->Stop(stop);
  }

  PowerState Query(const std::stop_token& stop) override {
    const PowerState state = power_->Query(stop);
    if (state != PowerState::kUnknown) spinning_ = state == PowerState::kActive;
    return state;
  }

  void NoteStarted() override { spinning_ = true; }
  Instant last_progress() const override { return last_progress_; }
  void SetCache(const std::vector<Path>& cache) override { locator_.SetCache(cache); }
  PowerMethod method() const override { return power_->method(); }
  std::string note() const override { return power_->note(); }

 private:
  Status SyncAndAwaitQuiet(const std::stop_token& stop, const std::stop_token& wanted) {
    const Result<DiskLocation> location = locator_.Locate();
    if (!location || location->plain_directory) return {};
    // The disk may have gone to sleep by itself, and a sync would wake it, so a disk that is not
    // known to spin is left alone. `scsi-stop` is the exception: a late write to a stopped disk
    // fails and aborts the file system's journal, which is worse than a needless wake-up.
    const bool unknown = Query(stop) == PowerState::kUnknown;
    if (!spinning_ && !(unknown && method() == PowerMethod::kScsiStop)) return {};

    Status quiet = Sync(*location, stop, wanted);
    if (quiet.Is(Code::kCancelled)) return quiet;
    // After `scsi-stop`, the writes of an unfinished sync would fail. Otherwise the stop goes ahead
    // after a failed sync, since a failing or hung disk must still make room for others.
    if (quiet.Is(Code::kTimedOut) && method() == PowerMethod::kScsiStop) return quiet;
    if (!quiet) LogWarning("{}", quiet.error().message);
    if (location->counters.empty()) return {};
    quiet = AwaitQuietCounters(*location, stop, wanted);
    // If the device stays busy, standby is still safe, since later I/O only wakes the disk. After
    // `scsi-stop` that I/O would fail, so the stop is refused.
    if (quiet.Is(Code::kDeviceInUse) && method() != PowerMethod::kScsiStop) return {};
    return quiet;
  }

  // Waits for the sync for as long as the device's counters show that it is getting on.
  Status Sync(const DiskLocation& location, const std::stop_token& stop,
              const std::stop_token& wanted) {
    const Instant deadline = clock_.Now() + kLongestSync;
    std::optional<IoCounters> last = ReadIoCounters(location.counters);
    Status synced = host_.SyncFileSystem(location.mount.point, stop, [&] {
      last_progress_ = clock_.Now();
      const std::optional<IoCounters> counters = ReadIoCounters(location.counters);
      return std::exchange(last, counters) != counters && clock_.Now() < deadline &&
             !wanted.stop_requested();
    });
    if (!synced && wanted.stop_requested()) return Fail(Code::kCancelled, "the stop was cancelled");
    return synced;
  }

  Status AwaitQuietCounters(const DiskLocation& location, const std::stop_token& stop,
                            const std::stop_token& wanted) {
    const QuietTimes times = QuietTimesFor(location.mount.type);
    const Instant began = clock_.Now();
    Instant moved = began;
    std::optional<IoCounters> last = ReadIoCounters(location.counters);
    if (!last) return {};
    // If nothing was written since the last wait, no delayed write is pending, and one quiet poll
    // is enough.
    const bool only_read = last->sectors_written == sectors_when_quiet_;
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
      last_progress_ = clock_.Now();
      if (counters != last || counters->in_flight > 0) moved = clock_.Now();
      last = counters;
    }
    sectors_when_quiet_ = last->sectors_written;
    return {};
  }

  const std::unique_ptr<DiskPower> power_;
  DiskLocator locator_;
  Clock& clock_;
  Host& host_;
  bool spinning_ = false;
  std::atomic<Instant> last_progress_{};
  // IoCounters::sectors_written at the end of the last successful wait.
  std::optional<uint64_t> sectors_when_quiet_;
};

}  // namespace

std::unique_ptr<DiskPower> MakeQuietPower(std::unique_ptr<DiskPower> power, DiskLocator locator,
                                          Clock& clock, Host& host) {
  return std::make_unique<QuietPower>(std::move(power), std::move(locator), clock, host);
}

}  // namespace archivefs
