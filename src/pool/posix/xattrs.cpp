#include "pool/posix/xattrs.h"

#include <sys/stat.h>

#include <cerrno>
#include <optional>

#include "pool/posix/acl.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

bool IsAclName(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

Status CheckXattrName(std::string_view name) {
  if (name.empty() || name.size() > kMaxXattrName) return Refuse(ERANGE);
  if (IsAclName(name)) return {};
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) return Refuse(EINVAL);
    if (name.starts_with(prefix)) return {};
  }
  return Refuse(EOPNOTSUPP);
}

Status CheckRoomInXattrList(const Catalog& catalog, InodeId id, std::string_view name) {
  size_t size = name.size() + 1;
  for (const std::string& other : TRY(catalog.inodes.XattrNames(id))) size += other.size() + 1;
  if (size > kMaxXattrList) return Refuse(ENOSPC);
  return {};
}

// Brings the mode of `inode` into step with an ACL. Returns whether the ACL needs storing as well.
Result<bool> AdoptAcl(Inode& inode, const Caller& caller, std::string_view name,
                      std::string_view value) {
  if (S_ISLNK(inode.mode)) return Refuse(EOPNOTSUPP);
  const Acl acl = TRY(Acl::Parse(value));
  if (name == kDefaultAclName) {
    if (!S_ISDIR(inode.mode)) return Refuse(EACCES);
    return true;
  }
  inode.mode = acl.ApplyTo(inode.mode);
  if ((inode.mode & S_ISGID) != 0 && !caller.MayKeepSetgid(inode.gid)) {
    inode.mode &= ~uint32_t{S_ISGID};
  }
  return !acl.FitsInMode();
}

}  // namespace

Result<std::string> GetXattr(MetaStore& meta, InodeId id, std::string_view name) {
  TRY(CheckXattrName(name));
  std::optional<std::string> value = TRY(meta.Lock()->inodes.FindXattr(id, name));
  if (!value) return Refuse(ENODATA);
  return std::move(*value);
}

Result<std::string> ListXattrs(MetaStore& meta, const Caller& caller, InodeId id) {
  std::string list;
  for (const std::string& name : TRY(meta.Lock()->inodes.XattrNames(id))) {
    if (caller.is_root() || !name.starts_with("trusted.")) list.append(name).push_back('\0');
  }
  return list;
}

Status SetXattr(MetaStore& meta, const Caller& caller, InodeId id, std::string_view name,
                std::string_view value, XattrMode mode) {
  TRY(CheckXattrName(name));
  if (value.size() > kMaxXattrValue) return Refuse(E2BIG);
  const MetaStore::Txn catalog = TRY(meta.LockForInsert());
  Inode inode = TRY(catalog->inodes.Get(id));
  TRY(CheckMayChange(inode));
  const bool exists = TRY(catalog->inodes.FindXattr(id, name)).has_value();
  if (exists && mode == XattrMode::kCreate) return Refuse(EEXIST);
  if (!exists && mode == XattrMode::kReplace) return Refuse(ENODATA);
  const bool store = !IsAclName(name) || TRY(AdoptAcl(inode, caller, name, value));
  if (store && !exists) TRY(CheckRoomInXattrList(*catalog, id, name));

  TRY(store ? catalog->inodes.SetXattr(id, name, value) : catalog->inodes.RemoveXattr(id, name));
  inode.ctime = meta.Now();
  return catalog->inodes.Update(inode);
}

Status RemoveXattr(MetaStore& meta, InodeId id, std::string_view name) {
  TRY(CheckXattrName(name));
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode inode = TRY(catalog->inodes.Get(id));
  TRY(CheckMayChange(inode));
  if (!TRY(catalog->inodes.FindXattr(id, name))) {
    // Linux's own file systems let an ACL that is not there be removed.
    return IsAclName(name) ? Status() : Refuse(ENODATA);
  }
  TRY(catalog->inodes.RemoveXattr(id, name));
  inode.ctime = meta.Now();
  return catalog->inodes.Update(inode);
}

}  // namespace archivefs
