// A machine made of a directory tree and model disks. Nothing here reaches a real device.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "spinmgr/device/host.h"
#include "support/scratch.h"

namespace archivefs {

using SenseBytes = std::vector<uint8_t>;

SenseBytes MakeSense(bool descriptor, uint8_t key, uint8_t code, uint8_t qualifier);
SenseBytes MakeAtaSense(bool descriptor, uint8_t status, uint8_t count);

enum class Bus { kSata, kSas, kUsb, kVirtio };

struct FakeDrive {
  enum class Motor { kRunning, kStandby, kStopped };

  Bus bus = Bus::kSata;
  Motor motor = Motor::kRunning;
  bool descriptor_sense = true;
  bool returns_registers = true;
  bool starts_from_cache = false;  // START STOP UNIT succeeds and does nothing.
  bool has_power_conditions = true;
  int attentions = 0;
  int polls_until_ready = 0;
  int error = 0;  // If not 0, every command fails with this errno.

  ScsiReply Answer(const std::vector<uint8_t>& cdb);

 private:
  ScsiReply Check(uint8_t key, uint8_t code, uint8_t qualifier) const;
  ScsiReply AnswerAta(uint8_t command);
  ScsiReply AnswerStartStop(uint8_t action);
};

// Starts with the system on sdr1.
class FakeHost final : public Host {
 public:
  FakeHost();

  // Adds the disk and its partitions 1 and 2.
  FakeDrive& AddDisk(const std::string& name, Bus bus);
  void AddStacked(const std::string& name, const std::vector<std::string>& below);
  void Mount(const std::string& point, const std::string& device, const std::string& type = "ext4");
  void Unmount(const std::string& point);
  void Write(const Path& relative, const std::string& text) const;
  Path root() const { return scratch_.path(); }

  SystemRoots Roots() override {
    return {root() / "sys", root() / "proc", root() / "dev", root() / "etc"};
  }
  Result<ScsiReply> SendScsi(const Path& device, const ScsiCommand& command,
                             const std::stop_token& stop) override;
  Status SyncFileSystem(const Path& path, const std::stop_token& stop,
                        const std::function<bool()>& is_progressing) override;

  std::map<std::string, FakeDrive> drives;
  // If set, a sync never ends, and this is called each time before its caller is asked to go on.
  std::function<void()> during_endless_sync;
  // The commands received, such as "sda 1b0000003000" or "sync /mnt/d0".
  std::vector<std::string> log;

 private:
  void AddDevice(const std::string& name, const Path& node);
  void WriteMounts() const;

  ScratchDirectory scratch_;
  std::map<std::string, std::string> numbers_;
  std::map<std::string, std::string> mounts_;
};

}  // namespace archivefs
