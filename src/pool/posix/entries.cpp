#include "pool/posix/entries.h"

#include <sys/stat.h>

#include <cerrno>

#include "pool/posix/limits.h"
#include "pool/posix/protection.h"

namespace archivefs {

Result<Inode> GetDirectory(const Catalog& catalog, InodeId id) {
  const Inode inode = TRY(catalog.inodes.Get(id));
  if (!S_ISDIR(inode.mode)) return Refuse(ENOTDIR);
  if (inode.links == 0) return Refuse(ENOENT);
  return inode;
}

Result<InodeId> ParentOf(const Catalog& catalog, InodeId directory) {
  if (directory == kRootInode) return kRootInode;
  const std::optional<Name> entry = TRY(catalog.names.FindByInode(directory));
  if (!entry) return Refuse(ENOENT);
  return entry->parent;
}

Result<std::optional<Name>> FindEntry(const Catalog& catalog, InodeId parent,
                                      std::string_view name) {
  if (name.empty()) return Refuse(ENOENT);
  if (name.size() > kMaxNameLength) return Refuse(ENAMETOOLONG);
  if (name == "." || name == ".." || name.find_first_of({"/\0", 2}) != std::string_view::npos) {
    return Refuse(EINVAL);
  }
  return catalog.names.Find(parent, name);
}

Status CheckMayDetach(const Inode& parent, const Inode& inode) {
  TRY(CheckMayChange(parent));
  return CheckMayChange(inode);
}

Status CheckRemovable(const Catalog& catalog, const Inode& parent, const Inode& victim,
                      bool as_directory) {
  TRY(CheckMayDetach(parent, victim));
  if (S_ISDIR(victim.mode) != as_directory) return Refuse(as_directory ? ENOTDIR : EISDIR);
  if (as_directory && !TRY(catalog.names.List(victim.id, 0, 1)).empty()) return Refuse(ENOTEMPTY);
  return {};
}

Status DropLink(Catalog& catalog, Inode victim, Inode& parent, Timestamp now) {
  if (S_ISDIR(victim.mode)) {
    victim.links = 0;
    --parent.links;
  } else {
    --victim.links;
  }
  victim.ctime = now;
  return catalog.inodes.Update(victim);
}

Status StoreModified(Catalog& catalog, Inode& inode, Timestamp now) {
  inode.mtime = inode.ctime = now;
  return catalog.inodes.Update(inode);
}

}  // namespace archivefs
