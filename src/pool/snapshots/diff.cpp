#include "pool/snapshots/diff.h"

#include <sys/stat.h>

#include <cerrno>

#include "meta/tree/history_reader.h"
#include "pool/snapshots/compare.h"
#include "pool/snapshots/directory_map.h"
#include "pool/txn/snapshots.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

constexpr size_t kVersionsPerQuery = 256;

// Every change to a file or to one of its names replaces its inode's row, and every new name
// replaces that of its directory. So the rows that died between the two versions lead to all
// changes.
class Differ {
 public:
  // Without `newer`, that is the tree. With `backwards`, the changes lead from newer to older.
  Differ(MetaStore& meta, const Snapshot& older, const std::optional<Snapshot>& newer,
         bool backwards, const OpContext& op)
      : meta_(meta),
        op_(op),
        backwards_(backwards),
        first_new_cookie_(older.next_cookie),
        older_(meta, older.number(), older.epoch, newer ? newer->number() : kPresentTree),
        newer_(meta, newer ? newer->number() : kPresentTree, newer ? newer->epoch : kPresentEpoch,
               older.number()) {}

  Result<ChangeList> Run() {
    for (InodeVersion after{.died = older_.epoch, .id = InodeId{kTreeInodeLimit}};;) {
      const auto rows =
          TRY(meta_.Lock()->history().InodesThatDied(after, newer_.epoch, kVersionsPerQuery));
      if (rows.empty()) return std::move(changes_);
      for (const InodeVersion& row : rows) {
        TRY(op_.CheckCancelled());
        if (row.born <= older_.epoch) TRY(VisitOldFile(row.id));
      }
      after = rows.back();
    }
  }

 private:
  struct Version {
    Version(MetaStore& meta, SnapshotNumber own, uint64_t own_epoch, SnapshotNumber other)
        : number(own), epoch(own_epoch), directories(meta, own, other) {}

    SnapshotNumber number;
    uint64_t epoch;
    DirectoryMap directories;
  };

  // The paths that a file has in only one version, and that are not the two ends of a rename.
  struct UnpairedPaths {
    std::set<std::string> older;
    std::set<std::string> newer;
  };

  // Reports what has become of a file that the older version has.
  Status VisitOldFile(InodeId id) {
    const Inode was = TRY(meta_.Lock()->inodes.Get(IdInSnapshot(older_.number, id)));
    const std::optional<Inode> is = TRY(Find(newer_, id));
    const std::vector<Name> old_names = TRY(NamesIn(older_, id));
    const std::vector<Name> new_names = TRY(NamesIn(newer_, id));
    const std::vector<Name> lost = TRY(NamesOnlyIn(older_, old_names));
    const std::vector<Name> gained = TRY(NamesOnlyIn(newer_, new_names));
    const UnpairedPaths unpaired = TRY(ReportNames(was, lost, gained));

    if (is && is->links > 0 && TRY(Differs(was, *is))) {
      if (id == kRootInode) Report(ChangeKind::kChanged, "/");
      for (const std::string& path :
           TRY(backwards_ ? PathsOf(older_, old_names) : PathsOf(newer_, new_names))) {
        if (!(backwards_ ? unpaired.older : unpaired.newer).contains(path))
          Report(ChangeKind::kChanged, path);
      }
    }
    if (is && S_ISDIR(is->mode)) TRY(VisitEntriesAfter(is->id, first_new_cookie_ - 1));
    return VisitSuccessors(old_names, new_names);
  }

  // Pairs the names that a file has lost with those that it has gained, as renames. The rest were
  // removed or added, unless VisitIfNew reports that another file has taken the place.
  Result<UnpairedPaths> ReportNames(const Inode& was, const std::vector<Name>& lost,
                                    const std::vector<Name>& gained) {
    UnpairedPaths paths;
    paths.newer = TRY(PathsOf(newer_, gained));
    for (const Name& name : lost) {
      const std::optional<Inode> successor = TRY(older_.directories.CounterpartOf(name));
      const bool is_replaced = gained.empty() && successor && TRY(CouldReplace(*successor, was));
      if (is_replaced && S_ISDIR(was.mode)) continue;  // This spares building a long path.
      const std::optional<std::string> path = TRY(older_.directories.PathOf(name));
      if (!path) continue;
      if (paths.newer.empty()) {
        paths.older.insert(*path);
        if (!is_replaced) Report(ChangeKind::kRemoved, *path);
      } else {
        Report(ChangeKind::kRenamed, *path, paths.newer.extract(paths.newer.begin()).value());
      }
    }
    for (const std::string& path : paths.newer) Report(ChangeKind::kAdded, path);
    return paths;
  }

  // A new file that is renamed over an old one takes over that one's entry with its old cookie, so
  // VisitEntriesAfter does not come across it.
  Status VisitSuccessors(const std::vector<Name>& old_names, const std::vector<Name>& new_names) {
    std::set<uint64_t> kept;
    for (const Name& name : new_names) kept.insert(name.cookie);
    for (const Name& name : old_names) {
      if (kept.contains(name.cookie)) continue;
      const auto entry = TRY(meta_.Lock()->history().EntryInPlaceOf(name, newer_.epoch));
      if (!entry) continue;
      const std::optional<Inode> inode = TRY(Find(newer_, entry->inode));
      if (inode && TRY(VisitIfNew(*entry, *inode))) TRY(VisitEntriesAfter(inode->id, 0));
    }
    return {};
  }

  // Reports the new files among the entries of a directory after a cookie, and all below them.
  Status VisitEntriesAfter(InodeId directory, uint64_t cookie) {
    TreeWalker walker(meta_);
    walker.Enter(directory, cookie);
    std::vector<InodeId> parents = {IdInTree(directory)};
    while (std::optional<DirectoryEntry> entry = TRY(walker.Next())) {
      TRY(op_.CheckCancelled());
      parents.resize(walker.depth());
      if (TRY(VisitIfNew({.parent = parents.back(), .name = entry->name}, entry->inode))) {
        walker.Enter(entry->inode.id);
        parents.push_back(IdInTree(entry->inode.id));
      }
    }
    return {};
  }

  // Reports a file that the older version lacks. Returns whether it is such a one and a directory.
  Result<bool> VisitIfNew(const Name& entry, const Inode& inode) {
    if (TRY(Find(older_, inode.id))) return false;
    const std::optional<Inode> was = TRY(newer_.directories.CounterpartOf(entry));
    if (!was || !TRY(CouldReplace(inode, *was)) || TRY(HasGainedName(was->id))) {
      if (const auto path = TRY(newer_.directories.PathOf(entry)))
        Report(ChangeKind::kAdded, *path);
    } else if (TRY(Differs(*was, inode))) {
      // The two paths differ if a directory above the file has been renamed.
      const auto path = TRY(backwards_ ? OldPathOf(entry) : newer_.directories.PathOf(entry));
      if (path) Report(ChangeKind::kChanged, *path);
    }
    return S_ISDIR(inode.mode);
  }

  Result<std::optional<std::string>> OldPathOf(const Name& entry) {
    const std::optional<InodeId> parent =
        TRY(newer_.directories.CounterpartOfDirectory(entry.parent));
    if (!parent) return std::nullopt;
    return older_.directories.PathOf({.parent = IdInTree(*parent), .name = entry.name});
  }

  // Editors, rsync and restores make a new file in an old one's place. That counts as one file,
  // unless the old one was renamed.
  Result<bool> CouldReplace(const Inode& successor, const Inode& was) const {
    return (successor.mode & S_IFMT) == (was.mode & S_IFMT) && !TRY(Find(older_, successor.id));
  }

  Result<bool> HasGainedName(InodeId id) {
    return !TRY(NamesOnlyIn(newer_, TRY(NamesIn(newer_, id)))).empty();
  }

  // Of a file's names in one version, returns those that it does not have in the other.
  static Result<std::vector<Name>> NamesOnlyIn(Version& version, const std::vector<Name>& names) {
    std::vector<Name> only;
    for (const Name& name : names) {
      const std::optional<Inode> other = TRY(version.directories.CounterpartOf(name));
      if (!other || IdInTree(other->id) != name.inode) only.push_back(name);
    }
    return only;
  }

  Result<bool> Differs(const Inode& was, const Inode& is) const {
    const Result<Difference> difference = CompareFiles(meta_, was, is, op_);
    if (difference) return *difference != Difference::kNone;
    if (difference.error().posix == ESTALE) return true;  // A user has just removed it.
    return Fail(difference.error());
  }

  Result<std::optional<Inode>> Find(const Version& version, InodeId id) const {
    return meta_.Lock()->inodes.Find(IdInSnapshot(version.number, id));
  }

  Result<std::vector<Name>> NamesIn(const Version& version, InodeId id) const {
    return meta_.Lock()->history().NamesOf(IdInTree(id), version.epoch);
  }

  static Result<std::set<std::string>> PathsOf(Version& version, const std::vector<Name>& names) {
    std::set<std::string> paths;
    for (const Name& name : names) {
      if (auto path = TRY(version.directories.PathOf(name))) paths.insert(std::move(*path));
    }
    return paths;
  }

  void Report(ChangeKind kind, std::string path, std::string new_path = {}) {
    if (backwards_ && kind == ChangeKind::kRenamed) {
      path.swap(new_path);
    } else if (backwards_ && kind != ChangeKind::kChanged) {
      kind = kind == ChangeKind::kAdded ? ChangeKind::kRemoved : ChangeKind::kAdded;
    }
    changes_.Add({std::move(path), kind, std::move(new_path)});
  }

  MetaStore& meta_;
  const OpContext& op_;
  const bool backwards_;
  const uint64_t first_new_cookie_;
  Version older_;
  Version newer_;
  ChangeList changes_;
};

}  // namespace

Result<ChangeList> DiffSnapshots(MetaStore& meta, const std::string& from,
                                 const std::optional<std::string>& to, const OpContext& op) {
  Snapshot older = TRY(GetSnapshot(*meta.Lock(), from));
  std::optional<Snapshot> newer;
  if (to) newer = TRY(GetSnapshot(*meta.Lock(), *to));
  const bool backwards = newer && newer->epoch < older.epoch;
  if (backwards) std::swap(older, *newer);

  // This fails only in a pool that has become read-only, which must still be compared.
  std::ignore = meta.LockForBookkeeping()->inodes.Flush();
  op.ReportProgress("comparing", 0, 0);
  Result<ChangeList> changes = Differ(meta, older, newer, backwards, op).Run();
  TRY(CheckNotDeleted(*meta.Lock(), older));
  if (newer) TRY(CheckNotDeleted(*meta.Lock(), *newer));
  return changes;
}

}  // namespace archivefs
