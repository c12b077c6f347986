#include "base/crc32c.h"

#include <isa-l/crc.h>

#include <algorithm>

namespace archivefs {

uint32_t Crc32c(Bytes data, uint32_t previous) {
  // ISA-L inverts neither its seed nor its result, and takes the length as an int.
  uint32_t state = ~previous;
  while (!data.empty()) {
    const size_t size = std::min<size_t>(data.size(), kGiB);
    state = crc32_iscsi(const_cast<uint8_t*>(data.data()), static_cast<int>(size), state);
    data = data.subspan(size);
  }
  return ~state;
}

}  // namespace archivefs
