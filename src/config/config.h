// A pool's configuration, as docs/reference/configuration.md describes it. Plain data.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/env.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

// A program and its arguments, run without a shell. Empty if not set.
using CommandLine = std::vector<std::string>;

inline constexpr uint64_t kMaxConfigBytes = 16 << 20;
inline constexpr uint64_t kMinCacheSize = 8 << 20;
inline constexpr uint32_t kMaxStripeWidth = 255;  // Data and parity shards together.

enum class LayoutKind { kCapacity, kTiered };
enum class Arrangement { kAligned, kRotated };
enum class PowerMethod { kAuto, kAta, kScsi, kScsiStop, kCommand, kEmulated, kNone };

// As the configuration spells them, in the order of the enum.
inline constexpr std::array<std::string_view, 7> kMethodNames = {
    "auto", "ata", "scsi", "scsi-stop", "command", "emulated", "none"};

inline std::string_view ToString(PowerMethod method) {
  return kMethodNames.at(static_cast<size_t>(method));
}

struct PoolConfig {
  std::vector<Path> cache;
  std::optional<uint64_t> cache_size;  // By default, half of the cache's file system.
  // Where the file leaves these three out, they are filled in to suit the disks and the limits.
  uint32_t data = 0;
  uint32_t parity = 0;
  uint32_t group_size = 0;
  Duration flush_after = 6h;
  // The longest that a read, or a write to a full log, waits for progress.
  Duration max_wait = 5min;
  std::optional<Duration> io_timeout;
  Duration rebuild_after = 12h;  // A rebuild starts once a disk is absent for this long.
  LayoutKind layout = LayoutKind::kCapacity;
  Arrangement arrangement = Arrangement::kAligned;  // How groups and tiers map to enclosures.

  // How long one call to a data disk or a cache mirror may take.
  Duration device_timeout() const {
    return io_timeout.value_or(std::clamp<Duration>(max_wait / 2, 1s, 60s));
  }
  bool tiered() const { return layout == LayoutKind::kTiered; }
  uint32_t tiers() const { return data + parity; }
};

// A part of every day, in local time. It runs over midnight if `until` is not after `from`.
struct GearWindow {
  std::chrono::minutes from{};
  std::chrono::minutes until{};
  uint32_t gear = 0;
};

struct PowerConfig {
  PowerMethod method = PowerMethod::kAuto;
  Duration idle = 10min;
  std::optional<uint32_t> max_spinning;  // Starting disks included.
  std::optional<uint32_t> max_starting;
  Duration spin_up_time = 10s;
  Duration start_timeout = 90s;            // Reads use parity for a disk that starts later.
  Duration max_reorder = 2min;             // How much later than in arrival order a job may start.
  double background_share = 0.5;           // For rebuild and scrub, when users are waiting too.
  std::optional<uint32_t> daily_spin_ups;  // For each disk. Beyond it, `idle` gets longer.
  std::vector<std::string> no_wake_programs;  // These get an error instead of waking a disk.
  uint32_t min_gear = 0;
  bool predict = true;
  std::vector<GearWindow> schedule;
  CommandLine up;
  CommandLine down;
  CommandLine state;
  CommandLine mount;  // For disks in enclosures. If empty, by the file system's UUID.
  CommandLine unmount;
};

struct DomainConfig {
  std::string name;
  std::optional<uint32_t> max_spinning;
  std::optional<uint32_t> max_starting;
  std::optional<uint32_t> max_shards;
  CommandLine power_on;
  CommandLine power_off;
  double watts = 0;  // While it is on, without its disks or the domains inside it.
  Duration start_time = 30s;
  std::optional<Duration> off_after;  // By default, the break-even time.

  bool is_enclosure() const { return !power_on.empty(); }
};

struct DiskConfig {
  std::string name;
  Path path;
  std::optional<uint64_t> capacity;   // By default, what its file system has.
  std::vector<size_t> domains;        // Indexes into Config::domains.
  std::optional<PowerMethod> method;  // By default, PowerConfig::method.
};

struct ModelConfig {
  double standby_watts = 1.56;
  double active_watts = 9.42;
  double spin_up_watts = 21.53;
  uint64_t disk_speed = 105'000'000;  // Bytes a second.
  uint64_t link_speed = 5'000'000'000;
};

struct MonitorConfig {
  CommandLine notify;
  std::optional<Duration> unprotected_after;  // By default, twice `flush_after`.
  double low_space = 0.05;                    // The share of the pool that is still free.
  CommandLine smartctl = {"smartctl"};        // Empty if it is not to be run.
  Duration smart_interval = 24h;
};

// How many automatic snapshots of each kind to keep.
struct SnapshotsConfig {
  uint32_t hourly = 0;
  uint32_t daily = 0;
  uint32_t monthly = 0;

  bool enabled() const { return hourly > 0 || daily > 0 || monthly > 0; }
  bool operator==(const SnapshotsConfig&) const = default;
};

struct Config {
  Path file;         // Where it was read from.
  std::string text;  // What was read, as UTF-8.
  PoolConfig pool;
  PowerConfig power;
  std::vector<DomainConfig> domains;
  std::vector<DiskConfig> disks;  // Indexed by Slot.
  ModelConfig model;
  MonitorConfig monitor;
  SnapshotsConfig snapshots;
};

}  // namespace archivefs
