#include "pool/posix/names.h"

#include <algorithm>
#include <cerrno>
#include <iterator>

#include "pool/posix/entries.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

constexpr uint64_t kDotCookie = 1;
constexpr uint64_t kDotDotCookie = 2;

Status RemoveEntry(MetaStore& meta, InodeId parent_id, std::string_view name, bool as_directory) {
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode parent = TRY(GetDirectory(*catalog, parent_id));
  const std::optional<Name> entry = TRY(FindEntry(*catalog, parent_id, name));
  if (!entry) return Refuse(ENOENT);
  const Inode victim = TRY(catalog->inodes.Get(entry->inode));
  TRY(CheckRemovable(*catalog, parent, victim, as_directory));

  const Timestamp now = meta.Now();
  TRY(catalog->names.Remove(*entry));
  TRY(DropLink(*catalog, victim, parent, now));
  return StoreModified(*catalog, parent, now);
}

// Returns whether there is more to do.
Result<bool> PurgeSomeOf(MetaStore& meta, InodeId orphan) {
  const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  std::optional<Inode> inode = TRY(catalog->inodes.Find(orphan));
  if (!inode) return false;
  const Punched punched = TRY(catalog->extents.PunchFront(orphan, kWholeFile));
  inode->stored -= punched.stored;
  const bool more =
      punched.length < kWholeFile.length || TRY(catalog->inodes.RemoveSomeXattrs(orphan));
  TRY(more ? catalog->inodes.Update(*inode) : catalog->inodes.Remove(orphan));
  return more;
}

}  // namespace

Result<std::optional<Inode>> Lookup(MetaStore& meta, InodeId parent, std::string_view name) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  if (name == ".") {
    const Inode self = TRY(catalog->inodes.Get(parent));
    if (self.links == 0) return Refuse(ESTALE);
    return self;
  }
  TRY(GetDirectory(*catalog, parent));
  if (name == "..") return catalog->inodes.Find(TRY(ParentOf(*catalog, parent)));
  const std::optional<Name> entry = TRY(FindEntry(*catalog, parent, name));
  if (!entry) return std::nullopt;
  return TRY(catalog->inodes.Get(entry->inode));
}

Result<std::vector<DirectoryEntry>> ListDirectory(MetaStore& meta, InodeId directory,
                                                  uint64_t after, size_t limit) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  const Inode self = TRY(GetDirectory(*catalog, directory));
  std::vector<DirectoryEntry> entries;
  if (after < kDotCookie && entries.size() < limit) entries.push_back({kDotCookie, ".", self});
  if (after < kDotDotCookie && entries.size() < limit) {
    const InodeId parent = TRY(ParentOf(*catalog, directory));
    const Inode above = TRY(catalog->inodes.Get(parent));
    entries.push_back({kDotDotCookie, "..", above});
  }
  auto named = TRY(catalog->names.List(directory, after, limit - entries.size()));
  std::move(named.begin(), named.end(), std::back_inserter(entries));
  return entries;
}

Status Unlink(MetaStore& meta, InodeId parent, std::string_view name) {
  return RemoveEntry(meta, parent, name, /*as_directory=*/false);
}

Status RemoveDirectory(MetaStore& meta, InodeId parent, std::string_view name) {
  return RemoveEntry(meta, parent, name, /*as_directory=*/true);
}

Status PurgeIfOrphan(MetaStore& meta, InodeId id) {
  if (!IsInTree(id)) return {};
  // Only someone who still uses an orphan can give it a name, so the answer holds after the lock is
  // dropped.
  const std::optional<Inode> inode = TRY(meta.Lock()->inodes.Find(id));
  bool more = inode && inode->links == 0;
  while (more) more = TRY(PurgeSomeOf(meta, id));
  return {};
}

Status SweepOrphans(MetaStore& meta) {
  const std::vector<InodeId> orphans = TRY(meta.LockForBookkeeping()->inodes.Orphans());
  for (const InodeId id : orphans) TRY(PurgeIfOrphan(meta, id));
  return {};
}

}  // namespace archivefs
