#include "meta/tree/snapshot_view.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

// A listing merges a table with its history, and either may have long runs of rows that the
// snapshot does not see. So it goes through windows of keys that hold at most this many rows of
// each. Otherwise every call could search the rest of one table for a row that it then does not
// use.
constexpr size_t kRowsPerWindow = 256;

bool IsOnTheWayToSnapshots(InodeId id) { return SnapshotOf(id) == SnapshotOf(kHiddenDirectory); }

Name EntryOf(const Snapshot& snapshot) {
  return {kSnapshotsDirectory, kFirstCookie + snapshot.epoch, snapshot.name, snapshot.root()};
}

Name EntryOfSnapshotsDirectory() {
  return {kHiddenDirectory, kFirstCookie, std::string(kSnapshotsDirectoryName),
          kSnapshotsDirectory};
}

Name InSnapshot(const Snapshot& snapshot, Name name) {
  name.parent = IdInSnapshot(snapshot.number(), name.parent);
  name.inode = IdInSnapshot(snapshot.number(), name.inode);
  return name;
}

}  // namespace

Result<const Snapshot*> SnapshotView::SnapshotWith(InodeId id) const {
  const Snapshot* const snapshot = snapshots_.Named(SnapshotOf(id));
  if (snapshot == nullptr) return Refuse(ESTALE);
  return snapshot;
}

// Clients keep a listing until the directory's times change. Taking a snapshot changes the latest
// epoch, and deleting one changes their count, so the nanoseconds are made of those two.
Inode SnapshotView::MakeDirectory(InodeId id) const {
  const uint64_t count = snapshots_.epochs(SnapshotKind::kNamed).size();
  const Snapshot* const latest = snapshots_.latest_named();
  Timestamp time;
  if (latest != nullptr)
    time = {latest->time, static_cast<uint32_t>((latest->epoch * 100'003 + count) % 1'000'000'000)};
  return {.id = id,
          .generation = 1,
          .mode = S_IFDIR | 0555,
          .links = static_cast<uint32_t>(2 + (id == kHiddenDirectory ? 1 : count)),
          .atime = time,
          .mtime = time,
          .ctime = time};
}

Result<std::optional<Inode>> SnapshotView::FindInode(InodeId id) const {
  if (id == kHiddenDirectory || id == kSnapshotsDirectory) return MakeDirectory(id);
  const Snapshot* const snapshot = snapshots_.Named(SnapshotOf(id));
  if (snapshot == nullptr) return std::nullopt;
  std::optional<Inode> inode =
      TRY(db_.Find<Inode>("SELECT * FROM inodes WHERE id = ? AND coalesce(born, 0) <= ?",
                          IdInTree(id), snapshot->epoch));
  if (!inode) {
    inode =
        TRY(db_.Find<Inode>("SELECT id, generation, mode, links, uid, gid, device, size, stored, "
                            "atime, atime_ns, mtime,"
                            " mtime_ns, ctime, ctime_ns, btime, btime_ns, flags FROM old_inodes "
                            "INDEXED BY old_inodes_by_id"
                            " WHERE id = ?1 AND died > ?2 AND born <= ?2",
                            IdInTree(id), snapshot->epoch));
  }
  if (!inode) return std::nullopt;
  inode->id = id;
  inode->generation = snapshot->generation;
  return inode;
}

Result<std::string> SnapshotView::Target(InodeId symlink) const {
  const uint64_t epoch = TRY(SnapshotWith(symlink))->epoch;
  return db_.One<std::string>(
      "SELECT target FROM symlinks WHERE inode = ?1 AND coalesce(born, 0) <= ?2 UNION ALL"
      " SELECT target FROM old_symlinks INDEXED BY old_symlinks_by_inode"
      " WHERE inode = ?1 AND died > ?2 AND born <= ?2",
      IdInTree(symlink), epoch);
}

Result<std::optional<std::string>> SnapshotView::FindXattr(InodeId id,
                                                           std::string_view name) const {
  if (IsOnTheWayToSnapshots(id)) return std::nullopt;
  const uint64_t epoch = TRY(SnapshotWith(id))->epoch;
  return db_.Find<std::string>(
      "SELECT value FROM xattrs WHERE inode = ?1 AND name = ?2 AND coalesce(born, 0) <= ?3 UNION "
      "ALL"
      " SELECT value FROM old_xattrs INDEXED BY old_xattrs_by_inode"
      " WHERE inode = ?1 AND name = ?2 AND died > ?3 AND born <= ?3",
      IdInTree(id), name, epoch);
}

Result<std::vector<std::string>> SnapshotView::XattrNames(InodeId id) const {
  if (IsOnTheWayToSnapshots(id)) return std::vector<std::string>();
  const uint64_t epoch = TRY(SnapshotWith(id))->epoch;
  return db_.All<std::string>(
      "SELECT name FROM xattrs WHERE inode = ?1 AND coalesce(born, 0) <= ?2 UNION ALL"
      " SELECT name FROM old_xattrs INDEXED BY old_xattrs_by_inode"
      " WHERE inode = ?1 AND died > ?2 AND born <= ?2 ORDER BY name",
      IdInTree(id), epoch);
}

Result<Name> SnapshotView::HiddenEntry() const {
  std::string name(kHiddenDirectoryName);
  while (TRY(db_.Find<InodeId>(
      "SELECT inode FROM names INDEXED BY names_by_name WHERE parent = ? AND name = ?", kRootInode,
      name))) {
    name += '_';
  }
  return Name{kRootInode, 0, name, kHiddenDirectory};
}

Result<std::optional<Name>> SnapshotView::FindName(InodeId parent, std::string_view name) const {
  if (parent == kHiddenDirectory) {
    if (name != kSnapshotsDirectoryName) return std::nullopt;
    return EntryOfSnapshotsDirectory();
  }
  if (parent == kSnapshotsDirectory) {
    const Snapshot* const snapshot = snapshots_.Named(name);
    if (snapshot == nullptr) return std::nullopt;
    return EntryOf(*snapshot);
  }
  const Snapshot* const snapshot = TRY(SnapshotWith(parent));
  const std::optional<Name> entry = TRY(db_.Find<Name>(
      "SELECT parent, cookie, name, inode FROM names INDEXED BY names_by_name"
      " WHERE parent = ?1 AND name = ?2 AND coalesce(born, 0) <= ?3 UNION ALL"
      " SELECT parent, cookie, name, inode FROM old_names INDEXED BY old_names_by_name"
      " WHERE parent = ?1 AND name = ?2 AND died > ?3 AND born <= ?3",
      IdInTree(parent), name, snapshot->epoch));
  if (!entry) return std::nullopt;
  return InSnapshot(*snapshot, *entry);
}

Result<std::vector<Name>> SnapshotView::NamesOf(InodeId inode, size_t limit) const {
  if (inode == kHiddenDirectory) return std::vector<Name>(1, TRY(HiddenEntry()));
  if (inode == kSnapshotsDirectory) return std::vector{EntryOfSnapshotsDirectory()};
  const Snapshot* const snapshot = snapshots_.Named(SnapshotOf(inode));
  if (snapshot == nullptr) return std::vector<Name>();
  if (IsRoot(inode)) return std::vector{EntryOf(*snapshot)};
  std::vector<Name> names = TRY(db_.All<Name>(
      "SELECT parent, cookie, name, inode FROM names INDEXED BY names_by_inode"
      " WHERE inode = ?1 AND coalesce(born, 0) <= ?2 UNION ALL"
      " SELECT parent, cookie, name, inode FROM old_names INDEXED BY old_names_by_inode"
      " WHERE inode = ?1 AND died > ?2 AND born <= ?2 LIMIT ?3",
      IdInTree(inode), snapshot->epoch, limit));
  for (Name& name : names) name = InSnapshot(*snapshot, std::move(name));
  return names;
}

Result<std::vector<DirectoryEntry>> SnapshotView::List(InodeId parent, uint64_t after,
                                                       size_t limit) const {
  std::vector<DirectoryEntry> entries;
  for (Name& name : TRY(ListNames(parent, after, limit))) {
    const std::optional<Inode> inode = TRY(FindInode(name.inode));
    if (!inode) return Fail(Code::kCorrupt, "a name in a snapshot lacks its inode");
    entries.push_back({name.cookie, std::move(name.name), *inode});
  }
  return entries;
}

Result<std::vector<Name>> SnapshotView::ListNames(InodeId parent, uint64_t after,
                                                  size_t limit) const {
  std::vector<Name> names;
  if (parent == kHiddenDirectory) {
    if (after < kFirstCookie && limit > 0) names.push_back(EntryOfSnapshotsDirectory());
    return names;
  }
  if (parent == kSnapshotsDirectory) {
    const std::set<uint64_t>& epochs = snapshots_.epochs(SnapshotKind::kNamed);
    auto epoch = after < kFirstCookie ? epochs.begin() : epochs.upper_bound(after - kFirstCookie);
    for (; epoch != epochs.end() && names.size() < limit; ++epoch)
      names.push_back(EntryOf(snapshots_.all().at(*epoch)));
    return names;
  }
  const Snapshot* const snapshot = TRY(SnapshotWith(parent));
  while (names.size() < limit && after < snapshot->next_cookie) {
    const auto until = TRY(db_.One<uint64_t>(
        "SELECT min(?3, coalesce((SELECT cookie FROM names WHERE parent = ?1 AND cookie > ?2"
        "  ORDER BY cookie LIMIT 1 OFFSET ?4), ?3),"
        " coalesce((SELECT cookie FROM old_names INDEXED BY old_names_by_cookie"
        "  WHERE parent = ?1 AND cookie > ?2 ORDER BY cookie LIMIT 1 OFFSET ?4), ?3))",
        IdInTree(parent), after, snapshot->next_cookie, kRowsPerWindow));
    for (Name& name : TRY(db_.All<Name>(
             "SELECT parent, cookie, name, inode FROM names"
             " WHERE parent = ?1 AND cookie > ?2 AND cookie <= ?3 AND coalesce(born, 0) <= ?4"
             " UNION ALL SELECT parent, cookie, name, inode FROM old_names INDEXED BY "
             "old_names_by_cookie"
             " WHERE parent = ?1 AND cookie > ?2 AND cookie <= ?3 AND died > ?4 AND born <= ?4"
             " ORDER BY cookie LIMIT ?5",
             IdInTree(parent), after, until, snapshot->epoch, limit - names.size()))) {
      names.push_back(InSnapshot(*snapshot, std::move(name)));
    }
    after = until;
  }
  return names;
}

// The extent that starts before `offset` and holds that byte. The history has every version of the
// file, so it is searched by the class of an extent's length, in the way that BlobIndex explains.
Result<std::optional<Extent>> SnapshotView::ExtentAcross(InodeId file, uint64_t offset,
                                                         uint64_t epoch) const {
  if (offset == 0) return std::nullopt;
  return db_.Find<Extent>(
      "SELECT inode, start, length, blob, blob_start FROM extents WHERE inode = ?1"
      " AND start = (SELECT max(start) FROM extents WHERE inode = ?1 AND start < ?2)"
      " AND start + length > ?2 AND coalesce(born, 0) <= ?3"
      " UNION ALL SELECT inode, start, length, blob, blob_start FROM old_extents INDEXED BY "
      "old_extents_by_file"
      " WHERE inode = ?1 AND start > ?2 - 10000 AND start < ?2"
      " AND start + length > ?2 AND died > ?3 AND born <= ?3"
      " UNION ALL SELECT inode, start, length, blob, blob_start"
      " FROM (VALUES (5, 100000), (6, 1000000), (7, 10000000), (8, 100000000), (9, 1000000000))"
      " CROSS JOIN old_extents INDEXED BY long_old_extents_by_file"
      " WHERE inode = ?1 AND length >= 10000 AND length(length) = column1"
      " AND start > ?2 - column2 AND start < ?2 AND start + length > ?2 AND died > ?3 AND born <= "
      "?3",
      IdInTree(file), offset, epoch);
}

Result<std::vector<Extent>> SnapshotView::ExtentsWithin(InodeId file, Range range,
                                                        size_t limit) const {
  const std::optional<Inode> inode = TRY(FindInode(file));
  if (!inode) return Refuse(ESTALE);
  std::vector<Extent> extents;
  const uint64_t end = std::min(range.end(), inode->size);
  if (range.offset >= end || limit == 0) return extents;
  const uint64_t epoch = TRY(SnapshotWith(file))->epoch;

  if (const std::optional<Extent> first = TRY(ExtentAcross(file, range.offset, epoch)))
    extents.push_back(*first);
  for (uint64_t from = range.offset; extents.size() < limit;) {
    if (!extents.empty()) from = std::max(from, extents.back().end());
    if (from >= end) break;
    const auto until = TRY(db_.One<uint64_t>(
        "SELECT min(coalesce((SELECT start FROM extents WHERE inode = ?1 AND start > ?2 AND start "
        "< ?3"
        "  ORDER BY start LIMIT 1 OFFSET ?4), ?3),"
        " coalesce((SELECT start FROM old_extents INDEXED BY old_extents_by_file"
        "  WHERE inode = ?1 AND start > ?2 AND start < ?3 ORDER BY start LIMIT 1 OFFSET ?4), ?3))",
        IdInTree(file), from, end, kRowsPerWindow));
    const std::vector<Extent> window = TRY(db_.All<Extent>(
        "SELECT inode, start, length, blob, blob_start FROM extents"
        " WHERE inode = ?1 AND start >= ?2 AND start < ?3 AND coalesce(born, 0) <= ?4"
        " UNION ALL SELECT inode, start, length, blob, blob_start FROM old_extents INDEXED BY "
        "old_extents_by_file"
        " WHERE inode = ?1 AND start >= ?2 AND start < ?3 AND died > ?4 AND born <= ?4"
        " ORDER BY start LIMIT ?5",
        IdInTree(file), from, until, epoch, limit - extents.size()));
    extents.insert(extents.end(), window.begin(), window.end());
    from = until;
  }
  for (Extent& extent : extents) {
    extent = extent.Clip(range);
    extent.inode = file;
  }
  return extents;
}

}  // namespace archivefs
