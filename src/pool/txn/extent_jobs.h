// Work on any number of extents, in batches between which the catalog's lock is released. The
// caller must not hold that lock. Nothing here touches a data disk.
#pragma once

#include "base/range_set.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// The parts of a blob that the extents of one table point to.
Result<RangeSet> RangesInTable(MetaStore& meta, ExtentPlace place, BlobId blob);

// The parts of a sealed or cold blob that extents of the tree or the history point to. The result
// has all that is live on return, and may have bytes that died during the call.
Result<RangeSet> FindLiveRanges(MetaStore& meta, const Blob& blob);

// Removes the extents under a file's deferred punches, and returns whether there were any.
Result<bool> FinishPunches(MetaStore& meta, InodeId file);

// Carries out a move that ExtentTable::BeginMove has recorded.
Status FinishMove(MetaStore& meta, ExtentMove move);

// Finishes the punches and moves that the last process left behind.
Status FinishInterruptedJobs(MetaStore& meta);

}  // namespace archivefs
