#include "meta/tree/inode_table.h"

#include <cerrno>

#include "base/check.h"
#include "meta/sqlite/database.h"
#include "meta/tree/row_history.h"
#include "meta/tree/snapshot_view.h"

namespace archivefs {

RowCache<Inode>::Entry* InodeTable::Cached(InodeId id) const {
  if (db_.rolled_back()) cache_.Clear();
  return cache_.Find(id);
}

void InodeTable::Refresh(Inode& inode) const {
  if (const auto* entry = Cached(inode.id)) inode = entry->row;
}

Result<std::optional<Inode>> InodeTable::Find(InodeId id) const {
  if (!IsInTree(id)) return view_.FindInode(id);
  if (const auto* entry = Cached(id)) return entry->row;
  const std::optional<Inode> inode = TRY(db_.Find<Inode>("SELECT * FROM inodes WHERE id = ?", id));
  if (inode) cache_.Insert(*inode);
  return inode;
}

Result<Inode> InodeTable::Get(InodeId id) const {
  const std::optional<Inode> inode = TRY(Find(id));
  if (!inode) return Refuse(ESTALE);
  return *inode;
}

Status InodeTable::Insert(const Inode& inode) {
  ++state_.inodes;
  TRY(db_.Change(
      Backup::kRequired,
      "INSERT INTO inodes(id, generation, mode, links, uid, gid, device, size, stored, atime,"
      " atime_ns, mtime, mtime_ns, ctime, ctime_ns, btime, btime_ns, flags, born)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      inode, history_.Birth()));
  cache_.Insert(inode);
  return {};
}

Status InodeTable::Update(const Inode& inode) {
  CHECK(IsInTree(inode.id));
  auto* const entry = Cached(inode.id);
  if (entry == nullptr) return Store(inode);
  TRY(db_.CountDeferredChange());
  history_.Birth();
  cache_.Change(*entry, inode);
  return cache_.needs_flush() ? Flush() : Status();
}

Status InodeTable::Flush() {
  return cache_.Flush([this](const Inode& inode) { return Store(inode); });
}

Status InodeTable::Store(const Inode& inode) {
  TRY(history_.Preserve(TreeTable::kInodes, inode.id));
  return db_.Change(
      Backup::kRequired,
      "UPDATE inodes SET generation = ?2, mode = ?3, links = ?4, uid = ?5, gid = ?6, device = ?7,"
      " size = ?8, stored = ?9, atime = ?10, atime_ns = ?11, mtime = ?12, mtime_ns = ?13,"
      " ctime = ?14, ctime_ns = ?15, btime = ?16, btime_ns = ?17, flags = ?18, born = ?19"
      " WHERE id = ?1",
      inode, history_.Birth());
}

Status InodeTable::Remove(InodeId id) {
  --state_.inodes;
  TRY(history_.Preserve(TreeTable::kInodes, id));
  TRY(history_.Preserve(TreeTable::kSymlinks, id));
  TRY(db_.Change(Backup::kRequired, "DELETE FROM symlinks WHERE inode = ?", id));
  TRY(SetPinned(id, false));
  TRY(db_.Change(Backup::kRequired, "DELETE FROM inodes WHERE id = ?", id));
  cache_.Drop(id);
  return {};
}

Result<std::vector<InodeId>> InodeTable::Orphans() {
  TRY(Flush());
  return db_.All<InodeId>("SELECT id FROM inodes INDEXED BY orphans WHERE links = 0");
}

Status InodeTable::Reload() {
  cache_.Clear();
  state_.inodes = TRY(db_.One<uint64_t>("SELECT count(*) FROM inodes"));
  return db_.Change(Backup::kRequired,
                    "DELETE FROM pins WHERE inode NOT IN (SELECT id FROM inodes)");
}

Result<std::string> InodeTable::Target(InodeId symlink) const {
  if (!IsInTree(symlink)) return view_.Target(symlink);
  return db_.One<std::string>("SELECT target FROM symlinks WHERE inode = ?", symlink);
}

Status InodeTable::SetTarget(InodeId symlink, std::string_view target) {
  return db_.Change(Backup::kRequired, "INSERT INTO symlinks(inode, target, born) VALUES (?, ?, ?)",
                    symlink, target, history_.Birth());
}

Result<std::optional<std::string>> InodeTable::FindXattr(InodeId id, std::string_view name) const {
  if (!IsInTree(id)) return view_.FindXattr(id, name);
  // Most files have no extended attribute, yet the kernel asks for one at every write.
  if (auto* const entry = Cached(id)) {
    entry->no_side_rows = entry->no_side_rows ||
                          !TRY(db_.Find<InodeId>("SELECT inode FROM xattrs WHERE inode = ?", id));
    if (entry->no_side_rows) return std::nullopt;
  }
  return db_.Find<std::string>("SELECT value FROM xattrs WHERE inode = ? AND name = ?", id, name);
}

Result<std::vector<std::string>> InodeTable::XattrNames(InodeId id) const {
  if (!IsInTree(id)) return view_.XattrNames(id);
  return db_.All<std::string>("SELECT name FROM xattrs WHERE inode = ? ORDER BY name", id);
}

Status InodeTable::SetXattr(InodeId id, std::string_view name, std::string_view value) {
  CHECK(IsInTree(id));
  if (auto* const entry = Cached(id)) entry->no_side_rows = false;
  TRY(history_.Preserve(TreeTable::kXattrs, id, name));
  return db_.Change(Backup::kRequired,
                    "INSERT INTO xattrs(inode, name, value, born) VALUES (?1, ?2, ?3, ?4)"
                    " ON CONFLICT DO UPDATE SET value = ?3, born = ?4",
                    id, name, value, history_.Birth());
}

Result<std::vector<InodeId>> InodeTable::WithXattr(std::string_view name) const {
  return db_.All<InodeId>("SELECT inode FROM xattrs WHERE name = ?", name);
}

Status InodeTable::RemoveXattr(InodeId id, std::string_view name) {
  TRY(history_.Preserve(TreeTable::kXattrs, id, name));
  return db_.Change(Backup::kRequired, "DELETE FROM xattrs WHERE inode = ? AND name = ?", id, name);
}

Result<bool> InodeTable::RemoveSomeXattrs(InodeId id) {
  const WorkBudget budget(db_);
  while (true) {
    const auto name = TRY(db_.Find<std::string>("SELECT name FROM xattrs WHERE inode = ?", id));
    if (!name || budget.spent()) return name.has_value();
    TRY(RemoveXattr(id, *name));
  }
}

Result<std::vector<InodeId>> InodeTable::Pins() const {
  return db_.All<InodeId>("SELECT inode FROM pins ORDER BY inode");
}

Result<bool> InodeTable::IsPinned(InodeId id) const {
  return TRY(db_.Find<InodeId>("SELECT inode FROM pins WHERE inode = ?", id)).has_value();
}

Status InodeTable::SetPinned(InodeId id, bool pinned) {
  if (pinned)
    return db_.Change(Backup::kRequired, "INSERT OR IGNORE INTO pins(inode) VALUES (?)", id);
  return db_.Change(Backup::kRequired, "DELETE FROM pins WHERE inode = ?", id);
}

}  // namespace archivefs
