#include "pool/io/prefetch_planner.h"

#include <sys/stat.h>

#include <algorithm>
#include <utility>

namespace archivefs {
namespace {

constexpr size_t kPlannerBatch = 128;

// Bounds a climb through a damaged catalog, whose directories may form a loop.
constexpr size_t kMaxTreeDepth = 2048;

// Returns the inode, its parent, and so on up to the root of the tree or of its snapshot.
Result<std::vector<InodeId>> SelfAndAncestors(const Catalog& catalog, InodeId inode) {
  std::vector<InodeId> ancestors = {inode};
  while (ancestors.size() < kMaxTreeDepth && !IsRoot(ancestors.back())) {
    const std::optional<Name> name = TRY(catalog.names.FindByInode(ancestors.back()));
    if (!name) break;
    ancestors.push_back(name->parent);
  }
  return ancestors;
}

}  // namespace

PrefetchPlanner::PrefetchPlanner(MetaStore& meta, BlobStore& store, const Bounds& bounds)
    : meta_(meta),
      store_(store),
      bounds_(bounds),
      file_(bounds.file),
      offset_(bounds.offset),
      walker_(meta),
      covered_(bounds.file) {}

Result<bool> PrefetchPlanner::Step() {
  for (size_t i = 0; i < kPlannerBatch; ++i, ++queries_) {
    if (IsFull()) {
      cut_short_ = !earlier_;
      if (cut_short_) return true;
      bounds_.look_back = false;
      earlier_.reset();
      file_.reset();
      walker_.Clear();
    }
    if (file_) {
      TRY(TakeExtents());
    } else if (walker_.depth() > 0) {
      TRY(TakeEntry());
    } else if (!TRY(StartNextPass())) {
      return true;
    }
  }
  return false;
}

bool PrefetchPlanner::IsFull() const {
  if (ranges_.parts().size() >= BlobRanges::kMaxBlobs / 2) return true;
  if (!earlier_) return ranges_.bytes() >= bounds_.bytes || queries_ >= kMaxQueries;
  return ranges_.bytes() + earlier_->bytes() >= bounds_.bytes || queries_ >= kMaxQueries / 2;
}

Status PrefetchPlanner::TakeExtents() {
  const Range rest{offset_, SaturatingSub(kWholeFile.end(), offset_)};
  const auto batch = TRY(meta_.Lock()->extents.Within(*file_, rest, kPlannerBatch));
  for (const Extent& extent : batch) {
    Range range = extent.in_blob();
    if (earlier_) {
      for (const Range& gap : store_.Missing(extent.blob, range)) {
        TRY(earlier_->Add(meta_, extent.blob, gap));
      }
    } else {
      range.length = std::min(range.length, bounds_.bytes - ranges_.bytes());
      TRY(ranges_.Add(meta_, extent.blob, range));
    }
    offset_ = extent.start + range.length;
    if (IsFull() || range.length < extent.length) return {};
  }
  if (batch.size() < kPlannerBatch) file_.reset();
  return {};
}

Status PrefetchPlanner::TakeEntry() {
  const std::optional<DirectoryEntry> entry = TRY(walker_.Next());
  if (!entry) return {};
  const Inode& inode = entry->inode;
  if (S_ISDIR(inode.mode)) {
    walker_.Enter(inode.id);
  } else if (S_ISREG(inode.mode) && inode.stored > 0) {
    file_ = inode.id;
    offset_ = 0;
  }
  return {};
}

// Starts the next pass, which goes over the earlier entries of this directory or the later entries
// of its parent. Returns false when `top` is finished.
Result<bool> PrefetchPlanner::StartNextPass() {
  if (earlier_) TRY(ranges_.Add(meta_, *std::exchange(earlier_, std::nullopt)));
  if (const auto name = std::exchange(look_back_end_, std::nullopt); name && bounds_.look_back) {
    earlier_.emplace();
    walker_.Enter(name->parent, /*after=*/0, /*before=*/name->cookie);
    return true;
  }
  if (covered_ == bounds_.top || IsRoot(covered_)) return false;
  look_back_end_ = TRY(meta_.Lock()->names.FindByInode(covered_));
  if (!look_back_end_) return false;
  covered_ = look_back_end_->parent;
  walker_.Enter(covered_, /*after=*/look_back_end_->cookie);
  return true;
}

Result<InodeId> CommonAncestor(const Catalog& catalog, InodeId known, InodeId file) {
  const std::vector<InodeId> above_known = TRY(SelfAndAncestors(catalog, known));
  const std::vector<InodeId> above_file = TRY(SelfAndAncestors(catalog, file));
  const auto common = std::find_first_of(above_file.begin(), above_file.end(), above_known.begin(),
                                         above_known.end());
  // They have no common ancestor if one of them has been deleted, or is in another snapshot.
  return common == above_file.end() ? file : *common;
}

}  // namespace archivefs
