// The power commands of one SATA, SAS or USB disk.
#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>
#include <string_view>
#include <utility>

#include "base/clock.h"
#include "base/env.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/sense.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// Make a new ScsiDevice for each operation, since the device's name may change between operations.
class ScsiDevice {
 public:
  // `method` is kAta, kScsi or kScsiStop.
  ScsiDevice(Host& host, Clock& clock, Path node, DiskTraits traits, PowerMethod method,
             std::stop_token stop)
      : host_(host),
        clock_(clock),
        node_(std::move(node)),
        traits_(std::move(traits)),
        method_(method),
        stop_(std::move(stop)) {}

  // Returns when the disk is ready, or fails after about `limit`.
  Status Start(Duration limit);
  Status Stop();

  // Never wakes the disk. A failure says why the state cannot be determined.
  Result<PowerState> Query();

 private:
  // Repeats a command that the disk answered with a unit attention.
  Result<ScsiReply> Send(const ScsiCommand& command);
  Result<ScsiReply> SendAta(uint8_t command, Duration timeout);
  Failure Rejected(std::string_view command, const ScsiReply& reply) const;

  Result<PowerState> QueryAta();
  Result<PowerState> QueryScsi();
  Status SendStart(Duration limit);
  Result<bool> IsReady(Duration limit);

  Host& host_;
  Clock& clock_;
  const Path node_;
  const DiskTraits traits_;
  const PowerMethod method_;
  const std::stop_token stop_;
};

}  // namespace archivefs
