// The version of each stored structure. docs/internals/format.md describes the structures.
#pragma once

#include <cstdint>

namespace archivefs {

// The last released format, which `--version` prints. A format is the set of structure versions
// that a release writes. This number is stored nowhere, and tests/data has a frozen pool for each.
inline constexpr uint32_t kFormatVersion = 1;

// The program writes new structures in these versions, reads every version from 1 up to them, and
// refuses later ones. Raise a version only when the bytes of that structure change.
struct FormatVersions {
  uint32_t shard = 2;  // A repair writes the shard's original version: see ShardSet::version.
  uint32_t disk_label = 2;
  uint32_t config_copy = 1;
  uint32_t cache_label = 1;
  uint32_t blob_file = 1;
  uint32_t journal_header = 1;
  uint32_t journal_record = 1;
  uint32_t mount_record = 1;
  uint32_t catalog_schema = 2;  // The number of steps in meta/schema.cpp.
};

// Returns the versions above. It is not inline, so that the linker can substitute other versions.
FormatVersions CurrentVersions();

}  // namespace archivefs
