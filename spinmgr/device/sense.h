// What a disk's replies say about its power. Pure functions, safe on any bytes.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/bytes.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

struct Sense {
  uint8_t key = 0;
  uint8_t code = 0;       // ASC
  uint8_t qualifier = 0;  // ASCQ

  bool IsStopped() const;  // The disk fails all I/O until it is told to start.
  bool IsOnItsWay() const;
  bool IsAttention() const;  // News of a reset or the like; the command did not run.
  bool IsUnsupported() const;
  std::string ToString() const;
};

// Reads the fixed and the descriptor format.
std::optional<Sense> ParseSense(Bytes sense);

// From the answer to REQUEST SENSE or TEST UNIT READY. Empty if it says nothing about power.
std::optional<PowerState> ScsiPowerState(const Sense& sense);

struct AtaRegisters {
  uint8_t status = 0;
  uint8_t count = 0;

  bool Succeeded() const;
};

// From the sense data of an ATA PASS-THROUGH, in either format. Empty if it carries none.
std::optional<AtaRegisters> ParseAtaRegisters(Bytes sense);

// From the count register after CHECK POWER MODE.
PowerState AtaPowerState(uint8_t count);

}  // namespace archivefs
