// Requests about attributes, extended attributes and free space.
#include <sys/xattr.h>

#include <cerrno>
#include <string>

#include <sys/sysmacros.h>
#include "fuse/cache_times.h"
#include "fuse/handlers.h"
#include "pool/posix/attributes.h"
#include "pool/posix/limits.h"
#include "pool/posix/xattrs.h"

namespace archivefs {
namespace {

void ReplyAttributes(fuse_req_t request, const Result<Inode>& inode) {
  if (!inode) return ReplyError(request, inode.error());
  const struct stat attributes = ToStat(*inode);
  fuse_reply_attr(request, &attributes, AttributeCacheTime(inode->id));
}

void OnGetattr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*handle*/) {
  ReplyAttributes(request, GetAttributes(FileSystem::Of(request).meta, InodeId{inode}));
}

#ifdef ARCHIVEFS_FUSE_HAS_STATX
struct statx ToStatx(const Inode& inode) {
  const auto time = [](Timestamp t) {
    return statx_timestamp{.tv_sec = t.seconds, .tv_nsec = t.nanos};
  };
  const struct stat basic = ToStat(inode);
  struct statx out {};
  out.stx_mask = STATX_BASIC_STATS | (inode.btime == Timestamp{} ? 0 : STATX_BTIME);
  out.stx_ino = basic.st_ino;
  out.stx_mode = static_cast<uint16_t>(inode.mode);
  out.stx_nlink = inode.links;
  out.stx_uid = inode.uid;
  out.stx_gid = inode.gid;
  out.stx_rdev_major = major(inode.device);
  out.stx_rdev_minor = minor(inode.device);
  out.stx_size = static_cast<uint64_t>(basic.st_size);
  out.stx_blksize = static_cast<uint32_t>(basic.st_blksize);
  out.stx_blocks = static_cast<uint64_t>(basic.st_blocks);
  out.stx_atime = time(inode.atime);
  out.stx_mtime = time(inode.mtime);
  out.stx_ctime = time(inode.ctime);
  out.stx_btime = time(inode.btime);
  return out;
}

// The kernel sends this in place of a getattr when a program asks for the birth time.
void OnStatx(fuse_req_t request, fuse_ino_t id, int /*flags*/, int /*mask*/,
             fuse_file_info* /*handle*/) {
  const Result<Inode> inode = GetAttributes(FileSystem::Of(request).meta, InodeId{id});
  if (!inode) return ReplyError(request, inode.error());
  struct statx attributes = ToStatx(*inode);
  fuse_reply_statx(request, 0, &attributes, AttributeCacheTime(inode->id));
}
#endif

AttributeChanges DecodeChanges(const struct stat& to, int fields) {
  const auto has = [&](int field) { return (fields & field) != 0; };
  const auto time = [](timespec t) {
    return Timestamp{t.tv_sec, static_cast<uint32_t>(t.tv_nsec)};
  };
  AttributeChanges changes;
  if (has(FUSE_SET_ATTR_MODE)) changes.mode = to.st_mode;
  if (has(FUSE_SET_ATTR_UID)) changes.uid = to.st_uid;
  if (has(FUSE_SET_ATTR_GID)) changes.gid = to.st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) changes.size = static_cast<uint64_t>(to.st_size);
  if (has(FUSE_SET_ATTR_ATIME)) changes.atime = time(to.st_atim);
  if (has(FUSE_SET_ATTR_MTIME)) changes.mtime = time(to.st_mtim);
  if (has(FUSE_SET_ATTR_ATIME_NOW)) changes.atime = kTimeOfChange;
  if (has(FUSE_SET_ATTR_MTIME_NOW)) changes.mtime = kTimeOfChange;
  return changes;
}

void OnSetattr(fuse_req_t request, fuse_ino_t inode, struct stat* to, int fields,
               fuse_file_info* /*handle*/) {
  FileSystem& fs = FileSystem::Of(request);
  const InodeId id{inode};
  const AttributeChanges changes = DecodeChanges(*to, fields);
  const auto apply = [&fs, request, id, changes] {
    ReplyAttributes(request, SetAttributes(fs.meta, id, changes));
  };
  // Dirty pages of a mapping must be written back before the new mtime is set, or their write-back
  // would replace it. This is skipped for a truncate, during which the kernel holds back all
  // write-back, so that the wait would never end.
  if (changes.mtime && !changes.size && fs.open_files.MayHaveDirtyPages(id)) {
    const MutexLock lock(fs.mtime_mutex);
    fs.open_files.PinMtime(id);
    return fs.kernel_cache.DropAllPagesThen(id, request, apply);
  }
  apply();
}

void OnReadlink(fuse_req_t request, fuse_ino_t inode) {
  const Result<std::string> target = ReadSymlink(FileSystem::Of(request).meta, InodeId{inode});
  if (!target) return ReplyError(request, target.error());
  fuse_reply_readlink(request, target->c_str());
}

// A `room` of 0 asks for the size of the value.
void ReplyXattr(fuse_req_t request, const Result<std::string>& value, size_t room) {
  if (!value) return ReplyError(request, value.error());
  if (room == 0) {
    fuse_reply_xattr(request, value->size());
  } else if (room < value->size()) {
    fuse_reply_err(request, ERANGE);
  } else {
    fuse_reply_buf(request, value->data(), value->size());
  }
}

void OnGetxattr(fuse_req_t request, fuse_ino_t inode, const char* name, size_t room) {
  ReplyXattr(request, GetXattr(FileSystem::Of(request).meta, InodeId{inode}, name), room);
}

void OnListxattr(fuse_req_t request, fuse_ino_t inode, size_t room) {
  MetaStore& meta = FileSystem::Of(request).meta;
  ReplyXattr(request, ListXattrs(meta, CallerOf(request), InodeId{inode}), room);
}

void OnSetxattr(fuse_req_t request, fuse_ino_t inode, const char* name, const char* value,
                size_t size, int flags) {
  XattrMode mode = XattrMode::kAny;
  if ((flags & XATTR_CREATE) != 0) mode = XattrMode::kCreate;
  if ((flags & XATTR_REPLACE) != 0) mode = XattrMode::kReplace;
  ReplyStatus(request, SetXattr(FileSystem::Of(request).meta, CallerOf(request), InodeId{inode},
                                name, {value, size}, mode));
}

void OnRemovexattr(fuse_req_t request, fuse_ino_t inode, const char* name) {
  ReplyStatus(request, RemoveXattr(FileSystem::Of(request).meta, InodeId{inode}, name));
}

void OnStatfs(fuse_req_t request, fuse_ino_t /*inode*/) {
  constexpr uint64_t kBlockSize = 4096;
  // There is no fixed number of inodes. This is the most that 32-bit programs can be told.
  constexpr uint64_t kInodes = UINT32_MAX;
  FileSystem& fs = FileSystem::Of(request);
  struct statvfs out {};
  out.f_bsize = out.f_frsize = kBlockSize;
  out.f_namemax = kMaxNameLength;
  out.f_files = kInodes;
  {
    const MetaStore::ReadTxn catalog = fs.meta.Lock();
    const SpaceTotals totals = fs.pool.Space(*catalog);
    out.f_blocks = totals.total / kBlockSize;
    out.f_bfree = out.f_bavail = totals.available / kBlockSize;
    out.f_ffree = out.f_favail = SaturatingSub(kInodes, catalog->state().inodes);
  }
  fuse_reply_statfs(request, &out);
}

}  // namespace

void AddAttributeHandlers(fuse_lowlevel_ops& handlers) {
  handlers.getattr = OnGetattr;
  handlers.setattr = OnSetattr;
  handlers.readlink = OnReadlink;
  handlers.getxattr = OnGetxattr;
  handlers.listxattr = OnListxattr;
  handlers.setxattr = OnSetxattr;
  handlers.removexattr = OnRemovexattr;
  handlers.statfs = OnStatfs;
#ifdef ARCHIVEFS_FUSE_HAS_STATX
  handlers.statx = OnStatx;
#endif
}

}  // namespace archivefs
