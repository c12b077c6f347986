// The interface for starting, stopping and querying a disk. Its implementations are called back
// ends, and power_factory.h builds them.
#pragma once

#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// Controls one disk. Calls block, and must not overlap unless a method says that they may.
class DiskPower {
 public:
  virtual ~DiskPower() = default;

  // Returns when the disk is ready for file I/O. A failure with kIo means that the disk may only
  // need more time, and is tried again.
  virtual Status Start(const std::stop_token& stop) = 0;

  // Lets pending writes reach the disk, then puts it into standby.
  virtual Status Stop(const std::stop_token& stop) = 0;

  // Works like Stop, but the caller can signal through `wanted` that it needs the disk again. If
  // the disk has not been told to stop yet, the back end may leave it spinning and fail with
  // kCancelled.
  virtual Status StopUnlessWanted(const std::stop_token& stop, const std::stop_token& /*wanted*/) {
    return Stop(stop);
  }

  // Never wakes the disk. Returns kUnknown if the state cannot be determined.
  virtual PowerState Query(const std::stop_token& stop) = 0;

  // Says that the disk has been started since its last stop, perhaps by the back end that this one
  // has replaced.
  virtual void NoteStarted() {}

  // Fails, saying why, if cutting the disk's power could harm a file system. Wakes nothing, and may
  // overlap other calls.
  virtual Status CheckUnmounted() const { return {}; }

  // Whether the disk's device has appeared since its enclosure was switched on. Returns false if
  // that cannot be determined. May overlap other calls.
  virtual bool HasAppeared(const std::stop_token& /*stop*/) const { return true; }

  // When a stop last showed that it is waiting on purpose, and is not stuck. May overlap other
  // calls.
  virtual Instant last_progress() const { return {}; }

  // Says which cache directories the pool has now. May overlap other calls.
  virtual void SetCache(const std::vector<Path>& /*cache*/) {}

  // The method in use; never kAuto. A disk with kNone always spins.
  virtual PowerMethod method() const = 0;

  // Why `auto` chose what it did, or what capability is missing. Empty if there is nothing to say.
  virtual std::string note() const { return {}; }

  // Whether the disk counts against `max_spinning`. It is false only for a disk with kNone that has
  // no device of its own.
  virtual bool takes_room() const { return true; }
};

// Returns how long a start or a hook may run before it is abandoned. That is longer than
// `start_timeout`, after which jobs stop waiting for the disk but the start may still succeed.
Duration CommandLimit(const PowerConfig& power);

}  // namespace archivefs
