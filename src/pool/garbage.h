#pragma once

#include "pool/pool.h"

namespace archivefs {

// Unlinks the garbage on the visit's disks that no catalog which recovery would choose still needs:
// failed attempts, and shards given up before the group's own latest backup. Hold the group's gate.
Status CollectGarbage(Pool& pool, const Visit& visit, const Task& task);

// Ends a spell of work on a group: backs up the catalog to it, collects its garbage and measures
// its disks. Hold the group's gate.
Status Settle(Pool& pool, const Visit& visit, const Task& task);

// The garbage on those of a group's disks that can be written.
uint64_t CollectableBytes(const Catalog& catalog, GroupId group);

}  // namespace archivefs
