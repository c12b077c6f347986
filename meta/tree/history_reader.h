// The queries that compare snapshots with each other, and measure what each one keeps.
#pragma once

#include <optional>
#include <vector>

#include "base/result.h"
#include "meta/extents/extent.h"
#include "meta/tree/rows.h"

namespace archivefs {

class Database;

// As the epoch of a snapshot, stands for the tree as it is now.
inline constexpr uint64_t kPresentEpoch = INT64_MAX - 1;

// A row of the inodes' history.
struct InodeVersion {
  uint64_t died = 0;
  InodeId id{};
  uint64_t born = 0;

  static auto Columns(auto& r) { return std::tie(r.died, r.id, r.born); }
};

// See RowHistory for the epochs. All inode numbers here are those of the tree. The queries miss the
// updates that InodeTable and BlobTable hold in memory, so flush those first. Each but NamesOf and
// HasNewExtentIn reads a bounded number of rows.
class HistoryReader {
 public:
  explicit HistoryReader(Database& db) : db_(db) {}

  // The next rows after `after`, by epoch of death and then by id, that died no later than `until`.
  Result<std::vector<InodeVersion>> InodesThatDied(const InodeVersion& after, uint64_t until,
                                                   size_t limit) const;

  // All the names that a file has in the snapshot of `epoch`.
  Result<std::vector<Name>> NamesOf(InodeId file, uint64_t epoch) const;

  // The directory entry with the same parent and cookie in the snapshot of `epoch`. A rename may
  // have given it another name or inode.
  Result<std::optional<Name>> EntryInPlaceOf(const Name& entry, uint64_t epoch) const;

  // False if the snapshot of `later` is known to see every extent of a file that the snapshot of
  // `earlier` sees.
  Result<bool> MayHaveLostExtents(InodeId file, uint64_t earlier, uint64_t later) const;

  // Whether the snapshot of `later` has an extent in a blob that was born after the one of
  // `earlier`. This reads the blob's extents until it finds one.
  Result<bool> HasNewExtentIn(BlobId blob, uint64_t earlier, uint64_t later) const;

  // The next blobs that have retained bytes.
  Result<std::vector<BlobId>> RetainedBlobs(BlobId after, size_t limit) const;

 private:
  Database& db_;
};

}  // namespace archivefs
