#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pool/maintenance/repack.h"

namespace archivefs {

// The blobs of a group that are to move.
struct MoveRequest {
  GroupId source{};
  std::optional<DiskId> disk;    // If set, only the blobs with a shard on this disk.
  uint64_t enough = UINT64_MAX;  // The move may stop after blobs of this total length.
};

struct MoveReport {
  uint64_t moved_bytes = 0;
  std::vector<std::string> problems;  // Why blobs have stayed, without repeats.
};

// The request's next blobs that have live bytes, in order of their ids. Empty after the last one.
Result<std::vector<Blob>> NextToMove(MetaStore& meta, const MoveRequest& request, BlobId after);

// Moves cold blobs to other groups. It reads a large batch into a StagingArea, gives up the
// source's lease, and then repacks the batch onto a destination. So it holds one lease at a time,
// and wakes each side once for a batch. The old shards become garbage in the commit that adopts the
// new ones. Only one move may run at a time, since each takes the locks of two groups.
class BlobMover {
 public:
  BlobMover(DiskArray& array, BlobStore& store, PinSet& pins, Repacker& repacker)
      : array_(array), store_(store), pins_(pins), repacker_(repacker) {}

  // Whether the blob could be read, going by the cache and by the disks that were last seen.
  Result<bool> CanRead(const Blob& blob);

  // Goes on past blobs that cannot be read, and stops when no other group has room. It backs the
  // catalog up to each destination, and leaves the source's garbage to the caller.
  Status Move(const MoveRequest& request, const OpContext& op, MoveReport& report);

 private:
  DiskArray& array_;
  BlobStore& store_;
  PinSet& pins_;
  Repacker& repacker_;
};

}  // namespace archivefs
