#include "pool/names.h"

#include <algorithm>
#include <cerrno>
#include <iterator>

#include "pool/entries.h"

namespace archivefs {
namespace {

constexpr uint64_t kDotCookie = 1;
constexpr uint64_t kDotDotCookie = 2;

// Bounds the time for which purging a file holds the lock.
constexpr size_t kExtentsPerPurge = 1024;

Status RemoveEntry(Ledger& ledger, InodeId parent_id, std::string_view name, bool as_directory) {
  const Ledger::Access catalog = TRY(ledger.Write());
  Inode parent = TRY(GetDirectory(*catalog, parent_id));
  const std::optional<Name> entry = TRY(FindEntry(*catalog, parent_id, name));
  if (!entry) return Refuse(ENOENT);
  const Inode victim = TRY(catalog->inodes.Get(entry->inode));
  TRY(CheckRemovable(*catalog, victim, as_directory));

  const Timestamp now = ledger.Now();
  TRY(catalog->names.Remove(*entry));
  TRY(DropLink(*catalog, victim, parent, now));
  return StoreModified(*catalog, parent, now);
}

// Returns whether there is more to do.
Result<bool> PurgeSomeOf(Ledger& ledger, InodeId orphan) {
  const Ledger::Access catalog = TRY(ledger.Write());
  std::optional<Inode> inode = TRY(catalog->inodes.Find(orphan));
  if (!inode) return false;
  const auto batch = TRY(catalog->extents.Within(orphan, kWholeFile, kExtentsPerPurge));
  if (!batch.empty()) inode->stored -= TRY(catalog->extents.Punch(orphan, {0, batch.back().end()}));
  const bool more = batch.size() == kExtentsPerPurge;
  TRY(more ? catalog->inodes.Update(*inode) : catalog->inodes.Remove(orphan));
  return more;
}

}  // namespace

Result<std::optional<Inode>> Lookup(Ledger& ledger, InodeId parent, std::string_view name) {
  const Ledger::Access catalog = ledger.Read();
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

Result<std::vector<DirectoryEntry>> ListDirectory(Ledger& ledger, InodeId directory, uint64_t after,
                                                  size_t limit) {
  const Ledger::Access catalog = ledger.Read();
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

Status Unlink(Ledger& ledger, InodeId parent, std::string_view name) {
  return RemoveEntry(ledger, parent, name, /*as_directory=*/false);
}

Status RemoveDirectory(Ledger& ledger, InodeId parent, std::string_view name) {
  return RemoveEntry(ledger, parent, name, /*as_directory=*/true);
}

Status PurgeIfOrphan(Ledger& ledger, InodeId id) {
  // An orphan never gets a name again, so the answer holds after the lock is dropped.
  const std::optional<Inode> inode = TRY(ledger.Read()->inodes.Find(id));
  bool more = inode && inode->links == 0;
  while (more) more = TRY(PurgeSomeOf(ledger, id));
  return {};
}

Status SweepOrphans(Ledger& ledger) {
  const std::vector<InodeId> orphans = TRY(ledger.Read()->inodes.Orphans());
  for (const InodeId id : orphans) TRY(PurgeIfOrphan(ledger, id));
  return {};
}

}  // namespace archivefs
