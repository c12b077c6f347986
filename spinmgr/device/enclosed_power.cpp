#include "spinmgr/device/enclosed_power.h"

#include <fcntl.h>

#include <algorithm>
#include <boost/algorithm/string/trim.hpp>
#include <cerrno>
#include <utility>

#include "base/descriptor.h"
#include "base/log.h"
#include "base/text.h"
#include "spinmgr/device/abandonable.h"
#include "spinmgr/device/mount_record.h"
#include "spinmgr/device/subprocess.h"

namespace archivefs {
namespace {

// blkid reads a few sectors of a disk that is spinning.
constexpr Duration kReadUuidLimit = 15s;

// Returns false if `path` is a plain directory or an empty mount point.
bool HasOwnMount(const DiskLocation& location, const Path& path) {
  return !location.unmounted && (!location.plain_directory || location.mount.point == path);
}

// Runs a program that may be in /sbin, which is not on $PATH when mount(8) starts the daemon.
Result<std::string> RunSystemProgram(CommandLine command, Duration limit,
                                     const std::stop_token& stop) {
  command[0] = FindProgram(command[0]).value_or(command[0]);
  return boost::trim_copy(TRY(RunCommand(command, limit, stop)));
}

bool IsReadOnly(const std::string& options) {
  return ("," + options + ",").find(",ro,") != std::string::npos;
}

// An exclusive open fails with EBUSY while any part of the device is mounted, in any namespace, or
// is in use by LUKS or LVM. The open does not wake the disk. If it hangs, the device counts as
// held.
bool IsHeld(const Path& node) {
  const auto try_open = [node] {
    const Descriptor device(open(node.c_str(), O_RDONLY | O_EXCL | O_NONBLOCK | O_CLOEXEC));
    return !device.valid() && errno == EBUSY;
  };
  const std::string what = "opening " + Printable(node.string());
  return RunAbandonable<bool>(what, kQuickCallLimit, {}, try_open).value_or(true);
}

// Returns the size of the file system that holds `path`. Fails if `path` does not exist.
Result<uint64_t> FileSystemSize(const Path& path) {
  const auto measure = [path] { return Env::Posix().Space(path); };
  const std::string what = "looking at " + Printable(path.string());
  return TRY(RunAbandonable<SpaceInfo>(what, kQuickCallLimit, {}, measure)).total;
}

class EnclosedPower final : public DiskPower {
 public:
  EnclosedPower(std::unique_ptr<DiskPower> power, const Config& config, Slot slot,
                DiskLocator locator, Host& host)
      : power_(std::move(power)),
        disk_(config.disks[slot]),

        mount_(config.power.mount),
        unmount_(config.power.unmount),
        limit_(CommandLimit(config.power)),
        roots_(host.Roots()),
        locator_(std::move(locator)) {
    for (const DiskConfig& other : config.disks) {
      if (other.path != disk_.path) others_.push_back(other.path);
    }
  }

  Status Start(const std::stop_token& stop) override {
    TRY(power_->Start(stop));
    if (NeedsMount()) {
      TRY(Mount(stop));
    } else {
      // Save the record now, since the machine may go down before Stop gets to save it.
      static_cast<void>(SaveRecord(stop));
    }
    started_ = true;
    return {};
  }

  Status Stop(const std::stop_token& stop) override { return StopUnlessWanted(stop, {}); }

  Status StopUnlessWanted(const std::stop_token& stop, const std::stop_token& wanted) override {
    // Unmounting writes, which would wake a disk that has gone to sleep by itself.
    const PowerState state = power_->Query(stop);
    const bool spins = state == PowerState::kUnknown ? started_ : state == PowerState::kActive;
    const Status unmounted = spins ? Unmount(stop) : Status();
    const std::string problem = unmounted ? "" : "it stays mounted: " + unmounted.error().message;
    if (std::exchange(problem_, problem) != problem && !unmounted)
      LogWarning("disk {}: {}", disk_.name, problem);
    started_ = false;
    return power_->StopUnlessWanted(stop, wanted);
  }

  PowerState Query(const std::stop_token& stop) override {
    const PowerState state = power_->Query(stop);
    if (state == PowerState::kActive) {
      // A disk that spins but is not mounted is not ready. kStarting makes the scheduler send
      // Start.
      if (NeedsMount()) return PowerState::kStarting;
      static_cast<void>(SaveRecord(stop));
    }
    if (state != PowerState::kUnknown) return state;
    const Result<DiskLocation> location = locator_.Locate();
    const bool has_identity = !Record().value_or(MountRecord()).identity.empty();
    return location && location->unmounted && !location->device && has_identity ? PowerState::kOff
                                                                                : state;
  }

  Status CheckUnmounted() const override {
    const DiskLocation location = TRY(locator_.Locate());
    if (HasOwnMount(location, disk_.path)) {
      return Fail(Code::kDeviceInUse, "{} is mounted", Printable(location.mount.point.string()));
    }
    if (location.device && IsHeld(location.device->node)) {
      return Fail(Code::kDeviceInUse, "something else has {} mounted or open",
                  location.device->name);
    }
    return {};
  }

  bool HasAppeared(const std::stop_token& stop) const override {
    if (!NeedsMount()) return true;
    const MountRecord record = Record().value_or(MountRecord());
    if (!record.uuid.empty()) return FindFileSystem(record.uuid, stop).has_value();
    return locator_.Locate().value_or(DiskLocation()).device.has_value();
  }

  void NoteStarted() override {
    started_ = true;
    power_->NoteStarted();
  }

  Instant last_progress() const override { return power_->last_progress(); }
  void SetCache(const std::vector<Path>& cache) override { locator_.SetCache(cache); }
  PowerMethod method() const override { return power_->method(); }
  std::string note() const override { return problem_.empty() ? power_->note() : problem_; }

 private:
  Result<MountRecord> Record() const {
    return LoadMountRecord(Env::Posix(), locator_.cache(), disk_.path);
  }

  bool NeedsMount() const {
    const Result<DiskLocation> location = locator_.Locate();
    if (!location || HasOwnMount(*location, disk_.path)) return false;
    return !Record().Is(Code::kNotFound) || !mount_.empty();
  }

  Status Run(const CommandLine& command, const std::stop_token& stop) const {
    const std::optional<OwnDevice> device = locator_.Locate().value_or(DiskLocation()).device;
    TRY(RunCommand(FillPlaceholders(command, {{"name", disk_.name},
                                              {"path", disk_.path.string()},
                                              {"device", device ? device->node.string() : ""}}),
                   limit_, stop));
    return {};
  }

  // Returns the device that has the file system `uuid`. If udev is running, its link is used.
  // Otherwise blkid searches, which reads every disk and so wakes them.
  Result<std::string> FindFileSystem(const std::string& uuid, const std::stop_token& stop) const {
    if (Env::Posix().Stat("/run/udev/control")) {
      const Path link = roots_.dev / "disk/by-uuid" / uuid;
      if (Env::Posix().Stat(link)) return link.string();
    } else {
      // blkid's cache is turned off, since it may hold the name that the device had before it lost
      // power.
      const CommandLine search = {"blkid", "-c", "/dev/null", "-o", "device", "-t", "UUID=" + uuid};
      Result<std::string> found = RunSystemProgram(search, limit_, stop);
      if (found && found->find('\n') != std::string::npos) {
        return Fail(Code::kInvalid, "several devices have its UUID, {}; detach the copies",
                    Printable(uuid));
      }
      if (found) return found;
    }
    return Fail(Code::kNotFound, "no device has its file system, with UUID {}", Printable(uuid));
  }

  Status Mount(const std::stop_token& stop) {
    if (!mount_.empty()) return Run(mount_, stop);
    const MountRecord record = TRY(Record());
    const std::string device = TRY(FindFileSystem(record.uuid, stop));
    TRY(RunSystemProgram({"mount", "-t", record.type, "-o", record.options, "--source", device,
                          "--target", record.point.string()},
                         limit_, stop));
    return {};
  }

  // Fails unless the file system is this disk's alone, and could be mounted again as it is.
  Status CheckOursToUnmount(const DiskLocation& location, const DeviceFinder& finder,
                            const MountRecord& earlier) const {
    const MountEntry& mount = location.mount;
    const std::string point = Printable(mount.point.string());
    if (location.vital || (!location.device && unmount_.empty())) {
      return Fail(Code::kInvalid, "{}", location.why_none);
    }
    // If the mount is neither at the disk's path nor the recorded one, the path may be the empty
    // mount point of an absent disk. The pool's directory proves that it is the disk.
    if (mount.point != disk_.path && mount.point != earlier.point)
      TRY(FileSystemSize(disk_.path / "archivefs"));
    const auto shares_it = [&](const Path& path) {
      return finder.MountOf(path).value_or(MountEntry()).number == mount.number;
    };
    if (std::ranges::any_of(others_, shares_it)) {
      return Fail(Code::kInvalid,
                  "another disk of the pool is on {}; give each a file system of its own", point);
    }
    if (unmount_.empty() && mount.root != "/" && mount.type != "btrfs") {
      return Fail(Code::kInvalid, "{} is a bind mount; set power.mount and power.unmount", point);
    }
    return {};
  }

  // Saves the disk's MountRecord, and returns the mount point, or nothing if the disk has no mount
  // of its own. The disk must be spinning.
  Result<std::optional<Path>> SaveRecord(const std::stop_token& stop) {
    const DiskLocation location = TRY(locator_.Locate());
    if (!HasOwnMount(location, disk_.path)) return std::nullopt;
    const DeviceFinder finder = TRY(DeviceFinder::Load(roots_));
    const MountRecord earlier = Record().value_or(MountRecord());
    TRY(CheckOursToUnmount(location, finder, earlier));
    const MountEntry& mount = location.mount;
    MountRecord record{disk_.path, mount.point, mount.type, mount.options};
    record.method = method();
    record.size = TRY(FileSystemSize(disk_.path));
    if (unmount_.empty()) {
      const Path node = finder.Node(finder.Find(disk_.path).device);
      record.uuid = TRY(RunSystemProgram(
          {"blkid", "-p", "-s", "UUID", "-o", "value", node.string()}, kReadUuidLimit, stop));
      if (record.uuid.empty())
        return Fail(Code::kInvalid, "it has no UUID; set power.mount and power.unmount");
    }
    // The kernel may have made the file system read-only after an error. Keep the earlier options,
    // or the disk would still be mounted read-only after it has been repaired.
    if (IsReadOnly(record.options) && earlier.uuid == record.uuid && !earlier.options.empty())
      record.options = earlier.options;

    const OwnDevice device = location.device.value_or(OwnDevice());
    if (finder.DiskWithIdentity(device.traits.identity) == device.name)
      record.identity = device.traits.identity;
    const bool needs_device =
        method() != PowerMethod::kCommand && method() != PowerMethod::kEmulated;
    if (needs_device && record.identity.empty() &&
        finder.DiskWithFileSystem(record.uuid) != device.name) {
      return Fail(Code::kInvalid,
                  R"({} could not be told from other disks while unmounted; use method "command")",
                  device.name);
    }
    TRY(SaveMountRecord(Env::Posix(), locator_.cache(), record));
    locator_.Expect({record.uuid, record.identity, record.point});
    return mount.point;
  }

  Status Unmount(const std::stop_token& stop) {
    const std::optional<Path> point = TRY(SaveRecord(stop));
    if (!point) return {};
    if (!unmount_.empty()) return Run(unmount_, stop);
    TRY(RunSystemProgram({"umount", point->string()}, limit_, stop));
    return {};
  }

  const std::unique_ptr<DiskPower> power_;
  const DiskConfig disk_;

  const CommandLine mount_;
  const CommandLine unmount_;
  const Duration limit_;
  const SystemRoots roots_;
  std::vector<Path> others_;
  DiskLocator locator_;
  bool started_ = false;
  std::string problem_;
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
  const Result<DeviceFinder> finder = DeviceFinder::Load();
  if (!finder || finder->MountOf(path).value_or(MountEntry()).point.size() >= record->point.size())
    return std::nullopt;
  return record->size;
}

std::unique_ptr<DiskPower> MakeEnclosedPower(std::unique_ptr<DiskPower> power, const Config& config,
                                             Slot slot, DiskLocator locator, Host& host) {
  return std::make_unique<EnclosedPower>(std::move(power), config, slot, std::move(locator), host);
}

}  // namespace archivefs
