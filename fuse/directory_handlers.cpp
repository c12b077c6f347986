// Requests that list directories. An open directory has no state: the offset is a cookie.
#include <linux/fuse.h>

#include <cerrno>
#include <string>
#include <vector>

#include "fuse/handlers.h"
#include "pool/posix/names.h"

namespace archivefs {
namespace {

void OnOpendir(fuse_req_t request, fuse_ino_t /*directory*/, fuse_file_info* handle) {
  // After one ENOSYS, the kernel opens directories by itself and caches their listings.
  if (FileSystem::Of(request).directories_need_no_open) return ReplyStatus(request, Refuse(ENOSYS));
  handle->cache_readdir = 1;
  handle->keep_cache = 1;
  fuse_reply_open(request, handle);
}

void OnReaddirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                   fuse_file_info* /*handle*/) {
  constexpr size_t kSmallestEntry = FUSE_DIRENT_ALIGN(FUSE_NAME_OFFSET_DIRENTPLUS + 1);
  FileSystem& fs = FileSystem::Of(request);
  const auto entries = ListDirectory(fs.meta, InodeId{directory}, static_cast<uint64_t>(after),
                                     size / kSmallestEntry);
  if (!entries) return ReplyError(request, entries.error());
  // The kernel starts to use its copy of a listing once it has seen the end. Snapshots come and go
  // unannounced, so their listing is dropped just before that.
  if (entries->empty() && InodeId{directory} == kSnapshotsDirectory) {
    return fs.kernel_cache.DropPagesThen(kSnapshotsDirectory, KernelCache::kAllPages, request,
                                         [request] { fuse_reply_buf(request, nullptr, 0); });
  }

  std::string reply(size, '\0');
  size_t used = 0;
  std::vector<InodeId> counted;
  for (const DirectoryEntry& entry : *entries) {
    const fuse_entry_param details = ToEntry(entry.inode);
    const size_t needed =
        fuse_add_direntry_plus(request, reply.data() + used, size - used, entry.name.c_str(),
                               &details, static_cast<off_t>(entry.cookie));
    if (needed > size - used) break;
    used += needed;
    if (entry.name == "." || entry.name == "..") continue;
    fs.lookups.Add(entry.inode.id);
    counted.push_back(entry.inode.id);
  }
  if (fuse_reply_buf(request, reply.data(), used) == 0) return;
  for (const InodeId id : counted) ForgetInode(fs, id, 1);
}

}  // namespace

// Without FUSE_CAP_READDIRPLUS_AUTO the kernel never sends a plain readdir.
void AddDirectoryHandlers(fuse_lowlevel_ops& handlers) {
  handlers.opendir = OnOpendir;
  handlers.readdirplus = OnReaddirplus;
}

}  // namespace archivefs
