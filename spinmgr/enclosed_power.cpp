#include "spinmgr/enclosed_power.h"

#include <fcntl.h>

#include <algorithm>
#include <boost/algorithm/string/trim.hpp>
#include <cerrno>
#include <mutex>
#include <utility>

#include "base/descriptor.h"
#include "base/log.h"
#include "base/text.h"
#include "spinmgr/mount_record.h"
#include "spinmgr/subprocess.h"

namespace archivefs {
namespace {

constexpr Duration kAppearPollInterval = 500ms;

// Whether the disk's path is on a mounted device that is the disk's own. A bare mount point may be
// on a file system of its own as well, such as /srv, but then that is mounted above the recorded
// place.
bool HasOwnMount(const DiskLocation& location, const Result<MountRecord>& record) {
  if (location.vital || !location.on_device) return false;
  return !record || location.mount.point.size() >= record->point.size();
}

// The kernel refuses this while any part of the device is mounted, in whatever namespace, or has
// LUKS or LVM open on it. It wakes nothing.
bool IsHeld(const Path& node) {
  const Descriptor device(open(node.c_str(), O_RDONLY | O_EXCL | O_NONBLOCK | O_CLOEXEC));
  return !device.valid() && errno == EBUSY;
}

class EnclosedPower final : public DiskPower {
 public:
  EnclosedPower(std::unique_ptr<DiskPower> power, const Config& config, Slot slot,
                DiskLocator locator, Clock& clock, Host& host)
      : power_(std::move(power)),
        disk_(config.disks[slot]),
        cache_(config.pool.cache),
        mount_(config.power.mount),
        unmount_(config.power.unmount),
        limit_(CommandLimit(config.power)),
        clock_(clock),
        roots_(host.Roots()),
        locator_(std::move(locator)) {
    for (const size_t domain : disk_.domains) {
      if (config.domains[domain].is_enclosure()) patience_ += config.domains[domain].start_time;
    }
    for (const DiskConfig& other : config.disks) {
      if (other.path != disk_.path) others_.push_back(other.path);
    }
  }

  Status Start(const std::stop_token& stop) override {
    // A disk that failed to appear last time must not hold up its group again.
    const Instant deadline = clock_.Now() + (absent_ ? Duration() : patience_);
    Status started;
    do {
      started = power_->Start(stop);
      if (started) started = Mount(stop);
    } while (!started && clock_.Now() < deadline && clock_.SleepFor(kAppearPollInterval, stop));
    absent_ = !started;
    started_ = !absent_;
    return started;
  }

  Status Stop(const std::stop_token& stop) override { return StopUnlessWanted(stop, {}); }

  Status StopUnlessWanted(const std::stop_token& stop, const std::stop_token& wanted) override {
    // Unmounting writes, which would wake a disk that has gone to sleep by itself.
    const PowerState state = power_->Query(stop);
    const bool spins = state == PowerState::kUnknown ? started_ : state == PowerState::kActive;
    const Status unmounted = spins ? Unmount(stop) : Status();
    const std::string trouble = unmounted ? "" : "it stays mounted: " + unmounted.error().message;
    if (std::exchange(trouble_, trouble) != trouble && !unmounted)
      LogWarning("disk {}: {}", disk_.name, trouble);
    started_ = false;
    return power_->StopUnlessWanted(stop, wanted);
  }

  // A disk that spins and is not mounted still needs a start.
  PowerState Query(const std::stop_token& stop) override {
    const PowerState state = power_->Query(stop);
    return state == PowerState::kActive && NeedsMount() ? PowerState::kStarting : state;
  }

  Status CheckUnmounted() const override {
    const DiskLocation location = TRY(Locate());
    if (HasOwnMount(location, Record())) {
      return Fail(Code::kBusy, "{} is mounted", Printable(location.mount.point.string()));
    }
    if (location.device && IsHeld(location.device->node)) {
      return Fail(Code::kBusy, "something else has {} mounted or open", location.device->name);
    }
    return {};
  }

  PowerMethod method() const override { return power_->method(); }
  std::string note() const override { return trouble_.empty() ? power_->note() : trouble_; }

 private:
  // Beside other calls, too.
  Result<DiskLocation> Locate() const {
    const std::lock_guard lock(mutex_);
    return locator_.Locate();
  }

  Result<MountRecord> Record() const { return LoadMountRecord(Env::Posix(), cache_, disk_.path); }

  bool NeedsMount() const {
    const Result<DiskLocation> location = Locate();
    const Result<MountRecord> record = Record();
    if (!location || HasOwnMount(*location, record)) return false;
    return !record.Is(Code::kNotFound) || !mount_.empty();
  }

  Status Run(const CommandLine& command, const std::stop_token& stop) const {
    const Result<DiskLocation> location = Locate();
    const std::string device = location && location->device ? location->device->node.string() : "";
    TRY(RunCommand(
        FillPlaceholders(command,
                         {{"name", disk_.name}, {"path", disk_.path.string()}, {"device", device}}),
        limit_, stop));
    return {};
  }

  // Where udev runs it has a link ready. Without one, a search reads every disk, and so wakes it.
  Result<std::string> FindFileSystem(const std::string& uuid, const std::stop_token& stop) const {
    if (Env::Posix().Stat("/run/udev/control")) {
      const Path link = roots_.dev / "disk/by-uuid" / uuid;
      if (Env::Posix().Stat(link)) return link.string();
    } else if (const auto found = RunCommand({"findfs", "UUID=" + uuid}, limit_, stop)) {
      return boost::trim_copy(*found);
    }
    return Fail(Code::kNotFound, "no device has its file system, with UUID {}", Printable(uuid));
  }

  Status Mount(const std::stop_token& stop) {
    if (!NeedsMount()) return {};
    if (!mount_.empty()) return Run(mount_, stop);
    const MountRecord record = TRY(Record());
    const std::string device = TRY(FindFileSystem(record.uuid, stop));
    TRY(RunCommand({"mount", "-t", record.type, "-o", record.options, "--source", device,
                    "--target", record.point.string()},
                   limit_, stop));
    return {};
  }

  Status Unmount(const std::stop_token& stop) {
    const DiskLocation location = TRY(Locate());
    if (!HasOwnMount(location, Record())) return {};
    // Else it may be the bare mount point of a disk that is absent.
    TRY(Env::Posix().Stat(disk_.path / "archivefs"));
    const MountEntry& mount = location.mount;
    const DeviceFinder finder = TRY(DeviceFinder::Load(roots_));
    const auto shares_it = [&](const Path& path) {
      return finder.MountOf(path).value_or(MountEntry()).number == mount.number;
    };
    if (std::ranges::any_of(others_, shares_it)) {
      return Fail(Code::kInvalid,
                  "another disk of the pool is on {}; give each a file system of its own",
                  Printable(mount.point.string()));
    }
    MountRecord record{disk_.path, mount.point, mount.type, mount.options};
    if (location.device) record.identity = location.device->traits.identity;
    record.method = method();
    record.size = TRY(Env::Posix().Space(disk_.path)).total;
    if (unmount_.empty()) {
      const Path node = finder.Node(finder.Find(disk_.path).device);
      record.uuid = boost::trim_copy(TRY(
          RunCommand({"blkid", "-p", "-s", "UUID", "-o", "value", node.string()}, limit_, stop)));
      if (record.uuid.empty())
        return Fail(Code::kInvalid, "it has no UUID; set power.mount and power.unmount");
    }
    TRY(SaveMountRecord(Env::Posix(), cache_, record));
    if (!unmount_.empty()) return Run(unmount_, stop);
    TRY(RunCommand({"umount", mount.point.string()}, limit_, stop));
    return {};
  }

  const std::unique_ptr<DiskPower> power_;
  const DiskConfig disk_;
  const std::vector<Path> cache_;
  const CommandLine mount_;
  const CommandLine unmount_;
  const Duration limit_;
  Duration patience_{};
  std::vector<Path> others_;
  Clock& clock_;
  const SystemRoots roots_;
  bool started_ = false;
  bool absent_ = false;
  std::string trouble_;

  mutable std::mutex mutex_;
  mutable DiskLocator locator_;
};

}  // namespace

bool IsEnclosed(const Config& config, Slot slot) {
  return std::ranges::any_of(config.disks[slot].domains,
                             [&](size_t domain) { return config.domains[domain].is_enclosure(); });
}

std::optional<uint64_t> UnmountedSize(const Config& config, Slot slot) {
  if (!IsEnclosed(config, slot)) return std::nullopt;
  const Path& path = config.disks[slot].path;
  const Result<MountRecord> record = LoadMountRecord(Env::Posix(), config.pool.cache, path);
  if (!record) return std::nullopt;
  const Result<DiskLocation> location = DiskLocator({}, path, config.pool.cache).Locate();
  if (location && HasOwnMount(*location, record)) return std::nullopt;
  return record->size;
}

std::unique_ptr<DiskPower> MakeEnclosedPower(std::unique_ptr<DiskPower> power, const Config& config,
                                             Slot slot, DiskLocator locator, Clock& clock,
                                             Host& host) {
  return std::make_unique<EnclosedPower>(std::move(power), config, slot, std::move(locator), clock,
                                         host);
}

}  // namespace archivefs
