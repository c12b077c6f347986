#pragma once

#include <cstdint>

namespace archivefs {

// Returns how many more bytes the process may map under its limit (`ulimit -v`), or UINT64_MAX if
// it has no limit. A failed allocation ends the process, so work that can be refused checks this.
uint64_t AddressSpaceLeft();

}  // namespace archivefs
