#include "pool/posix/attributes.h"

#include <sys/stat.h>

#include <cerrno>
#include <string_view>

#include "pool/posix/acl.h"
#include "pool/posix/contents.h"
#include "pool/posix/protection.h"
#include "pool/txn/extent_jobs.h"

namespace archivefs {
namespace {

constexpr std::string_view kCapabilitiesName = "security.capability";

Status MatchAclToMode(Catalog& catalog, const Inode& inode) {
  const std::optional<std::string> stored = TRY(catalog.inodes.FindXattr(inode.id, kAccessAclName));
  if (!stored) return {};
  Acl acl = TRY(Acl::Parse(*stored));
  acl.SetMode(inode.mode);
  return catalog.inodes.SetXattr(inode.id, kAccessAclName, acl.Encode());
}

// Whether these changes do no more than touch(1) does without options.
bool OnlyTouches(const AttributeChanges& changes) {
  return !changes.mode && !changes.uid && !changes.gid && !changes.size &&
         changes.atime == changes.mtime && changes.mtime.value_or(kTimeOfChange) == kTimeOfChange;
}

Result<Inode> ApplyChanges(MetaStore& meta, InodeId id, const AttributeChanges& changes) {
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode inode = TRY(catalog->inodes.Get(id));
  TRY(OnlyTouches(changes) ? CheckMayAppend(inode) : CheckMayChange(inode));
  if (changes.size) TRY(CheckFileRange(inode, {0, *changes.size}));
  if (changes.mode && S_ISLNK(inode.mode)) return Refuse(EOPNOTSUPP);

  const Timestamp now = meta.Now();
  if (changes.mode) {
    inode.mode = (inode.mode & S_IFMT) | (*changes.mode & ALLPERMS);
    TRY(MatchAclToMode(*catalog, inode));
  }
  if (changes.size) {
    const Range cut{*changes.size, SaturatingSub(inode.size, *changes.size)};
    inode.stored -= TRY(catalog->extents.BeginPunch(id, cut));
    inode.size = *changes.size;
    inode.mtime = now;
  }
  inode.uid = changes.uid.value_or(inode.uid);
  inode.gid = changes.gid.value_or(inode.gid);
  if (changes.atime) inode.atime = *changes.atime == kTimeOfChange ? now : *changes.atime;
  if (changes.mtime) inode.mtime = *changes.mtime == kTimeOfChange ? now : *changes.mtime;
  inode.ctime = now;
  TRY(catalog->inodes.Update(inode));
  return inode;
}

}  // namespace

Result<Inode> GetAttributes(MetaStore& meta, InodeId id) { return meta.Lock()->inodes.Get(id); }

Result<Inode> SetAttributes(MetaStore& meta, InodeId id, const AttributeChanges& changes) {
  const Inode inode = TRY(ApplyChanges(meta, id, changes));
  // Finishing a punch lowers Inode::stored.
  if (changes.size && TRY(FinishPunches(meta, id))) return GetAttributes(meta, id);
  return inode;
}

Result<Inode> SetFlags(MetaStore& meta, InodeId id, uint32_t flags) {
  TRY(CheckInTree(id));
  if ((flags & ~(kImmutableFlag | kAppendOnlyFlag)) != 0) return Refuse(EOPNOTSUPP);
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode inode = TRY(catalog->inodes.Get(id));
  if (flags == inode.flags) return inode;
  if ((flags & inode.flags & kImmutableFlag) != 0) return Refuse(EPERM);
  inode.flags = flags;
  inode.ctime = meta.Now();
  TRY(catalog->inodes.Update(inode));
  return inode;
}

Result<std::string> ReadSymlink(MetaStore& meta, InodeId id) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  const Inode inode = TRY(catalog->inodes.Get(id));
  if (!S_ISLNK(inode.mode)) return Refuse(EINVAL);
  return catalog->inodes.Target(id);
}

Result<bool> DropPrivileges(MetaStore& meta, const Caller& writer, InodeId id) {
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode inode = TRY(catalog->inodes.Get(id));
  uint32_t lost = writer.is_root() ? 0 : inode.mode & (S_ISUID | S_ISGID);
  // Without the group's execute bit, setgid grants nothing. Linux then keeps the bit if the writer
  // is a member of the file's group.
  if ((lost & S_ISGID) != 0 && (inode.mode & S_IXGRP) == 0 && writer.MayKeepSetgid(inode.gid)) {
    lost &= ~uint32_t{S_ISGID};
  }
  const bool has_capabilities = TRY(catalog->inodes.FindXattr(id, kCapabilitiesName)).has_value();
  if (lost == 0 && !has_capabilities) return false;
  TRY(CheckMayChange(inode));

  if (has_capabilities) TRY(catalog->inodes.RemoveXattr(id, kCapabilitiesName));
  inode.mode &= ~lost;
  inode.ctime = meta.Now();
  TRY(catalog->inodes.Update(inode));
  return true;
}

}  // namespace archivefs
