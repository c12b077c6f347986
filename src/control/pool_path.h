// Converts a path as the user typed it to a path from the pool's root.
#pragma once

#include <optional>
#include <string>

#include "base/env.h"

namespace archivefs {

// Whether to follow the symbolic links that are in the pool. Those outside it are always followed.
enum class PoolLinks { kFollow, kLeave };

// With a mount point, `typed` is a path of this process: relative to its working directory, and
// through symbolic links. kInvalid if it leads outside the mount. Without one, `typed` starts
// from the pool's root. The result has no leading slash, and is empty for the root.
Result<std::string> PathInPool(const Path& typed, const std::optional<Path>& mount_point,
                               PoolLinks links = PoolLinks::kFollow);

}  // namespace archivefs
