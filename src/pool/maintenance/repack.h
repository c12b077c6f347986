#pragma once

#include <span>

#include "cache/blob_store.h"
#include "pool/disks/disk_array.h"
#include "pool/io/pin_set.h"
#include "pool/maintenance/staging_area.h"

namespace archivefs {

// Turns the live bytes of some blobs into one cold blob. Destaging, compaction, restriping and
// moving between groups are all this operation. Thread-safe.
class Repacker {
 public:
  Repacker(DiskArray& array, BlobStore& store, PinSet& pins)
      : array_(array), store_(store), pins_(pins) {}

  // Stores the live bytes of `sources` on the group, commits that, and returns how many they are.
  // The sources are sealed blobs, or cold blobs of that group. kCorrupt means that a source is at
  // fault, and not the group.
  //
  // A single logged blob with no dead bytes keeps its id, and stays in the cache. Otherwise the
  // bytes are packed into a new blob and the extents are pointed at it, which frees the sources.
  // Extents whose bytes are lost keep pointing at the source, so that reading them stays an error.
  Result<uint64_t> Repack(const LockedGroup& group, std::span<const BlobId> sources,
                          ReserveLevel deepest, const OpContext& op, uint32_t min_data = 1);

  // Like Repack, for cold blobs of another group that are in `staged`. The caller holds that
  // group's lock too, so that nothing else repacks them meanwhile. Fails with kCacheMiss if they
  // have to be staged again.
  Result<uint64_t> RepackStaged(const LockedGroup& group, const StagingArea& staged,
                                std::span<const BlobId> sources, ReserveLevel deepest,
                                const OpContext& op);

 private:
  DiskArray& array_;
  BlobStore& store_;
  PinSet& pins_;
};

}  // namespace archivefs
