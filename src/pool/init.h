#pragma once

#include <cstdint>
#include <vector>

#include "config/config.h"
#include "placement/layout.h"
#include "pool/runtime/op_context.h"
#include "pool/runtime/platform.h"

namespace archivefs {

// Returns each disk's size, by slot. That is its configured capacity, or else an equal share of the
// free space of its file system. It asks only the kernel, and wakes nothing. Fails with kInvalid
// for a disk that has neither a capacity nor a path that exists, and with kTimedOut if one hangs.
Result<std::vector<uint64_t>> MeasureDisks(const Config& config, const Platform& platform = {});

struct InitReport {
  Layout layout;
  std::vector<uint64_t> capacities;
};

// Makes an empty pool whose root belongs to the calling user. Wakes each group, within the limits,
// and puts it back to sleep. Leaves other files on the disks alone. Refuses, with kInvalid, a disk
// or cache directory that belongs to a pool already. A failure leaves nothing behind.
Result<InitReport> InitPool(const Config& config, const OpContext& op,
                            const Platform& platform = {});

}  // namespace archivefs
