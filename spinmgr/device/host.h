// The interface through which the power back ends reach the machine.
#pragma once

#include <cstdint>
#include <functional>
#include <stop_token>
#include <vector>

#include "base/clock.h"
#include "base/env.h"
#include "base/result.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

struct ScsiCommand {
  std::vector<uint8_t> cdb;
  uint8_t read_length = 0;
  Duration timeout{};
};

struct ScsiReply {
  static constexpr uint8_t kGood = 0;
  static constexpr uint8_t kCheckCondition = 2;
  static constexpr uint8_t kBusy = 8;

  uint8_t status = kGood;
  std::vector<uint8_t> sense;
  std::vector<uint8_t> data;
};

// Thread-safe. Each call returns promptly on a stop request.
class Host {
 public:
  static Host& System();

  virtual ~Host() = default;

  virtual SystemRoots Roots() = 0;

  // Fails only if the command did not reach the device, or no answer came. The device is opened
  // just for the command, and read-only, because udev probes a device that was open for writing.
  virtual Result<ScsiReply> SendScsi(const Path& device, const ScsiCommand& command,
                                     const std::stop_token& stop) = 0;

  // Calls syncfs, which wakes the disk if it is asleep. It asks `is_progressing` every few seconds,
  // and fails with kTimedOut on a no.
  virtual Status SyncFileSystem(const Path& path, const std::stop_token& stop,
                                const std::function<bool()>& is_progressing) = 0;
};

}  // namespace archivefs
