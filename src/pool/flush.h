#pragma once

#include "pool/pool.h"

namespace archivefs {

// Destages all that was written before the call, and backs up the catalog. On success that survives
// the loss of every cache directory and of `parity` disks in each group. Wakes nothing if there is
// nothing to do. Returns the bytes destaged.
Result<uint64_t> Flush(Pool& pool, const Task& task);

}  // namespace archivefs
