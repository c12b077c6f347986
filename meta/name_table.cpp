#include "meta/name_table.h"

#include <algorithm>

#include "meta/row_history.h"
#include "meta/sqlite/database.h"

namespace archivefs {

Result<std::optional<Name>> NameTable::Find(InodeId parent, std::string_view name) const {
  return db_.Find<Name>(
      "SELECT parent, cookie, name, inode FROM names INDEXED BY names_by_name WHERE parent = ? AND "
      "name = ?",
      parent, name);
}

Result<std::optional<Name>> NameTable::FindByInode(InodeId inode) const {
  return db_.Find<Name>("SELECT * FROM names WHERE inode = ?", inode);
}

Result<std::vector<InodeId>> NameTable::ParentsOf(InodeId inode) const {
  return db_.All<InodeId>("SELECT parent FROM names WHERE inode = ?", inode);
}

Result<std::vector<DirectoryEntry>> NameTable::List(InodeId parent, uint64_t after,
                                                    size_t limit) const {
  std::vector<DirectoryEntry> entries = TRY(db_.All<DirectoryEntry>(
      "SELECT cookie, name, inodes.* FROM names CROSS JOIN inodes ON id = inode"
      " WHERE parent = ? AND cookie > ? ORDER BY cookie LIMIT ?",
      parent, after, limit));
  for (DirectoryEntry& entry : entries) inodes_.Refresh(entry.inode);
  return entries;
}

Status NameTable::Insert(InodeId parent, std::string_view name, InodeId inode) {
  return db_.Change(Backup::kRequired,
                    "INSERT INTO names(parent, cookie, name, inode, born) VALUES (?, ?, ?, ?, ?)",
                    parent, state_.next_cookie++, name, inode, history_.Birth());
}

Status NameTable::Update(const Name& entry) {
  TRY(history_.Preserve(TreeTable::kNames, entry.parent, entry.cookie));
  return db_.Change(
      Backup::kRequired,
      "UPDATE names SET name = ?3, inode = ?4, born = ?5 WHERE parent = ?1 AND cookie = ?2", entry,
      history_.Birth());
}

Status NameTable::Remove(const Name& entry) {
  TRY(history_.Preserve(TreeTable::kNames, entry.parent, entry.cookie));
  return db_.Change(Backup::kRequired, "DELETE FROM names WHERE parent = ? AND cookie = ?",
                    entry.parent, entry.cookie);
}

Result<std::optional<std::string>> NameTable::PathOf(InodeId inode) const {
  std::vector<std::string> parts;
  while (inode != kRootInode) {
    std::optional<Name> entry = TRY(FindByInode(inode));
    if (!entry) return std::nullopt;
    if (parts.size() > state_.inodes) return Fail(Code::kCorrupt, "directories form a loop");
    parts.push_back(std::move(entry->name));
    inode = entry->parent;
  }
  std::reverse(parts.begin(), parts.end());
  std::string path;
  for (const std::string& part : parts) path.append("/").append(part);
  return path.empty() ? "/" : path;
}

}  // namespace archivefs
