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
  bool IsBecomingReady() const;
  // The disk reported an event such as a reset, and did not run the command.
  bool IsAttention() const;
  bool IsUnsupported() const;
  // The disk reported a fault that waiting will not end.
  bool IsBroken() const;
  std::string ToString() const;
};

// Reads the fixed and the descriptor format.
std::optional<Sense> ParseSense(Bytes sense);

// Interprets the answer to REQUEST SENSE or TEST UNIT READY. Returns nothing if the answer is not
// about power.
std::optional<PowerState> ScsiPowerState(const Sense& sense);

struct AtaRegisters {
  uint8_t status = 0;
  uint8_t count = 0;

  bool Succeeded() const;
};

// Extracts the registers from the sense data of an ATA PASS-THROUGH, in either format. Returns
// nothing if the data has none.
std::optional<AtaRegisters> ParseAtaRegisters(Bytes sense);

// Interprets the count register that CHECK POWER MODE returns.
PowerState AtaPowerState(uint8_t count);

}  // namespace archivefs
