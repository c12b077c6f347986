#include "spinmgr/device/sense.h"

#include <fmt/core.h>
#include <scsi/sg_lib.h>

#include <algorithm>
#include <array>

namespace archivefs {
namespace {

constexpr uint8_t kNotReadyCode = 0x04;
constexpr uint8_t kNoMediumCode = 0x3a;
constexpr uint8_t kPowerConditionCode = 0x5e;
constexpr uint8_t kAtaRegistersQualifier = 0x1d;
constexpr uint8_t kAtaReturnDescriptor = 0x09;
constexpr size_t kSenseHeaderSize = 8;
constexpr size_t kFixedSenseSize = 14;  // Up to and including the qualifier.
constexpr size_t kAtaDescriptorSize = 14;

bool IsDescriptorSense(Bytes sense) { return (sense[0] & 0x7e) == 0x72; }

}  // namespace

bool Sense::IsStopped() const { return code == kNotReadyCode && qualifier == 0x02; }

// The disk is becoming ready, waiting for the expander's permission to spin up, or busy with a
// start or stop.
bool Sense::IsBecomingReady() const {
  return code == kNotReadyCode && (qualifier == 0x01 || qualifier == 0x11 || qualifier == 0x1a);
}

bool Sense::IsAttention() const { return key == SPC_SK_UNIT_ATTENTION; }
bool Sense::IsUnsupported() const { return key == SPC_SK_ILLEGAL_REQUEST; }

bool Sense::IsBroken() const {
  const bool needs_manual_intervention = code == kNotReadyCode && qualifier == 0x03;
  return key == SPC_SK_MEDIUM_ERROR || key == SPC_SK_HARDWARE_ERROR || code == kNoMediumCode ||
         needs_manual_intervention;
}

std::string Sense::ToString() const {
  std::array<char, 128> text{};
  sg_get_asc_ascq_str(code, qualifier, static_cast<int>(text.size()), text.data());
  return fmt::format("sense {:x}/{:02x}/{:02x} ({})", key, code, qualifier, text.data());
}

std::optional<Sense> ParseSense(Bytes sense) {
  if (sense.size() < kSenseHeaderSize) return std::nullopt;
  if (!IsDescriptorSense(sense) && sense.size() < kFixedSenseSize) return std::nullopt;
  sg_scsi_sense_hdr header{};
  if (!sg_scsi_normalize_sense(sense.data(), static_cast<int>(sense.size()), &header)) {
    return std::nullopt;
  }
  return Sense{header.sense_key, header.asc, header.ascq};
}

std::optional<PowerState> ScsiPowerState(const Sense& sense) {
  if (sense.IsStopped()) return PowerState::kStandby;
  if (sense.IsBecomingReady()) return PowerState::kStarting;
  if (sense.code != kPowerConditionCode) return std::nullopt;
  switch (sense.qualifier) {
    case 0x02:  // Standby_z, by timer and by command.
    case 0x04:
    case 0x43:  // Changed to standby, or to sleep.
    case 0x45:
      return PowerState::kStandby;
    case 0x01:  // Idle_a, b and c, each by timer and by command.
    case 0x03:
    case 0x05:
    case 0x06:
    case 0x07:
    case 0x08:
    case 0x09:  // In Standby_y the platters still turn.
    case 0x0a:
    case 0x41:  // Changed to active, or to idle.
    case 0x42:
      return PowerState::kActive;
    default:
      return PowerState::kUnknown;
  }
}

// DRDY is set, and BSY and ERR are clear.
bool AtaRegisters::Succeeded() const { return (status & 0xc1) == 0x40; }

std::optional<AtaRegisters> ParseAtaRegisters(Bytes sense) {
  const std::optional<Sense> header = ParseSense(sense);
  if (!header) return std::nullopt;
  if (!IsDescriptorSense(sense)) {
    // Other fixed-format replies have the registers elsewhere, or leave zeros that read as standby.
    const bool valid = header->code == 0 && header->qualifier == kAtaRegistersQualifier;
    if (!valid || sense[4] == 0) return std::nullopt;
    return AtaRegisters{.status = sense[4], .count = sense[6]};
  }
  // The descriptors are searched by hand, because sg_scsi_sense_desc_find may return a truncated
  // one.
  Bytes rest = sense.subspan(kSenseHeaderSize);
  rest = rest.first(std::min<size_t>(rest.size(), sense[7]));
  while (rest.size() >= kAtaDescriptorSize) {
    const size_t size = size_t{rest[1]} + 2;
    if (rest[0] == kAtaReturnDescriptor && size >= kAtaDescriptorSize) {
      return AtaRegisters{.status = rest[13], .count = rest[5]};
    }
    rest = rest.subspan(std::min(size, rest.size()));
  }
  return std::nullopt;
}

PowerState AtaPowerState(uint8_t count) {
  switch (count) {
    case 0x00:  // Standby_z.
    case 0x40:  // The obsolete NV cache mode, spun down.
      return PowerState::kStandby;
    case 0x01:  // In Standby_y the platters still turn.
    case 0x41:
    case 0x80:  // Idle, and Idle_a, b and c.
    case 0x81:
    case 0x82:
    case 0x83:
    case 0xff:
      return PowerState::kActive;
    default:
      return PowerState::kUnknown;
  }
}

}  // namespace archivefs
