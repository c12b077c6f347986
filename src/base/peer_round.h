#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "base/clock.h"
#include "base/executor.h"
#include "base/mutex.h"

namespace archivefs {

class DeviceWatch;

// Does like work on several devices at once, and tells a device that is late from devices that are
// all busy. It sees the calls that go through a DeviceWatch. Not thread-safe.
//
// A peer's call is abandoned once half of the peers have finished, and the peer has waited for
// twice as long as they did, plus the round's patience. When the round ends, each device is judged
// against the others.
class PeerRound {
 public:
  // A reader has parity to turn to. Anything else has to be done again without the late device, so
  // it waits longer. Neither patience exceeds half of a device's timeout.
  static constexpr Duration kReadPatience = 2s;
  static constexpr Duration kWritePatience = 10s;

  enum class Mode {
    kCompare,
    kHedge,   // Like kCompare, but a peer that runs alone may be abandoned too.
    kWait,    // Waits for every device up to its timeout, unless it is known to be slow.
    kInsist,  // Like kWait, but also for a device that is known to be slow.
  };

  PeerRound(Executor& executor, size_t peers, Duration patience)
      : executor_(executor), patience_(patience), totals_(peers) {}
  PeerRound(const PeerRound&) = delete;
  ~PeerRound();

  // Runs `body` for each of `peers` at once. Each body should call one device only.
  void Run(std::span<const uint32_t> peers, Mode mode, const std::function<void(uint32_t)>& body);
  void RunAll(Mode mode, const std::function<void(uint32_t)>& body);
  // A body that is not like the others calls this first. Its calls are then compared with nothing.
  static void Leave();

 private:
  class Peer;

  // One peer's calls, over all runs.
  struct Total {
    std::shared_ptr<DeviceWatch> device;
    Duration waited{};
    uint64_t bytes = 0;
    bool abandoned = false;
  };

  Executor& executor_;
  const Duration patience_;
  std::vector<Total> totals_;

  Mutex mutex_;
  size_t running_ GUARDED_BY(mutex_) = 0;
  std::vector<Duration> finished_ GUARDED_BY(mutex_);  // How long each has waited in this run.
};

}  // namespace archivefs
