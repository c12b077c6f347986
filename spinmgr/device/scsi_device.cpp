#include "spinmgr/device/scsi_device.h"

#include <cerrno>
#include <string>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr Duration kScsiQueryTimeout = 20s;
constexpr Duration kScsiStopTimeout = 1min;
constexpr Duration kReadyPollInterval = 250ms;
constexpr int kMaxUnitAttentions = 4;

// The fifth byte of START STOP UNIT.
constexpr uint8_t kUnitStop = 0x00;
constexpr uint8_t kUnitStart = 0x01;
constexpr uint8_t kUnitActive = 0x10;
constexpr uint8_t kUnitStandby = 0x30;

constexpr uint8_t kAtaStandbyImmediate = 0xe0;
constexpr uint8_t kAtaIdleImmediate = 0xe1;
constexpr uint8_t kAtaCheckPowerMode = 0xe5;

ScsiCommand TestUnitReady() { return {.cdb = {0, 0, 0, 0, 0, 0}, .timeout = kScsiQueryTimeout}; }

ScsiCommand RequestSense() {
  constexpr uint8_t kLength = 252;
  return {.cdb = {0x03, 0, 0, 0, kLength, 0}, .read_length = kLength, .timeout = kScsiQueryTimeout};
}

ScsiCommand StartStopUnit(uint8_t action, Duration timeout) {
  return {.cdb = {0x1b, 0, 0, 0, action, 0}, .timeout = timeout};
}

// ATA PASS-THROUGH(16) of a command without data, asking for the registers back.
ScsiCommand AtaPassThrough(uint8_t command, Duration timeout) {
  return {.cdb = {0x85, 0x06, 0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x40, command, 0},
          .timeout = timeout};
}

bool IsGood(const ScsiReply& reply) { return reply.status == ScsiReply::kGood; }
Sense SenseOf(const ScsiReply& reply) { return ParseSense(reply.sense).value_or(Sense{}); }

bool MeansWait(const ScsiReply& reply) {
  return reply.status == ScsiReply::kBusy || SenseOf(reply).IsBecomingReady();
}

}  // namespace

Result<ScsiReply> ScsiDevice::Send(const ScsiCommand& command) {
  for (int attentions = 0;; ++attentions) {
    Result<ScsiReply> reply = host_.SendScsi(node_, command, stop_);
    if (!reply && reply.error().posix == EACCES) {
      reply.error().message += "; run archivefs as root or in the group `disk`";
    } else if (!reply && reply.error().posix == EPERM) {
      reply.error().message += "; archivefs needs CAP_SYS_RAWIO and access to the device";
    }
    if (!reply || !SenseOf(*reply).IsAttention() || attentions == kMaxUnitAttentions) return reply;
  }
}

// Success is judged by the ATA registers, if the reply has them. The SCSI status is CHECK CONDITION
// even on success, and some USB bridges give a wrong sense key.
Result<ScsiReply> ScsiDevice::SendAta(uint8_t command, Duration timeout) {
  ScsiReply reply = TRY(Send(AtaPassThrough(command, timeout)));
  const std::optional<AtaRegisters> registers = ParseAtaRegisters(reply.sense);
  if (registers ? registers->Succeeded() : IsGood(reply)) return reply;
  return Rejected(fmt::format("ATA command {:02X}", command), reply);
}

Failure ScsiDevice::Rejected(std::string_view command, const ScsiReply& reply) const {
  const std::optional<Sense> sense = ParseSense(reply.sense);
  const bool is_lasting = sense && (sense->IsBroken() || sense->IsUnsupported());
  return Fail(is_lasting ? Code::kUnavailable : Code::kIo, "{} answered {} with {}{}",
              Printable(node_.string()), command,
              sense ? sense->ToString() : fmt::format("status {:#x}", reply.status),
              sense && sense->IsUnsupported() ? "; set another `method` for this disk" : "");
}

Result<PowerState> ScsiDevice::Query() {
  return method_ == PowerMethod::kAta ? QueryAta() : QueryScsi();
}

Result<PowerState> ScsiDevice::QueryAta() {
  const ScsiReply reply = TRY(SendAta(kAtaCheckPowerMode, kScsiQueryTimeout));
  const std::optional<AtaRegisters> registers = ParseAtaRegisters(reply.sense);
  if (registers) return AtaPowerState(registers->count);
  return Fail(Code::kUnavailable, "the adapter of {} does not pass on the disk's answers",
              Printable(node_.string()));
}

Result<PowerState> ScsiDevice::QueryScsi() {
  const ScsiReply asked = TRY(Send(RequestSense()));
  const std::optional<Sense> sense = ParseSense(IsGood(asked) ? asked.data : asked.sense);
  if (const auto state = sense ? ScsiPowerState(*sense) : std::nullopt) return *state;

  // Some stopped disks do not report that in REQUEST SENSE, but do in TEST UNIT READY.
  const ScsiReply ready = TRY(Send(TestUnitReady()));
  if (const auto state = ScsiPowerState(SenseOf(ready))) return *state;
  if (!IsGood(ready)) return Rejected("TEST UNIT READY", ready);
  if (traits_.ata || traits_.usb) {
    return Fail(Code::kUnavailable,
                "a translator answers for {} and says nothing about power; method \"ata\" may",
                Printable(node_.string()));
  }
  // TEST UNIT READY also succeeds in standby. So the disk is active only if REQUEST SENSE worked
  // and reported no standby, or if the method is `scsi-stop`, which never uses standby.
  if (method_ == PowerMethod::kScsiStop || (IsGood(asked) && sense)) return PowerState::kActive;
  return Rejected("REQUEST SENSE", asked);
}

Status ScsiDevice::Stop() {
  if (method_ == PowerMethod::kAta) {
    TRY(SendAta(kAtaStandbyImmediate, kScsiStopTimeout));
    return {};
  }
  const uint8_t action = method_ == PowerMethod::kScsi ? kUnitStandby : kUnitStop;
  const ScsiReply reply = TRY(Send(StartStopUnit(action, kScsiStopTimeout)));
  if (IsGood(reply)) return {};
  // Do not fall back to a full stop, which would make the disk fail other programs' I/O. The
  // operator must choose that.
  if (action == kUnitStandby && SenseOf(reply).IsUnsupported()) {
    return Fail(Code::kIo,
                "{} has no standby state; set its `method` to \"scsi-stop\" if nothing else uses "
                "it, or to \"none\"",
                Printable(node_.string()));
  }
  return Rejected("START STOP UNIT", reply);
}

Status ScsiDevice::Start(Duration limit) {
  const Instant deadline = clock_.Now() + limit;
  TRY(SendStart(limit));
  while (!TRY(IsReady(limit))) {
    if (clock_.Now() >= deadline) {
      return Fail(Code::kTimedOut, "{} was not ready after {}", Printable(node_.string()),
                  FormatDuration(limit));
    }
    if (!clock_.SleepFor(kReadyPollInterval, stop_)) {
      return Fail(Code::kCancelled, "the start was cancelled");
    }
  }
  return {};
}

Status ScsiDevice::SendStart(Duration limit) {
  if (method_ == PowerMethod::kScsi) {
    const ScsiReply reply = TRY(Send(StartStopUnit(kUnitActive, limit)));
    if (IsGood(reply) || MeansWait(reply)) return {};
  }
  const ScsiReply reply = TRY(Send(StartStopUnit(kUnitStart, limit)));
  if (IsGood(reply) || MeansWait(reply)) return {};
  // Some USB bridges accept only ATA pass-through. IsReady starts such a disk with IDLE IMMEDIATE.
  if (method_ == PowerMethod::kAta && SenseOf(reply).IsUnsupported()) return {};
  return Rejected("START STOP UNIT", reply);
}

// Returns whether the disk is ready and spinning. If it is still stopped or in standby, this sends
// it another start command.
Result<bool> ScsiDevice::IsReady(Duration limit) {
  const ScsiReply reply = TRY(Send(TestUnitReady()));
  if (MeansWait(reply)) return false;
  if (SenseOf(reply).IsStopped()) {
    TRY(Send(StartStopUnit(kUnitStart, limit)));
    return false;
  }
  if (!IsGood(reply)) return Rejected("TEST UNIT READY", reply);

  // A ready disk may not be spinning: libata starts a disk with a read, which the disk's cache may
  // serve.
  const PowerState state = Query().value_or(PowerState::kUnknown);
  if (state == PowerState::kStandby && method_ == PowerMethod::kAta) {
    TRY(SendAta(kAtaIdleImmediate, limit));
  } else if (state == PowerState::kStandby) {
    TRY(Send(StartStopUnit(kUnitActive, limit)));
  }
  return state != PowerState::kStandby && state != PowerState::kStarting;
}

}  // namespace archivefs
