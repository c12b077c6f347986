// What it takes to mount a disk again after its enclosure has been off (docs/format.md).
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "base/env.h"
#include "config/config.h"

namespace archivefs {

struct MountRecord {
  Path disk;  // Its path in the configuration.
  Path point;
  std::string type;
  std::string options;
  std::string uuid;
  std::string identity;                     // Of the whole device; may be empty.
  PowerMethod method = PowerMethod::kNone;  // That drove it.
  uint64_t size = 0;                        // Of the file system.

  bool operator==(const MountRecord&) const = default;
};

// Durably, in each cache directory that is there. Fails if there is none.
Status SaveMountRecord(Env& env, std::span<const Path> cache, const MountRecord& record);

// The first sound copy. kNotFound if there is none at all, and kTooNew or kCorrupt if it is
// unusable.
Result<MountRecord> LoadMountRecord(Env& env, std::span<const Path> cache, const Path& disk);

}  // namespace archivefs
