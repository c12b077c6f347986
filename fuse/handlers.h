// What the handlers of the kernel's requests share. Each handler decodes its request, calls the
// pool, and replies once.
//
// A handler may wait for the MetaStore, but should not wait for a data disk or for the kernel.
// Reads that need a disk are parked in the pool, writes to a full log go to BlockedWrites, and
// whatever waits for the kernel runs in KernelCache. KillWatch ends such waits if the caller is
// killed.
#pragma once

#include <sys/stat.h>

#include <cstddef>

#include <optional>
#include <string_view>
#include <utility>
#include "base/mutex.h"
#include "fuse/blocked_writes.h"
#include "fuse/kernel_cache.h"
#include "fuse/kill_watch.h"
#include "fuse/libfuse.h"
#include "fuse/lookup_counts.h"
#include "fuse/open_files.h"
#include "pool/pool.h"
#include "pool/posix/caller.h"

namespace archivefs {

// The state of one mount that every handler can reach from its request.
struct FileSystem {
  FileSystem(Pool& pool, Path mount_point, fuse_session* session)
      : pool(pool),
        meta(pool.meta()),
        mount_point(std::move(mount_point)),
        kernel_cache(session, kill_watch),
        blocked_writes(kill_watch) {}
  ~FileSystem() { kill_watch.Stop(); }

  static FileSystem& Of(fuse_req_t request) {
    return **static_cast<FileSystem**>(fuse_req_userdata(request));
  }

  Pool& pool;
  MetaStore& meta;
  const Path mount_point;
  LookupCounts lookups;
  OpenFiles open_files;
  KillWatch kill_watch;
  KernelCache kernel_cache;
  BlockedWrites blocked_writes;
  // A write-back holds this from OpenFiles::IsMtimePinned until it has set the mtime, so that a
  // setattr cannot pin the mtime in between.
  Mutex mtime_mutex;

  // What this kernel can do.
  bool directories_need_no_open = false;
  bool direct_writes_are_safe = false;
  bool checks_changes_of_flags = false;
};

void AddAttributeHandlers(fuse_lowlevel_ops& handlers);
void AddDirectoryHandlers(fuse_lowlevel_ops& handlers);
void AddFileHandlers(fuse_lowlevel_ops& handlers);
void AddFlagHandlers(fuse_lowlevel_ops& handlers);
void AddNameHandlers(fuse_lowlevel_ops& handlers);
void AddReadHandlers(fuse_lowlevel_ops& handlers);
void AddWriteHandlers(fuse_lowlevel_ops& handlers);

// The result is valid until the request is answered.
Caller CallerOf(fuse_req_t request);

// A file handle is a HandleKind, plus this bit if it was opened with O_SYNC or O_DSYNC.
inline constexpr uint64_t kSynchronousHandle = 0x100;

inline HandleKind KindOf(const fuse_file_info* handle) {
  return HandleKind{handle->fh & ~kSynchronousHandle};
}

struct stat ToStat(const Inode& inode);
fuse_entry_param ToEntry(const Inode& inode);

void ReplyError(fuse_req_t request, const Error& error);
void ReplyStatus(fuse_req_t request, const Status& status);

// Replies to a write of `size` bytes. If it `is_synchronous`, the reply follows the next commit.
void ReplyWritten(fuse_req_t request, size_t size, bool is_synchronous);

// Replies with a directory entry, and adds one to the inode's lookup count.
void ReplyEntry(fuse_req_t request, const Result<Inode>& inode);

// Subtracts from an inode's lookup count. If that reaches zero and the inode is an orphan, purges
// it.
void ForgetInode(FileSystem& fs, InodeId id, uint64_t count);

// Implements MountHooks::entry_changed. A request thread must not call this.
void AnnounceEntryChange(FileSystem& fs, InodeId parent, std::string_view name,
                         std::optional<InodeId> unlinked);

}  // namespace archivefs
