#include "pool/recovery/lost_marks.h"

#include <set>
#include <sstream>

#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// The second value is for a file whose true mtime is the first.
Timestamp MarkFor(Timestamp true_mtime) { return {true_mtime.seconds == 0 ? 86400 : 0}; }

// The true mtime of a marked file. A file that was written or touched since is not marked any more.
Result<std::optional<Timestamp>> TrueMtime(const Catalog& catalog, const Inode& inode) {
  std::istringstream text(TRY(catalog.inodes.FindXattr(inode.id, kTrueMtimeXattr)).value_or(""));
  Timestamp mtime;
  char point = 0;
  const bool is_valid =
      text >> mtime.seconds >> point >> mtime.nanos && mtime.nanos < 1'000'000'000;
  if (!is_valid || inode.mtime != MarkFor(mtime)) return std::nullopt;
  return mtime;
}

}  // namespace

Status MarkLostFiles(Catalog& catalog, const LostFiles& lost) {
  for (const LostFile& file : lost.files) {
    if (!file.is_in_tree()) continue;
    Inode inode = TRY(ResolvePath(catalog, file.path));
    if (TRY(TrueMtime(catalog, inode))) continue;
    TRY(catalog.inodes.SetXattr(inode.id, kTrueMtimeXattr,
                                fmt::format("{}.{:09}", inode.mtime.seconds, inode.mtime.nanos)));
    inode.mtime = MarkFor(inode.mtime);
    TRY(catalog.inodes.Update(inode));
  }
  return {};
}

Status UnmarkWholeFiles(Catalog& catalog, const LostFiles& lost) {
  if (lost.more) return {};  // A file that is not in the list may still be lost.
  std::set<InodeId> still_lost;
  for (const LostFile& file : lost.files)
    still_lost.insert(TRY(ResolvePath(catalog, file.path)).id);
  for (const InodeId id : TRY(catalog.inodes.WithXattr(kTrueMtimeXattr))) {
    Inode inode = TRY(catalog.inodes.Get(id));
    const std::optional<Timestamp> mtime = TRY(TrueMtime(catalog, inode));
    if (!mtime || still_lost.contains(id)) continue;
    inode.mtime = *mtime;
    TRY(catalog.inodes.Update(inode));
    TRY(catalog.inodes.RemoveXattr(id, kTrueMtimeXattr));
  }
  return {};
}

}  // namespace archivefs
