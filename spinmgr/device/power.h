// The disk power seam.
#pragma once

#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// Controls one disk. Calls block, and come one at a time.
class DiskPower {
 public:
  virtual ~DiskPower() = default;

  // Returns when the disk is ready for file I/O.
  virtual Status Start(const std::stop_token& stop) = 0;

  // Lets pending writes reach the disk, then puts it into standby.
  virtual Status Stop(const std::stop_token& stop) = 0;

  // Stop, except that a request on `wanted` that comes before the disk has been told to stop may
  // leave it spinning, with kCancelled.
  virtual Status StopUnlessWanted(const std::stop_token& stop, const std::stop_token& /*wanted*/) {
    return Stop(stop);
  }

  // Never wakes the disk. kUnknown if there is no way to tell.
  virtual PowerState Query(const std::stop_token& stop) = 0;

  // Fails, saying why, if cutting the disk's power could harm a file system. Wakes nothing, and may
  // be called beside the others.
  virtual Status CheckUnmounted() const { return {}; }

  // Whether a disk whose enclosure has come on is there yet; false if there is no telling. May be
  // called beside the others.
  virtual bool HasAppeared(const std::stop_token& /*stop*/) const { return true; }

  // The method in use; never kAuto. A disk with kNone always spins.
  virtual PowerMethod method() const = 0;

  // Why `auto` chose what it did, or what capability is missing. Empty if there is nothing to say.
  virtual std::string note() const { return {}; }

  // False for a disk with kNone that is no spindle of its own, and so counts against no limit.
  virtual bool takes_room() const { return true; }
};

// When a start or a hook is given up. Past `start_timeout` a disk is only slow, so this is longer.
Duration CommandLimit(const PowerConfig& power);

}  // namespace archivefs
