// What a reader that goes through a file or a tree will want next.
#pragma once

#include <optional>
#include <vector>

#include "pool/txn/blob_ranges.h"
#include "pool/txn/meta_store.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {

// Takes the rest of a file, then the entries after it in its directory with all that is below them,
// then the same one directory up, and so on. That is the order of tar. It takes the bytes of every
// group, cached or not, so forecasts made for several groups share one limit. Not thread-safe.
class PrefetchPlanner {
 public:
  static constexpr uint64_t kMaxQueries = 250'000;

  struct Bounds {
    InodeId file{};
    uint64_t offset = 0;
    InodeId top{};  // The file itself, or the directory above it that is not left.
    uint64_t bytes = 0;
    // For readers with an order of their own: at each level, also what is uncached of the earlier
    // entries, if all of that fits.
    bool look_back = false;
  };

  PrefetchPlanner(MetaStore& meta, BlobStore& store, const Bounds& bounds);

  // Does a little of the work. True when there is no more.
  Result<bool> Step();

  BlobRanges& ranges() { return ranges_; }
  bool cut_short() const { return cut_short_; }
  uint64_t reached() const { return offset_; }  // In the file that it ended in.

 private:
  Status TakeExtents();
  Status TakeEntry();
  Result<bool> Widen();
  bool IsFull() const;

  MetaStore& meta_;
  BlobStore& store_;
  Bounds bounds_;
  BlobRanges ranges_;
  std::optional<BlobRanges> earlier_;  // While looking back.
  std::optional<InodeId> file_;
  uint64_t offset_;
  TreeWalker walker_;
  InodeId covered_;               // The file or directory that is being finished.
  std::optional<Name> way_back_;  // Where looking back at this level ends.
  uint64_t queries_ = 0;
  bool cut_short_ = false;
};

// The lowest directory that has both below it, or the one of them that has the other.
Result<InodeId> CommonAncestor(const Catalog& catalog, InodeId known, InodeId file);

}  // namespace archivefs
