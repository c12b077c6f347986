// Real kernel file systems, on loop devices over memory.
#pragma once

#include <cstdint>
#include <deque>
#include <string>

#include "base/descriptor.h"
#include "base/env.h"
#include "fixture.h"

namespace archivefs {

// A formatted loop device, mounted for as long as this lives. The kernel detaches it once it is
// neither open nor mounted. Failures throw.
class LoopDevice {
 public:
  // `type` is "ext4" or "xfs". Makes the directory `point`.
  LoopDevice(Path point, std::string type, uint64_t size);
  LoopDevice(const LoopDevice&) = delete;
  LoopDevice& operator=(const LoopDevice&) = delete;
  ~LoopDevice();

  // From now on nothing reaches the device: neither dirty pages nor the journal's open transaction.
  void CutPower() const;

  // Mounts it afresh, which replays the journal. No file on it may be open.
  void RestorePower() const;

  // The kernel's I/O counters for the device.
  Path counters() const { return Path("/sys/class/block") / node_.filename() / "stat"; }

 private:
  void Attach(uint64_t size);
  void Mount() const;

  const Path point_;
  const std::string type_;
  Path node_;
  Descriptor device_;
};

// Skips the test where there are no loop devices.
class LoopTest : public MountTest {
 protected:
  void SetUp() override;
  void TearDown() override;

  const LoopDevice& AddDevice(const Path& point, const std::string& type, uint64_t size) {
    return devices_.emplace_back(point, type, size);
  }
  const std::deque<LoopDevice>& devices() const { return devices_; }

 private:
  std::deque<LoopDevice> devices_;
};

// For the settings that make a test longer than CI can afford.
std::string SettingOr(const char* variable, const std::string& fallback);

}  // namespace archivefs
