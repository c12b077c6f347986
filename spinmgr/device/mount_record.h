// What it takes to mount a disk again after its enclosure has been off (docs/internals/format.md).
// A cache directory that hangs is passed over, so `env` must outlive the calls that are stuck on
// it.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "base/env.h"
#include "config/config.h"

namespace archivefs {

struct MountRecord {
  Path disk;  // The disk's path in the configuration.
  Path point;
  std::string type;
  std::string options;
  std::string uuid;
  std::string identity;  // DiskTraits::identity of the whole device. It may be empty.
  PowerMethod method = PowerMethod::kNone;  // The method that was in use.
  uint64_t size = 0;                        // The size of the file system, in bytes.

  bool operator==(const MountRecord&) const = default;
};

// Writes the record durably to each cache directory that is present. Fails if no copy could be
// written.
Status SaveMountRecord(Env& env, std::span<const Path> cache, const MountRecord& record);

// Returns the first intact copy. Fails with kNotFound if there is no copy at all, and with kTooNew
// or kCorrupt if no copy is usable.
Result<MountRecord> LoadMountRecord(Env& env, std::span<const Path> cache, const Path& disk);

}  // namespace archivefs
