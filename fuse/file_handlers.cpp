// Requests on open files, other than reads and writes.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "fuse/handlers.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

// The count in the reply is 32 bits wide, and the kernel takes it as signed.
constexpr uint64_t kMaxCopyLength = 2 * kGiB - 4 * kKiB;

void OpenHandle(FileSystem& fs, InodeId file, fuse_file_info* handle) {
  const HandleKind kind = fs.open_files.Open(file, handle->flags, fs.direct_writes_are_safe);
  handle->fh = Raw(kind) | ((handle->flags & O_DSYNC) != 0 ? kSynchronousHandle : 0);
  handle->direct_io = kind == HandleKind::kDirect;
  handle->keep_cache = kind != HandleKind::kDirect;
  handle->noflush = 1;
}

void CloseHandle(FileSystem& fs, InodeId file, const fuse_file_info* handle) {
  if (fs.open_files.Release(file, KindOf(handle))) fs.pool.writer().Finish(file);
}

void OnOpen(fuse_req_t request, fuse_ino_t id, fuse_file_info* handle) {
  FileSystem& fs = FileSystem::Of(request);
  const InodeId file{id};
  const bool is_mapped = fs.open_files.MayHaveDirtyPages(file);
  bool may_have_refused_stores = false;
  // Most opens only read a file of the tree, and need not wait for the catalog.
  if ((handle->flags & O_ACCMODE) != O_RDONLY || !IsInTree(file) || is_mapped) {
    const Result<Inode> inode = GetAttributes(fs.meta, file);
    if (!inode) return ReplyError(request, inode.error());
    if (const Status allowed = CheckMayOpen(*inode, handle->flags); !allowed)
      return ReplyStatus(request, allowed);
    may_have_refused_stores = is_mapped && !CheckMayChange(*inode);
  }
  OpenHandle(fs, file, handle);
  // The daemon cannot prevent a store to a mapping of a protected file, but no new reader may see
  // it.
  if (may_have_refused_stores) handle->keep_cache = 0;
  if (fuse_reply_open(request, handle) != 0) CloseHandle(fs, file, handle);
}

void ReplyCreated(fuse_req_t request, const Result<Inode>& file, fuse_file_info* handle) {
  if (!file) return ReplyError(request, file.error());
  FileSystem& fs = FileSystem::Of(request);
  const fuse_entry_param entry = ToEntry(*file);
  fs.lookups.Add(file->id);
  OpenHandle(fs, file->id, handle);
  if (fuse_reply_create(request, &entry, handle) == 0) return;
  CloseHandle(fs, file->id, handle);
  ForgetInode(fs, file->id, 1);
}

void OnCreate(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
              fuse_file_info* handle) {
  MetaStore& meta = FileSystem::Of(request).meta;
  ReplyCreated(request, MakeNode(meta, CallerOf(request), InodeId{parent}, name, mode), handle);
}

#ifdef ARCHIVEFS_FUSE_HAS_TMPFILE
void OnTmpfile(fuse_req_t request, fuse_ino_t parent, mode_t mode, fuse_file_info* handle) {
  MetaStore& meta = FileSystem::Of(request).meta;
  ReplyCreated(request, MakeTemporaryFile(meta, CallerOf(request), InodeId{parent}, mode), handle);
}
#endif

void OnRelease(fuse_req_t request, fuse_ino_t file, fuse_file_info* handle) {
  CloseHandle(FileSystem::Of(request), InodeId{file}, handle);
  ReplyStatus(request, {});
}

void OnFsync(fuse_req_t request, fuse_ino_t /*inode*/, int /*data_only*/,
             fuse_file_info* /*handle*/) {
  FileSystem::Of(request).meta.CommitThen(std::bind_front(ReplyStatus, request));
}

Status Fallocate(FileSystem& fs, InodeId file, int mode, Range range) {
  const bool keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const auto free_bytes = [&](const Catalog& catalog) { return fs.pool.Space(catalog).available; };
  switch (mode & ~FALLOC_FL_KEEP_SIZE) {
    case 0:
      return AllocateRange(fs.meta, free_bytes, file, range, keep_size);
    case FALLOC_FL_PUNCH_HOLE:
    case FALLOC_FL_ZERO_RANGE:
      return ZeroRange(fs.meta, file, range, keep_size);
    default:
      return Refuse(EOPNOTSUPP);
  }
}

void OnFallocate(fuse_req_t request, fuse_ino_t file, int mode, off_t offset, off_t length,
                 fuse_file_info* /*handle*/) {
  const Range range{static_cast<uint64_t>(offset), static_cast<uint64_t>(length)};
  ReplyStatus(request, Fallocate(FileSystem::Of(request), InodeId{file}, mode, range));
}

void OnCopyFileRange(fuse_req_t request, fuse_ino_t from, off_t from_offset, fuse_file_info* /*in*/,
                     fuse_ino_t to, off_t to_offset, fuse_file_info* out, size_t length,
                     int /*flags*/) {
  MetaStore& meta = FileSystem::Of(request).meta;
  const Range range{static_cast<uint64_t>(from_offset), std::min<uint64_t>(length, kMaxCopyLength)};
  const Result<uint64_t> copied =
      CopyRange(meta, InodeId{from}, range, InodeId{to}, static_cast<uint64_t>(to_offset));
  if (!copied) return ReplyError(request, copied.error());
  ReplyWritten(request, *copied, (out->fh & kSynchronousHandle) != 0);
}

// The kernel sends only SEEK_DATA and SEEK_HOLE.
void OnLseek(fuse_req_t request, fuse_ino_t inode, off_t from, int whence,
             fuse_file_info* /*handle*/) {
  FileSystem& fs = FileSystem::Of(request);
  const InodeId file{inode};
  const auto seek = [&fs, request, file, whence, offset = static_cast<uint64_t>(from)] {
    const Result<uint64_t> found =
        (whence == SEEK_DATA ? SeekData : SeekHole)(fs.meta, file, offset);
    if (!found) return ReplyError(request, found.error());
    fuse_reply_lseek(request, static_cast<off_t>(*found));
  };
  // A store to a mapping may have filled a hole. The dirty pages are written back first, or a
  // program that skips holes as it copies would lose that data.
  if (fs.open_files.MayHaveDirtyPages(file)) {
    return fs.kernel_cache.DropAllPagesThen(file, request, seek);
  }
  seek();
}

}  // namespace

void AddFileHandlers(fuse_lowlevel_ops& handlers) {
  handlers.open = OnOpen;
  handlers.create = OnCreate;
  handlers.release = OnRelease;
  handlers.fsync = OnFsync;
  handlers.fsyncdir = OnFsync;
  handlers.fallocate = OnFallocate;
  handlers.copy_file_range = OnCopyFileRange;
  handlers.lseek = OnLseek;
#ifdef ARCHIVEFS_FUSE_HAS_TMPFILE
  handlers.tmpfile = OnTmpfile;
#endif
}

}  // namespace archivefs
