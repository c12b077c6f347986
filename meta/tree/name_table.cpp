#include "meta/tree/name_table.h"

#include <algorithm>
#include <bit>

#include "base/check.h"
#include "meta/sqlite/database.h"
#include "meta/tree/row_history.h"
#include "meta/tree/snapshot_view.h"

namespace archivefs {

Result<std::optional<Name>> NameTable::Find(InodeId parent, std::string_view name) const {
  if (!IsInTree(parent)) return view_.FindName(parent, name);
  if (parent == kRootInode && name.starts_with(kHiddenDirectoryName)) {
    Name hidden = TRY(view_.HiddenEntry());
    if (hidden.name == name) return hidden;
  }
  return db_.Find<Name>(
      "SELECT parent, cookie, name, inode FROM names INDEXED BY names_by_name"
      " WHERE parent = ? AND name = ?",
      parent, name);
}

Result<std::optional<Name>> NameTable::FindByInode(InodeId inode) const {
  if (IsInTree(inode)) return db_.Find<Name>("SELECT * FROM names WHERE inode = ?", inode);
  std::vector<Name> names = TRY(view_.NamesOf(inode, 1));
  if (names.empty()) return std::nullopt;
  return std::move(names.front());
}

Result<std::vector<InodeId>> NameTable::ParentsOf(InodeId inode) const {
  if (IsInTree(inode)) return db_.All<InodeId>("SELECT parent FROM names WHERE inode = ?", inode);
  std::vector<InodeId> parents;
  for (const Name& name : TRY(view_.NamesOf(inode, INT64_MAX))) parents.push_back(name.parent);
  return parents;
}

Result<std::vector<DirectoryEntry>> NameTable::List(InodeId parent, uint64_t after,
                                                    size_t limit) const {
  if (!IsInTree(parent)) return view_.List(parent, after, limit);
  std::vector<DirectoryEntry> entries = TRY(db_.All<DirectoryEntry>(
      "SELECT cookie, name, inodes.* FROM names CROSS JOIN inodes ON id = inode"
      " WHERE parent = ? AND cookie > ? ORDER BY cookie LIMIT ?",
      parent, after, limit));
  for (DirectoryEntry& entry : entries) inodes_.Refresh(entry.inode);
  return entries;
}

Status NameTable::Insert(InodeId parent, std::string_view name, InodeId inode) {
  CHECK(IsInTree(parent) && IsInTree(inode));
  return db_.Change(Backup::kRequired,
                    "INSERT INTO names(parent, cookie, name, inode, born) VALUES (?, ?, ?, ?, ?)",
                    parent, state_.next_cookie++, name, inode, history_.Birth());
}

Status NameTable::Update(const Name& entry) {
  CHECK(IsInTree(entry.parent) && IsInTree(entry.inode));
  TRY(history_.Preserve(TreeTable::kNames, entry.parent, entry.cookie));
  return db_.Change(
      Backup::kRequired,
      "UPDATE names SET name = ?3, inode = ?4, born = ?5 WHERE parent = ?1 AND cookie = ?2", entry,
      history_.Birth());
}

Status NameTable::Remove(const Name& entry) {
  CHECK(IsInTree(entry.inode));
  TRY(history_.Preserve(TreeTable::kNames, entry.parent, entry.cookie));
  return db_.Change(Backup::kRequired, "DELETE FROM names WHERE parent = ? AND cookie = ?",
                    entry.parent, entry.cookie);
}

Result<std::optional<std::string>> NameTable::PathOf(InodeId inode) const {
  std::vector<std::string> parts;
  // A walk that goes round a loop comes back to the landmark, which moves on at each power of two.
  for (InodeId landmark = inode; inode != kRootInode;) {
    std::optional<Name> entry = TRY(FindByInode(inode));
    if (!entry) return std::nullopt;
    parts.push_back(std::move(entry->name));
    inode = entry->parent;
    if (inode == landmark) return Fail(Code::kCorrupt, "directories form a loop");
    if (std::has_single_bit(parts.size())) landmark = inode;
  }
  std::reverse(parts.begin(), parts.end());
  std::string path;
  for (const std::string& part : parts) path.append("/").append(part);
  return path.empty() ? "/" : path;
}

}  // namespace archivefs
