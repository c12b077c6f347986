#pragma once

#include <string_view>

#include "base/env.h"

namespace archivefs {

enum class Readers {
  kOwner,   // 0600, for what names files of the pool.
  kAnybody  // 0644, less the umask.
};

// Makes or replaces `file`. A reader sees the old contents or the new, never a part. kInvalid if
// something other than a regular file is there.
Status WriteOutputFile(const Path& file, std::string_view contents, Readers readers);

}  // namespace archivefs
