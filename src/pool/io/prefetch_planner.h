#pragma once

#include <optional>

#include "pool/txn/blob_ranges.h"
#include "pool/txn/meta_store.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {

// Lists the bytes that a sequential reader of a file or a tree will want next. Not thread-safe.
//
// It takes the rest of the file, then the later entries of its directory with all that is below
// them, then the later entries one directory up, and so on. That is the order of tar. It never
// leaves a snapshot. It counts the bytes of every group, cached or not, so plans that are made for
// several groups share one limit.
class PrefetchPlanner {
 public:
  static constexpr uint64_t kMaxQueries = 250'000;

  struct Bounds {
    InodeId file{};
    uint64_t offset = 0;
    InodeId top{};  // The plan stays at or below this inode, which may be `file` itself.
    uint64_t bytes = 0;
    // For programs that do not read in readdir order. At each level, the plan also takes the
    // uncached bytes of the earlier entries, if all of those fit.
    bool look_back = false;
  };

  PrefetchPlanner(MetaStore& meta, BlobStore& store, const Bounds& bounds);

  // Does a little of the planning. Returns true when the plan is complete.
  Result<bool> Step();

  BlobRanges& ranges() { return ranges_; }
  // Whether the plan ended at a limit, and not at the end of `top`.
  bool cut_short() const { return cut_short_; }
  uint64_t reached() const { return offset_; }  // The offset in the file where the plan ended.

 private:
  Status TakeExtents();
  Status TakeEntry();
  Result<bool> StartNextPass();
  bool IsFull() const;

  MetaStore& meta_;
  BlobStore& store_;
  Bounds bounds_;
  BlobRanges ranges_;
  std::optional<BlobRanges> earlier_;  // The earlier entries' bytes, while looking back.
  std::optional<InodeId> file_;
  uint64_t offset_;
  TreeWalker walker_;
  InodeId covered_;                    // The file or directory that is being finished.
  std::optional<Name> look_back_end_;  // The entry at which looking back ends.
  uint64_t queries_ = 0;
  bool cut_short_ = false;
};

// Returns the lowest inode that has both `known` and `file` at or below it.
Result<InodeId> CommonAncestor(const Catalog& catalog, InodeId known, InodeId file);

}  // namespace archivefs
