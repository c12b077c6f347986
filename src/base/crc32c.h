#pragma once

#include <cstdint>

#include "base/bytes.h"

namespace archivefs {

// The standard CRC-32C. Crc32c(b, Crc32c(a)) is the CRC of a followed by b.
uint32_t Crc32c(Bytes data, uint32_t previous = 0);

}  // namespace archivefs
