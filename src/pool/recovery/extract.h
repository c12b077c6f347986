// Copies files out of the data disks, with no cache directory and no working pool.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "config/config.h"
#include "pool/recovery/extraction.h"
#include "pool/recovery/rollback.h"
#include "pool/runtime/op_context.h"
#include "pool/runtime/platform.h"

namespace archivefs {

struct ExtractRequest {
  // A directory that is absent or empty. It is on the real file system, whatever Platform::env is.
  Path to;
  std::vector<std::string> paths;  // From the pool's root; none for all. Each keeps its whole path.
  std::vector<Path> disks;         // Absolute paths. If empty, the disks of `config` are used.
  // Extracts this snapshot in place of the tree. `paths` then start from its root.
  std::optional<std::string> snapshot;
  // If this does not list all of `disks`, the copy on the disks is used.
  std::optional<Config> config;
  // Says whether `disks` are a copy of the pool that has this configuration, and not its own disks.
  // For a copy, no cache directory is touched and no power command is sent. If empty, they are not.
  std::function<bool(const Config&)> is_copy;
};

struct ExtractReport : ExtractedFiles {
  uint64_t sequence = 0;  // Of the catalog's last commit.
  int64_t restored_time = 0;
  bool rolled_back = false;  // The backup refers to the log, so its recovery point was extracted.
  Salvage salvage;
  std::vector<std::string> snapshots;  // The names of all that the pool has, oldest first.
  std::vector<std::string> missing_disks;
};

// Writes only inside `to`. A file gets its name when it is complete, and all is durable on return.
// Wakes the disks, within the limits, to find the latest catalog, then reads one group after
// another, and puts them back to sleep. kBusy while the pool is open, unless the disks are a
// copy. The caller must keep SIGXFSZ from ending the process.
Result<ExtractReport> Extract(const ExtractRequest& request, const OpContext& op,
                              Platform platform = {});

}  // namespace archivefs
