// Decides whether a place suits a new cache directory. Nothing here changes anything.
#pragma once

#include <cstdint>

#include "base/env.h"
#include "config/config.h"
#include "pool/runtime/platform.h"

namespace archivefs {

// Fails if `path` is on a data disk or in the pool's mount, which is empty if there is none, or
// overlaps another cache directory. It follows the links in `path` through `env`, but only once the
// path as it is written has passed.
Status CheckCachePlace(const Config& config, const Path& mount_point, const Path& path, Env& env,
                       const Platform& platform);

// What a new cache directory has to hold.
struct CacheNeeds {
  uint64_t essential = 0;  // The catalog, the reserve, the log and the pinned data.
  uint64_t evictable = 0;
  uint64_t size = 0;  // The least size of its file system.
};

Status CheckCacheRoom(const Path& path, const SpaceInfo& space, const CacheNeeds& needs);

}  // namespace archivefs
