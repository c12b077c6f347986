// What the handlers of the kernel's requests share. Each decodes, calls the pool, and replies once.
//
// A handler may wait for the MetaStore, but never for a data disk or for the kernel. Reads that
// need a disk are parked in the pool, writes to a full log in the WaitingRoom, and whatever waits
// for the kernel runs in KernelCache. Lock order: KernelCache's, mtime_pinning, the pool's, and
// then the other locks in this folder, which are held briefly.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <mutex>

#include "base/executor.h"
#include "fuse/kernel_cache.h"
#include "fuse/libfuse.h"
#include "fuse/lookup_counts.h"
#include "fuse/open_files.h"
#include "fuse/waiting_room.h"
#include "pool/pool.h"
#include "pool/posix/caller.h"

namespace archivefs {

// Nothing changes behind the kernel's back, so what it has cached stays true.
inline constexpr double kCacheSeconds = 365 * 24 * 3600;

struct FileSystem {
  FileSystem(Pool& pool, fuse_session* session)
      : pool(pool), meta(pool.meta()), kernel_cache(session) {}

  static FileSystem& Of(fuse_req_t request) {
    return **static_cast<FileSystem**>(fuse_req_userdata(request));
  }

  Pool& pool;
  MetaStore& meta;
  LookupCounts lookups;
  OpenFiles open_files;
  KernelCache kernel_cache;
  WaitingRoom waiting_room;
  ThreadPool cancellations{1};  // Ends the parked reads that are interrupted.
  std::mutex mtime_pinning;     // Held from finding an mtime unpinned until it has been replaced.

  // What this kernel can do.
  bool directories_need_no_open = false;
  bool direct_writes_are_safe = false;
};

void AddAttributeHandlers(fuse_lowlevel_ops& handlers);
void AddDirectoryHandlers(fuse_lowlevel_ops& handlers);
void AddFileHandlers(fuse_lowlevel_ops& handlers);
void AddNameHandlers(fuse_lowlevel_ops& handlers);
void AddReadHandlers(fuse_lowlevel_ops& handlers);
void AddWriteHandlers(fuse_lowlevel_ops& handlers);

// Usable until the reply.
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

// Counts the lookup.
void ReplyEntry(fuse_req_t request, const Result<Inode>& inode);

// Takes back lookups, and purges an orphan that the kernel no longer has.
void ForgetInode(FileSystem& fs, InodeId id, uint64_t count);

}  // namespace archivefs
