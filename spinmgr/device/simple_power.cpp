#include "spinmgr/device/simple_power.h"

#include <utility>

namespace archivefs {
namespace {

class AlwaysOnPower final : public DiskPower {
 public:
  AlwaysOnPower(std::string note, bool takes_room)
      : note_(std::move(note)), takes_room_(takes_room) {}

  Status Start(const std::stop_token& /*stop*/) override { return {}; }
  Status Stop(const std::stop_token& /*stop*/) override {
    return Fail(Code::kUnavailable, "its power method is none");
  }
  PowerState Query(const std::stop_token& /*stop*/) override { return PowerState::kActive; }
  PowerMethod method() const override { return PowerMethod::kNone; }
  std::string note() const override { return note_; }
  bool takes_room() const override { return takes_room_; }

 private:
  const std::string note_;
  const bool takes_room_;
};

class EmulatedPower final : public DiskPower {
 public:
  EmulatedPower(Duration spin_up_time, Clock& clock) : spin_up_time_(spin_up_time), clock_(clock) {}

  Status Start(const std::stop_token& stop) override {
    if (state_ != PowerState::kActive && !clock_.SleepFor(spin_up_time_, stop)) {
      return Fail(Code::kCancelled, "the start was cancelled");
    }
    state_ = PowerState::kActive;
    return {};
  }

  Status Stop(const std::stop_token& /*stop*/) override {
    state_ = PowerState::kStandby;
    return {};
  }

  PowerState Query(const std::stop_token& /*stop*/) override { return state_; }
  PowerMethod method() const override { return PowerMethod::kEmulated; }

 private:
  const Duration spin_up_time_;
  Clock& clock_;
  PowerState state_ = PowerState::kUnknown;
};

}  // namespace

std::unique_ptr<DiskPower> MakeAlwaysOnPower(std::string note, bool takes_room) {
  return std::make_unique<AlwaysOnPower>(std::move(note), takes_room);
}

std::unique_ptr<DiskPower> MakeEmulatedPower(Duration spin_up_time, Clock& clock) {
  return std::make_unique<EmulatedPower>(spin_up_time, clock);
}

}  // namespace archivefs
