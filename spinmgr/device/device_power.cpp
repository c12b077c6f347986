#include "spinmgr/device/device_power.h"

#include <algorithm>
#include <cerrno>
#include <string>
#include <utility>
#include <vector>

#include "base/text.h"
#include "spinmgr/device/abandonable.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/scsi_device.h"
#include "spinmgr/device/simple_power.h"

namespace archivefs {
namespace {

class DevicePower final : public DiskPower {
 public:
  DevicePower(Host& host, Clock& clock, DiskLocator locator, PowerMethod method,
              Duration start_limit, std::string choice)
      : host_(host),
        clock_(clock),
        locator_(std::move(locator)),
        method_(method),
        start_limit_(start_limit),
        choice_(std::move(choice)) {}

  Status Start(const std::stop_token& stop) override { return TRY(Open(stop)).Start(start_limit_); }
  Status Stop(const std::stop_token& stop) override { return TRY(Open(stop)).Stop(); }

  PowerState Query(const std::stop_token& stop) override {
    Result<ScsiDevice> device = Open(stop);
    const Result<PowerState> state = device ? device->Query() : Fail(device.error());
    problem_ = state ? "" : "its state cannot be queried: " + state.error().message;
    return device.Is(Code::kNotFound) ? PowerState::kOff : state.value_or(PowerState::kUnknown);
  }

  PowerMethod method() const override { return method_; }
  std::string note() const override { return problem_.empty() ? choice_ : problem_; }

 private:
  // Fails with kNotFound if the disk has gone.
  Result<ScsiDevice> Open(const std::stop_token& stop) {
    const DiskLocation location = TRY(locator_.Locate());
    if (location.device) {
      return ScsiDevice(host_, clock_, location.device->node, location.device->traits, method_,
                        stop);
    }
    const bool gone = location.plain_directory || !location.vital;
    return Fail(gone ? Code::kNotFound : Code::kUnavailable, "{}; is the right disk mounted there?",
                location.why_none);
  }

  Host& host_;
  Clock& clock_;
  DiskLocator locator_;
  const PowerMethod method_;
  const Duration start_limit_;
  const std::string choice_;
  std::string problem_;
};

// Fails if the device at `location` also holds another disk of the pool, or holds another file
// system that `method` would harm.
Status CheckUnshared(const Config& config, Slot slot, const DiskLocation& location,
                     PowerMethod method, Host& host) {
  const DeviceFinder finder = TRY(DeviceFinder::Load(host.Roots()));
  const std::string& name = location.device->name;
  const std::vector<MountEntry> mounts = finder.MountsOn(name);
  for (Slot other = 0; other < config.disks.size(); ++other) {
    const std::optional<MountEntry> mount = finder.MountOf(config.disks[other].path);
    if (other == slot || !mount) continue;
    if (std::ranges::find(mounts, mount->number, &MountEntry::number) == mounts.end()) continue;
    return Fail(Code::kInvalid, "{} also holds disk {}; give each disk a device of its own", name,
                Printable(config.disks[other].name));
  }
  for (const MountEntry& mount : mounts) {
    if (method != PowerMethod::kScsiStop || mount.number == location.mount.number) continue;
    return Fail(Code::kInvalid, "{} also holds {}, where \"scsi-stop\" would cause I/O errors",
                name, Printable(mount.point.string()));
  }
  return {};
}

Result<PowerMethod> ChooseMethod(const OwnDevice& device, PowerMethod asked, Clock& clock,
                                 Host& host) {
  if (!device.traits.scsi) {
    return Fail(Code::kUnavailable,
                "{} is not a SATA, SAS or USB disk; method \"command\" can drive other kinds",
                device.name);
  }
  const PowerMethod method = MethodFor(device.traits, asked);
  // Mounting waits for this query. A disk that is merely slow to answer it keeps its method, since
  // with `none` it would never make room for others.
  const Result<PowerState> state = RunAbandonable<PowerState>(
      "the first query of " + device.name, kQuickCallLimit, {}, [&host, &clock, device, method] {
        return ScsiDevice(host, clock, device.node, device.traits, method, {}).Query();
      });
  if (state || state.Is(Code::kTimedOut)) return method;
  if (state.error().posix == EACCES || state.error().posix == EPERM) return Fail(state.error());
  // Some disks obey power commands but do not answer queries, so a method that the operator named
  // is used anyway.
  if (asked != PowerMethod::kAuto) return method;
  return Fail(Code::kUnavailable, "{} does not answer power queries, so set its `method`: {}",
              device.name, state.error().message);
}

}  // namespace

PowerMethod MethodFor(const DiskTraits& traits, PowerMethod asked) {
  if (asked != PowerMethod::kAuto) return asked;
  return traits.ata || traits.usb ? PowerMethod::kAta : PowerMethod::kScsi;
}

std::unique_ptr<DiskPower> MakeDevicePower(const Config& config, Slot slot, DiskLocator locator,
                                           std::optional<PowerMethod> recorded, Clock& clock,
                                           Host& host) {
  const DiskConfig& disk = config.disks[slot];
  const PowerMethod asked = disk.method.value_or(config.power.method);
  const auto give_up = [](const std::string& why, bool takes_room = true) {
    return MakeAlwaysOnPower("never put to sleep: " + why, takes_room);
  };
  const Result<DiskLocation> location = locator.Locate();
  if (!location) return give_up(location.error().message);
  const bool was_driven = recorded == PowerMethod::kAta || recorded == PowerMethod::kScsi ||
                          recorded == PowerMethod::kScsiStop;
  if (was_driven && location->counters.empty()) {
    return std::make_unique<DevicePower>(
        host, clock, std::move(locator),
        asked == PowerMethod::kAuto ? recorded.value_or(asked) : asked, CommandLimit(config.power),
        "");
  }
  // An absent disk leaves its mount point as a plain directory. That must not count against
  // `max_spinning`, or it would take room from real disks.
  if (!location->device) return give_up(location->why_none, !location->plain_directory);
  if (const Status alone = CheckUnshared(config, slot, *location, asked, host); !alone) {
    return give_up(alone.error().message);
  }
  const Result<PowerMethod> method = ChooseMethod(*location->device, asked, clock, host);
  if (!method) return give_up(method.error().message);

  std::string choice;
  if (asked == PowerMethod::kAuto) {
    choice = fmt::format("auto chose {} for {}", ToString(*method), location->device->name);
  }
  return std::make_unique<DevicePower>(host, clock, std::move(locator), *method,
                                       CommandLimit(config.power), std::move(choice));
}

}  // namespace archivefs
