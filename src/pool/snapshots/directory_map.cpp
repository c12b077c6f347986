#include "pool/snapshots/directory_map.h"

#include <sys/stat.h>

#include <set>

namespace archivefs {

Result<std::optional<std::string>> DirectoryMap::PathOf(const Name& entry) {
  const Directory* directory = TRY(Find(entry.parent));
  if (directory == nullptr) return std::nullopt;
  std::vector<const std::string*> names = {&entry.name};
  for (; directory->parent != nullptr; directory = directory->parent)
    names.push_back(&directory->name);
  std::string path;
  for (; !names.empty(); names.pop_back()) path.append("/").append(*names.back());
  return path;
}

Result<std::optional<InodeId>> DirectoryMap::CounterpartOfDirectory(InodeId id) {
  const Directory* const directory = TRY(Find(id));
  if (directory == nullptr) return std::nullopt;
  return directory->counterpart;
}

Result<std::optional<Inode>> DirectoryMap::CounterpartOf(const Name& entry) {
  const Directory* const parent = TRY(Find(entry.parent));
  if (parent == nullptr) return std::nullopt;
  return FindInOther(*parent, entry.name);
}

Result<const DirectoryMap::Directory*> DirectoryMap::Find(InodeId id) {
  if (known_.size() > kMaxDirectories && !known_.contains(id)) known_.clear();
  known_.try_emplace(kRootInode, Directory{.counterpart = IdInSnapshot(other_, kRootInode)});

  std::vector<Name> unknown;
  std::set<InodeId> passed;  // Renames between two steps may lead round in a circle.
  for (; !known_.contains(id); id = IdInTree(unknown.back().parent)) {
    std::optional<Name> entry = TRY(meta_.Lock()->names.FindByInode(IdInSnapshot(own_, id)));
    if (!entry || !passed.insert(id).second) return nullptr;
    unknown.push_back(std::move(*entry));
  }

  const Directory* directory = &known_.at(id);
  for (; !unknown.empty(); unknown.pop_back()) {
    const Name& entry = unknown.back();
    Directory child{directory, entry.name};
    child.counterpart = TRY(MatchDirectory(*directory, entry));
    directory = &known_.emplace(IdInTree(entry.inode), std::move(child)).first->second;
  }
  return directory;
}

Result<std::optional<InodeId>> DirectoryMap::MatchDirectory(const Directory& parent,
                                                            const Name& entry) const {
  if (TRY(Exists(other_, entry.inode))) return IdInSnapshot(other_, entry.inode);
  const std::optional<Inode> other = TRY(FindInOther(parent, entry.name));
  if (!other || !S_ISDIR(other->mode) || TRY(Exists(own_, other->id))) return std::nullopt;
  return other->id;
}

Result<std::optional<Inode>> DirectoryMap::FindInOther(const Directory& parent,
                                                       std::string_view name) const {
  if (!parent.counterpart) return std::nullopt;
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const std::optional<Name> entry = TRY(catalog->names.Find(*parent.counterpart, name));
  if (!entry || entry->inode == kHiddenDirectory) return std::nullopt;
  return catalog->inodes.Find(entry->inode);
}

Result<bool> DirectoryMap::Exists(SnapshotNumber version, InodeId id) const {
  const std::optional<Inode> inode = TRY(meta_.Lock()->inodes.Find(IdInSnapshot(version, id)));
  return inode && inode->links > 0;
}

}  // namespace archivefs
