#pragma once

#include <cstdint>

#include "base/ids.h"

namespace archivefs {

// A disk that can be written, and the bytes that it can still take.
struct DiskRoom {
  Slot slot = 0;
  uint64_t room = 0;
  // Only the tiered layout uses the remaining fields.
  uint32_t tier = 0;
  uint64_t weight = 1;    // The disk's capacity.
  uint64_t identity = 0;  // IdentityOf the disk's name; see stripe.h.
};

}  // namespace archivefs
