#include "spinmgr/command_power.h"

#include <algorithm>
#include <boost/algorithm/string/case_conv.hpp>
#include <boost/algorithm/string/trim.hpp>
#include <utility>

#include "base/text.h"
#include "spinmgr/subprocess.h"

namespace archivefs {
namespace {

constexpr Duration kLeastHookLimit = 1min;
constexpr Duration kStateHookLimit = 15s;
constexpr size_t kMaxQuotedAnswer = 40;

class CommandPower final : public DiskPower {
 public:
  CommandPower(const PowerConfig& power, const DiskConfig& disk,
               std::function<std::string()> device)
      : up_(power.up),
        down_(power.down),
        state_(power.state),
        // Past `start_timeout` a disk is only slow, so its hook gets as long again.
        limit_(std::max(2 * power.start_timeout, kLeastHookLimit)),
        name_(disk.name),
        path_(disk.path.string()),
        device_(std::move(device)) {}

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
    const bool needs_device = std::ranges::any_of(command, [](const std::string& word) {
      return word.find("{device}") != std::string::npos;
    });
    const std::string device = needs_device ? device_() : "";
    return RunCommand(
        FillPlaceholders(command, {{"name", name_}, {"path", path_}, {"device", device}}), limit,
        stop);
  }

  const CommandLine up_;
  const CommandLine down_;
  const CommandLine state_;
  const Duration limit_;
  const std::string name_;
  const std::string path_;
  const std::function<std::string()> device_;
  std::string note_;
};

}  // namespace

std::unique_ptr<DiskPower> MakeCommandPower(const PowerConfig& power, const DiskConfig& disk,
                                            std::function<std::string()> device) {
  return std::make_unique<CommandPower>(power, disk, std::move(device));
}

}  // namespace archivefs
