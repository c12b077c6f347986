#pragma once

#include <memory>

#include "base/env.h"
#include "cache/membership.h"
#include "cache/tracking/file_tracker.h"

namespace archivefs {

// Opens the copies of `path` in all healthy members as one file. `members` must outlive it.
Result<std::unique_ptr<ReplicatedFile>> OpenMirroredFile(Membership& members, const Path& path,
                                                         OpenMode mode);

}  // namespace archivefs
