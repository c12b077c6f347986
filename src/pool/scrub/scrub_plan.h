// Chooses the blobs for a scrub.
#pragma once

#include <vector>

#include "pool/txn/meta_store.h"

namespace archivefs {

struct ScrubItem {
  BlobId blob{};
  uint64_t length = 0;
};

struct GroupScrub {
  GroupId group{};
  std::vector<ScrubItem> items;  // In the order of scrubs.
};

// Chooses the `percent` of the cold bytes that comes first in the order of scrubs. Returns every
// group: first the one with the first blob, and last those without any. Takes the MetaStore's lock
// a little at a time.
//
// The blobs of a group that lacks too many disks stay first in the order, because they cannot be
// read. They get a share of their own, so that they do not keep the other groups from their turn.
Result<std::vector<GroupScrub>> PlanScrub(MetaStore& meta, double percent);

}  // namespace archivefs
