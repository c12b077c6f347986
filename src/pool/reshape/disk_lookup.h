// Finds the disk that an administrator means.
#pragma once

#include <optional>
#include <string_view>

#include "pool/disks/disk_array.h"

namespace archivefs {

// The entry of `config` that has this path.
std::optional<Slot> FindEntry(const Config& config, const Path& path);

// Fails with kInvalid if no disk that is still in the pool has this name.
Result<Disk> DiskNamed(DiskArray& array, std::string_view name);

}  // namespace archivefs
