#include "spinmgr/device/command_power.h"

#include <algorithm>
#include <boost/algorithm/string/case_conv.hpp>
#include <boost/algorithm/string/trim.hpp>
#include <utility>

#include "base/text.h"
#include "spinmgr/device/subprocess.h"

namespace archivefs {
namespace {

constexpr Duration kStateHookLimit = 15s;
constexpr size_t kMaxQuotedAnswer = 40;

bool NamesDevice(const CommandLine& command) {
  return std::ranges::any_of(
      command, [](const std::string& word) { return word.find("{device}") != std::string::npos; });
}

class CommandPower final : public DiskPower {
 public:
  CommandPower(const PowerConfig& power, const DiskConfig& disk, DiskLocator locator)
      : up_(power.up),
        down_(power.down),
        state_(power.state),
        limit_(CommandLimit(power)),
        name_(disk.name),
        path_(disk.path.string()),
        locator_(std::move(locator)) {}

  Status Start(const std::stop_token& stop) override {
    TRY(Run(up_, limit_, stop));
    return {};
  }

  Status Stop(const std::stop_token& stop) override {
    TRY(Run(down_, limit_, stop));
    return {};
  }

  PowerState Query(const std::stop_token& stop) override {
    if (state_.empty()) return PowerState::kUnknown;
    const Result<std::string> output = Run(state_, kStateHookLimit, stop);
    if (!output) {
      note_ = "the state command failed: " + output.error().message;
      return PowerState::kUnknown;
    }
    note_.clear();
    const std::string answer = boost::to_lower_copy(boost::trim_copy(*output));
    for (const PowerState state : {PowerState::kActive, PowerState::kStarting, PowerState::kStandby,
                                   PowerState::kOff, PowerState::kUnknown}) {
      if (answer == ToString(state)) return state;
    }
    note_ = fmt::format("the state command printed \"{}\"; it must print active or standby",
                        Printable(answer.substr(0, kMaxQuotedAnswer)));
    return PowerState::kUnknown;
  }

  PowerMethod method() const override { return PowerMethod::kCommand; }
  std::string note() const override { return note_; }

 private:
  Result<std::string> Run(const CommandLine& command, Duration limit, const std::stop_token& stop) {
    // If any hook uses {device}, every hook looks the device up. The locator then remembers it, and
    // can still name it after a hook has unmounted the disk.
    const bool needed = NamesDevice(up_) || NamesDevice(down_) || NamesDevice(state_);
    const std::string device = needed ? Device() : "";
    return RunCommand(
        FillPlaceholders(command, {{"name", name_}, {"path", path_}, {"device", device}}), limit,
        stop);
  }

  std::string Device() {
    const Result<DiskLocation> location = locator_.Locate();
    return location && location->device ? location->device->node.string() : "";
  }

  const CommandLine up_;
  const CommandLine down_;
  const CommandLine state_;
  const Duration limit_;
  const std::string name_;
  const std::string path_;
  DiskLocator locator_;
  std::string note_;
};

}  // namespace

std::unique_ptr<DiskPower> MakeCommandPower(const PowerConfig& power, const DiskConfig& disk,
                                            DiskLocator locator) {
  return std::make_unique<CommandPower>(power, disk, std::move(locator));
}

}  // namespace archivefs
