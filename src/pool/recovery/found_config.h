// A pool's configuration, from its disks.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "pool/recovery/disk_scan.h"

namespace archivefs {

struct FoundConfig {
  Config config;  // Has a slot for each path given, so it need not match its text.
  PoolId pool;
  Path source;               // The disk that it came from.
  std::vector<Path> paths;   // As given, less repeats.
  std::vector<Path> strays;  // Those that the text does not have.
};

// Reads the copy on the first of `disks` that has one, with no lease: the limits are in it.
Result<FoundConfig> FindConfig(Env& env, std::span<const Path> disks, const Path& file);

// DiskScan::Identify, and DiskScan::Scan at `paths`. kInvalid if most are of another pool than
// `found`.
Status ScanFoundDisks(const FoundConfig& found, std::span<const Path> paths, DiskScan& scan);

// `text` with this cache, and with each disk that was seen at its path. A disk that was not keeps
// its entry; if its path is taken, it gets one that was vacated.
Result<Config> RebuildConfig(std::string_view text, const Path& file, std::span<const Path> cache,
                             const std::map<std::string, Path>& paths_by_name);

// Writes the file durably, unless it is there already. Returns the new name of a different one.
Result<std::optional<Path>> InstallConfig(Env& env, const Config& config);

}  // namespace archivefs
