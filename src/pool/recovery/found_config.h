// Rebuilds a pool's configuration from the copies on its disks.
#pragma once

#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "pool/recovery/disk_scan.h"
#include "pool/runtime/platform.h"

namespace archivefs {

struct FoundConfig {
  Config config;  // Has a slot for each path given, so it may differ from `config.text`.
  PoolId pool;
  Path source;                 // The disk that it came from.
  std::vector<Path> paths;     // As given, less repeats.
  std::vector<Path> unlisted;  // The paths that `config.text` does not list.
};

// Reads the copy on the first of `disks` that has one. It takes no lease, because the power limits
// are not known until the copy has been read.
Result<FoundConfig> FindConfig(Platform platform, std::span<const Path> disks, const Path& file);

// Calls DiskScan::Identify, and then DiskScan::Scan on `paths`. Fails with kInvalid if most of the
// disks belong to another pool than `found`.
Status ScanFoundDisks(const FoundConfig& found, std::span<const Path> paths, DiskScan& scan);

// Edits `text` to have the directories `cache`, and to list each disk in `paths_by_name` at the
// path where it was found. Any other disk keeps its entry. If its path now belongs to a disk that
// was found, it gets that disk's old path.
Result<Config> RebuildConfig(std::string_view text, const Path& file, std::span<const Path> cache,
                             const std::map<std::string, Path>& paths_by_name);

// Durably writes the configuration file, unless it has that text already. A file with other text is
// renamed first, and its new name is returned.
Result<std::optional<Path>> InstallConfig(Env& env, const Config& config);

}  // namespace archivefs
