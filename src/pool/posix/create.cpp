#include "pool/posix/create.h"

#include <sys/stat.h>

#include <cerrno>
#include <optional>
#include <string>

#include "pool/posix/acl.h"
#include "pool/posix/entries.h"
#include "pool/posix/limits.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

Result<Inode> GetDirectoryLackingName(const Catalog& catalog, InodeId id, std::string_view name) {
  const Inode directory = TRY(GetDirectory(catalog, id));
  if (TRY(FindEntry(catalog, id, name))) return Refuse(EEXIST);
  TRY(CheckMayAppend(directory));
  return directory;
}

void AssignOwner(Inode& inode, const Inode& parent, const Caller& caller) {
  inode.uid = caller.uid;
  inode.gid = caller.gid;
  if ((parent.mode & S_ISGID) == 0) return;
  inode.gid = parent.gid;
  constexpr uint32_t kRunsAsGroup = S_ISGID | S_IXGRP;
  if (S_ISDIR(inode.mode)) {
    inode.mode |= S_ISGID;
  } else if ((inode.mode & kRunsAsGroup) == kRunsAsGroup && !caller.MayKeepSetgid(inode.gid)) {
    inode.mode &= ~uint32_t{S_ISGID};
  }
}

// Works out the mode of a new inode, and stores its ACLs. There is no rollback, so every check
// comes before the first change.
Status InheritPermissions(Catalog& catalog, Inode& inode, InodeId parent, uint32_t umask) {
  const std::optional<std::string> defaults =
      TRY(catalog.inodes.FindXattr(parent, kDefaultAclName));
  if (!defaults) {
    inode.mode &= ~(umask & ACCESSPERMS);
    return {};
  }
  Acl acl = TRY(Acl::Parse(*defaults));
  inode.mode &= acl.ApplyTo(inode.mode);
  acl.SetMode(inode.mode);
  if (!acl.FitsInMode()) TRY(catalog.inodes.SetXattr(inode.id, kAccessAclName, acl.Encode()));
  if (S_ISDIR(inode.mode)) TRY(catalog.inodes.SetXattr(inode.id, kDefaultAclName, *defaults));
  return {};
}

// Gives a new inode its number and its times. The transaction must come from LockForCreate.
void AssignIdentity(Catalog& catalog, Inode& inode, Timestamp now) {
  inode.id = catalog.NewInodeId().value();
  inode.generation = catalog.state().generation;
  inode.atime = inode.mtime = inode.ctime = inode.btime = now;
}

// The caller fills in the mode, the device and the size of `inode`. This sets the rest.
Result<Inode> AddInode(MetaStore& meta, const Caller& caller, InodeId parent_id,
                       std::string_view name, Inode inode, std::string_view target) {
  const MetaStore::Txn catalog = TRY(meta.LockForCreate());
  Inode parent = TRY(GetDirectoryLackingName(*catalog, parent_id, name));
  const bool is_directory = S_ISDIR(inode.mode);
  if (is_directory && parent.links >= kMaxLinks) return Refuse(EMLINK);

  const Timestamp now = meta.Now();
  AssignIdentity(*catalog, inode, now);
  inode.links = is_directory ? 2 : 1;
  AssignOwner(inode, parent, caller);
  TRY(S_ISLNK(inode.mode) ? catalog->inodes.SetTarget(inode.id, target)
                          : InheritPermissions(*catalog, inode, parent_id, caller.umask));
  TRY(catalog->inodes.Insert(inode));
  TRY(catalog->names.Insert(parent_id, name, inode.id));
  if (is_directory) ++parent.links;
  TRY(StoreModified(*catalog, parent, now));
  return inode;
}

// Checks that a file may get another name, and returns it with that link counted.
Result<Inode> PlanLink(const Catalog& catalog, InodeId file, Timestamp now) {
  Inode inode = TRY(catalog.inodes.Get(file));
  if (!IsInTree(file)) return Refuse(EXDEV);
  TRY(CheckMayChange(inode));
  if (S_ISDIR(inode.mode)) return Refuse(EPERM);
  if (inode.links >= kMaxLinks) return Refuse(EMLINK);
  ++inode.links;
  inode.ctime = now;
  return inode;
}

}  // namespace

Result<Inode> MakeNode(MetaStore& meta, const Caller& caller, InodeId parent, std::string_view name,
                       uint32_t mode, uint64_t device) {
  const bool is_device = S_ISCHR(mode) || S_ISBLK(mode);
  if (!is_device && !S_ISREG(mode) && !S_ISDIR(mode) && !S_ISFIFO(mode) && !S_ISSOCK(mode)) {
    return Refuse(EINVAL);
  }
  return AddInode(meta, caller, parent, name,
                  {.mode = mode & (S_IFMT | ALLPERMS), .device = is_device ? device : 0}, {});
}

Result<Inode> MakeSymlink(MetaStore& meta, const Caller& caller, InodeId parent,
                          std::string_view name, std::string_view target) {
  if (target.empty()) return Refuse(ENOENT);
  if (target.size() > kMaxSymlinkLength) return Refuse(ENAMETOOLONG);
  return AddInode(meta, caller, parent, name,
                  {.mode = S_IFLNK | ACCESSPERMS, .size = target.size()}, target);
}

Result<Inode> MakeTemporaryFile(MetaStore& meta, const Caller& caller, InodeId parent_id,
                                uint32_t mode) {
  const MetaStore::Txn catalog = TRY(meta.LockForCreate());
  const Inode parent = TRY(GetDirectory(*catalog, parent_id));
  TRY(CheckMayAppend(parent));

  Inode inode{.mode = S_IFREG | (mode & ALLPERMS)};
  AssignIdentity(*catalog, inode, meta.Now());
  AssignOwner(inode, parent, caller);
  TRY(InheritPermissions(*catalog, inode, parent_id, caller.umask));
  TRY(catalog->inodes.Insert(inode));
  return inode;
}

Result<Inode> Link(MetaStore& meta, InodeId file, InodeId parent, std::string_view name) {
  const MetaStore::Txn catalog = TRY(meta.LockForInsert());
  Inode directory = TRY(GetDirectoryLackingName(*catalog, parent, name));
  const Inode inode = TRY(PlanLink(*catalog, file, meta.Now()));

  TRY(catalog->inodes.Update(inode));
  TRY(catalog->names.Insert(parent, name, file));
  TRY(StoreModified(*catalog, directory, inode.ctime));
  return inode;
}

}  // namespace archivefs
