#include "fake_host.h"

#include <fmt/format.h>

#include <boost/algorithm/string/replace.hpp>
#include <boost/filesystem/operations.hpp>
#include <fstream>

namespace archivefs {

SenseBytes MakeSense(bool descriptor, uint8_t key, uint8_t code, uint8_t qualifier) {
  if (descriptor) return {0x72, key, code, qualifier, 0, 0, 0, 0};
  return {0x70, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, code, qualifier, 0, 0, 0, 0};
}

SenseBytes MakeAtaSense(bool descriptor, uint8_t status, uint8_t count) {
  if (!descriptor) return {0x70, 0, 1, 0, status, 0x40, count, 10, 0, 0, 0, 0, 0, 0x1d, 0, 0, 0, 0};
  return {0x72, 1, 0, 0x1d, 0, 0, 0, 14, 9, 12, 0, 0, 0, count, 0, 0, 0, 0, 0, 0, 0x40, status};
}

ScsiReply FakeDrive::Check(uint8_t key, uint8_t code, uint8_t qualifier) const {
  return {ScsiReply::kCheckCondition, MakeSense(descriptor_sense, key, code, qualifier)};
}

ScsiReply FakeDrive::AnswerAta(uint8_t command) {
  if (bus == Bus::kSas) return Check(5, 0x20, 0);
  if (command == 0xe0) motor = Motor::kStandby;
  if (command == 0xe1) motor = Motor::kRunning;
  if (!returns_registers) return {};
  return {ScsiReply::kCheckCondition,
          MakeAtaSense(descriptor_sense, 0x50, motor == Motor::kRunning ? 0xff : 0)};
}

ScsiReply FakeDrive::AnswerStartStop(uint8_t action) {
  if (action > 1 && (bus != Bus::kSas || !has_power_conditions)) return Check(5, 0x24, 0);
  if (action == 0x00) motor = bus == Bus::kSas ? Motor::kStopped : Motor::kStandby;
  if (action == 0x01 && !starts_from_cache) motor = Motor::kRunning;
  if (action == 0x10 && motor == Motor::kStandby) motor = Motor::kRunning;
  if (action == 0x30) motor = Motor::kStandby;
  return {};
}

ScsiReply FakeDrive::Answer(const std::vector<uint8_t>& cdb) {
  if (attentions > 0) {
    --attentions;
    return Check(6, 0x29, 0);
  }
  switch (cdb[0]) {
    case 0x00:
      if (motor == Motor::kStopped) return Check(2, 4, 2);
      return polls_until_ready-- > 0 ? Check(2, 4, 1) : ScsiReply{};
    case 0x03: {
      const bool standby = bus == Bus::kSas && motor == Motor::kStandby;
      return {.data = MakeSense(descriptor_sense, 0, standby ? 0x5e : 0, standby ? 4 : 0)};
    }
    case 0x1b:
      return AnswerStartStop(cdb[4]);
    case 0x85:
      return AnswerAta(cdb[14]);
    default:
      return Check(5, 0x20, 0);
  }
}

FakeHost::FakeHost() {
  for (const char* name : {"sys/class/block", "sys/dev/block"}) {
    boost::filesystem::create_directories(root() / name);
  }
  AddDisk("sdr", Bus::kSata);
  Mount("/", "sdr1");
}

void FakeHost::Write(const Path& relative, const std::string& text) const {
  boost::filesystem::create_directories((root() / relative).parent_path());
  std::ofstream((root() / relative).string()) << text << "\n";
}

void FakeHost::AddDevice(const std::string& name, const Path& node) {
  const std::string number = fmt::format("8:{}", numbers_.size());
  numbers_[name] = number;
  Write(node / "dev", number);
  Write(node / "stat", "0 0 0 0 0 0 0 0 0 0 0");
  Write(Path("dev") / name, "");
  boost::filesystem::create_symlink(root() / node, root() / "sys/class/block" / name);
  boost::filesystem::create_symlink(root() / node, root() / "sys/dev/block" / number);
}

FakeDrive& FakeHost::AddDisk(const std::string& name, Bus bus) {
  const Path node = Path("sys/devices") / (bus == Bus::kUsb ? "usb1" : "pci") / "block" / name;
  AddDevice(name, node);
  for (const std::string index : {"1", "2"}) {
    AddDevice(name + index, node / (name + index));
    Write(node / (name + index) / "partition", index);
  }
  if (bus != Bus::kVirtio) {
    Write(node / "device/scsi_disk/0:0:0:0", "");
    Write(node / "device/vendor", bus == Bus::kSata ? "ATA     " : "ACME    ");
    Write(node / "device/wwid", "naa." + name);
  }
  return drives[name] = FakeDrive{.bus = bus};
}

void FakeHost::AddStacked(const std::string& name, const std::vector<std::string>& below) {
  const Path node = Path("sys/devices/virtual/block") / name;
  AddDevice(name, node);
  for (const std::string& lower : below) {
    Write(node / "slaves" / lower, "");
    Write(Path("sys/class/block") / lower / "holders" / name, "");
  }
}

void FakeHost::Mount(const std::string& point, const std::string& device, const std::string& type) {
  const bool anonymous = type == "btrfs" || !numbers_.contains(device);
  mounts_[point] = fmt::format("20 1 {} / {} rw,noatime shared:1 - {} /dev/{} rw\n",
                               anonymous ? fmt::format("0:{}", mounts_.size()) : numbers_[device],
                               boost::replace_all_copy(point, " ", "\\040"), type, device);
  WriteMounts();
}

void FakeHost::Unmount(const std::string& point) {
  mounts_.erase(point);
  WriteMounts();
}

void FakeHost::WriteMounts() const {
  std::string text;
  for (const auto& [point, line] : mounts_) text += line;
  Write("proc/self/mountinfo", text);
}

Result<ScsiReply> FakeHost::SendScsi(const Path& device, const ScsiCommand& command,
                                     const std::stop_token& /*stop*/) {
  const std::string name = device.filename().string();
  log.push_back(fmt::format("{} {:02x}", name, fmt::join(command.cdb, "")));
  FakeDrive& drive = drives.at(name);
  if (drive.error != 0) return SystemError(name, drive.error);
  return drive.Answer(command.cdb);
}

Status FakeHost::SyncFileSystem(const Path& path, const std::stop_token& /*stop*/,
                                const std::function<bool()>& is_progressing) {
  log.push_back("sync " + path.string());
  if (!during_endless_sync) return {};
  do {
    during_endless_sync();
  } while (is_progressing());
  return Fail(Code::kTimedOut, "the sync did not finish");
}

}  // namespace archivefs
