#pragma once

#include <functional>

#include "base/bytes.h"
#include "base/result.h"

namespace archivefs {

// Fills `out` with the bytes from `offset` on, or fails.
using ByteSource = std::function<Status(uint64_t offset, MutableBytes out)>;

}  // namespace archivefs
