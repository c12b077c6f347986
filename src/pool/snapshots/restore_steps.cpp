#include "pool/snapshots/restore_steps.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "pool/posix/contents.h"
#include "pool/posix/entries.h"
#include "pool/posix/limits.h"
#include "pool/posix/names.h"
#include "pool/snapshots/compare.h"

namespace archivefs {
namespace {

// Changes an inode that has no flags, and the rows that belong to it, in one transaction.
Status ChangeInode(MetaStore& meta, InodeId id,
                   const std::function<Status(Catalog&, Inode&)>& change) {
  const MetaStore::Txn catalog = TRY(meta.LockForInsert());
  Inode inode = TRY(catalog->inodes.Get(id));
  if (inode.flags != 0) return Refuse(ESTALE);
  TRY(change(*catalog, inode));
  inode.ctime = meta.Now();
  return catalog->inodes.Update(inode);
}

Status CopyXattrs(MetaStore& meta, InodeId from, InodeId to) {
  const std::vector<std::string> names = TRY(meta.Lock()->inodes.XattrNames(from));
  for (const std::string& name : names) {
    TRY(ChangeInode(meta, to, [&](Catalog& catalog, Inode&) -> Status {
      return catalog.inodes.SetXattr(to, name, TRY(catalog.inodes.FindXattr(from, name)).value());
    }));
  }
  return {};
}

Result<InodeId> InsertOrphanLike(MetaStore& meta, const Inode& source) {
  const MetaStore::Txn catalog = TRY(meta.LockForCreate());
  std::string target;
  if (S_ISLNK(source.mode)) target = TRY(catalog->inodes.Target(source.id));

  Inode copy = source;
  copy.id = catalog->NewInodeId().value();
  copy.generation = catalog->state().generation;
  copy.links = 0;
  copy.stored = 0;
  copy.flags = 0;
  if (S_ISLNK(copy.mode)) TRY(catalog->inodes.SetTarget(copy.id, target));
  TRY(catalog->inodes.Insert(copy));
  return copy.id;
}

Status FillOrphan(MetaStore& meta, const Inode& source, InodeId copy, const OpContext& op) {
  TRY(CopyXattrs(meta, source.id, copy));
  for (uint64_t done = 0; S_ISREG(source.mode) && done < source.size;) {
    TRY(op.CheckCancelled());
    done += TRY(CopyRange(meta, source.id, {done, source.size - done}, copy, done));
    op.ReportProgress("copying", done, source.size);
  }
  return {};
}

// Every change to a file sets its ctime.
bool IsSameOccupant(const std::optional<Inode>& a, const std::optional<Inode>& b) {
  if (!a || !b) return !a && !b;
  return a->id == b->id && a->ctime == b->ctime && CompareInodes(*a, *b) == Difference::kNone;
}

}  // namespace

Result<Place> FindPlace(const Catalog& catalog, InodeId directory, const std::string& name) {
  Place place{.name = name};
  place.directory = TRY(catalog.inodes.Get(directory));
  if (place.directory.links == 0) return Refuse(ESTALE);
  const std::optional<Name> entry = TRY(FindEntry(catalog, directory, name));
  if (entry && IsInTree(entry->inode)) place.occupant = TRY(catalog.inodes.Get(entry->inode));
  return place;
}

Result<Obstacle> FindObstacle(const Catalog& catalog, const Place& place) {
  // An append-only directory may gain entries, but not lose any.
  const uint32_t forbidding = place.occupant ? kImmutableFlag | kAppendOnlyFlag : kImmutableFlag;
  if ((place.directory.flags & forbidding) != 0) return Obstacle::kProtectedDirectory;
  if (!place.occupant) return Obstacle::kNone;
  if (place.occupant->flags != 0) return Obstacle::kProtectedFile;
  const bool has_entries =
      S_ISDIR(place.occupant->mode) && !TRY(catalog.names.List(place.occupant->id, 0, 1)).empty();
  return has_entries ? Obstacle::kDirectoryWithEntries : Obstacle::kNone;
}

Result<InodeId> CopyAsOrphan(MetaStore& meta, const Inode& source, const OpContext& op) {
  const InodeId copy = TRY(InsertOrphanLike(meta, source));
  const Status filled = FillOrphan(meta, source, copy, op);
  if (filled) return copy;
  std::ignore = PurgeIfOrphan(meta, copy);
  return Fail(filled.error());
}

Status PutInPlace(MetaStore& meta, const Inode& source, InodeId file, Naming naming,
                  const Place& place) {
  const MetaStore::Txn catalog = TRY(meta.LockForInsert());
  Place now = TRY(FindPlace(*catalog, place.directory.id, place.name));
  if (!IsSameOccupant(now.occupant, place.occupant) ||
      TRY(FindObstacle(*catalog, now)) != Obstacle::kNone) {
    return Refuse(ESTALE);
  }
  Inode inode = TRY(catalog->inodes.Get(file));
  const bool is_directory = S_ISDIR(inode.mode);
  if ((is_directory ? now.directory : inode).links >= kMaxLinks) return Refuse(EMLINK);
  if (naming == Naming::kFirstName) {
    inode.mtime = source.mtime;
    if (!is_directory) inode.flags = source.flags;
  } else if (inode.links == 0 || CompareInodes(source, inode) != Difference::kNone) {
    return Refuse(ESTALE);
  }

  inode.ctime = meta.Now();
  inode.links += is_directory ? 2 : 1;
  if (is_directory) ++now.directory.links;
  TRY(catalog->inodes.Update(inode));
  if (now.occupant) {
    Name entry = TRY(catalog->names.Find(now.directory.id, now.name)).value();
    entry.inode = file;
    TRY(catalog->names.Update(entry));
    TRY(DropLink(*catalog, *now.occupant, now.directory, inode.ctime));
  } else {
    TRY(catalog->names.Insert(now.directory.id, now.name, file));
  }
  return StoreModified(*catalog, now.directory, inode.ctime);
}

Status ResetDirectory(MetaStore& meta, const Inode& source, InodeId directory) {
  const std::vector<std::string> wanted = TRY(meta.Lock()->inodes.XattrNames(source.id));
  const std::vector<std::string> present = TRY(meta.Lock()->inodes.XattrNames(directory));
  for (const std::string& name : present) {
    if (std::ranges::binary_search(wanted, name)) continue;
    TRY(ChangeInode(meta, directory, [&](Catalog& catalog, Inode&) {
      return catalog.inodes.RemoveXattr(directory, name);
    }));
  }
  TRY(CopyXattrs(meta, source.id, directory));
  return ChangeInode(meta, directory, [&](Catalog&, Inode& inode) {
    inode.mode = source.mode;
    inode.uid = source.uid;
    inode.gid = source.gid;
    return Status();
  });
}

Result<bool> FinishDirectory(MetaStore& meta, const Inode& source, InodeId directory) {
  const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  std::optional<Inode> inode = TRY(catalog->inodes.Find(directory));
  if (!inode || inode->links == 0 || inode->flags != 0) return false;
  if (inode->mtime == source.mtime && source.flags == 0) return false;
  inode->atime = source.atime;
  inode->mtime = source.mtime;
  inode->ctime = meta.Now();
  inode->flags = source.flags;
  TRY(catalog->inodes.Update(*inode));
  return true;
}

}  // namespace archivefs
