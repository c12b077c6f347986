#include "fuse/handlers.h"

#include <algorithm>
#include <cerrno>
#include <climits>
#include <vector>

#include "base/log.h"
#include "fuse/cache_times.h"
#include "pool/posix/names.h"

namespace archivefs {
namespace {

constexpr blksize_t kPreferredIoSize = 128 * kKiB;
constexpr uint64_t kStatBlockSize = 512;

// Some programs take a directory of size 0 for an empty one.
constexpr off_t kDirectorySize = 4096;

timespec ToTimespec(Timestamp time) { return {time.seconds, time.nanos}; }

bool IsInGroup(fuse_req_t request, gid_t group) {
  std::vector<gid_t> groups(NGROUPS_MAX);
  const int count = fuse_req_getgroups(request, NGROUPS_MAX, groups.data());
  groups.resize(static_cast<size_t>(std::clamp(count, 0, NGROUPS_MAX)));
  return std::find(groups.begin(), groups.end(), group) != groups.end();
}

void PurgeOrWarn(MetaStore& meta, InodeId id) {
  if (const Status purged = PurgeIfOrphan(meta, id); !purged) {
    LogWarning("a deleted file keeps its space until the next mount: {}", purged.error().message);
  }
}

}  // namespace

Caller CallerOf(fuse_req_t request) {
  const fuse_ctx* context = fuse_req_ctx(request);
  return {context->uid, context->gid, context->umask,
          [request](uint32_t group) { return IsInGroup(request, group); }};
}

struct stat ToStat(const Inode& inode) {
  struct stat out {};
  out.st_ino = Raw(inode.id);
  out.st_mode = inode.mode;
  out.st_nlink = inode.links;
  out.st_uid = inode.uid;
  out.st_gid = inode.gid;
  out.st_rdev = inode.device;
  out.st_size = S_ISDIR(inode.mode) ? kDirectorySize : static_cast<off_t>(inode.size);
  out.st_blksize = kPreferredIoSize;
  out.st_blocks = static_cast<blkcnt_t>(DivideUp(inode.stored, kStatBlockSize));
  out.st_atim = ToTimespec(inode.atime);
  out.st_mtim = ToTimespec(inode.mtime);
  out.st_ctim = ToTimespec(inode.ctime);
  return out;
}

fuse_entry_param ToEntry(const Inode& inode) {
  // The kernel creates the root inode itself, with generation 0. Any other generation would make it
  // treat the root as a different inode.
  return {.ino = Raw(inode.id),
          .generation = inode.id == kRootInode ? 0 : inode.generation,
          .attr = ToStat(inode),
          .attr_timeout = AttributeCacheTime(inode.id),
          .entry_timeout = EntryCacheTime(inode.id)};
}

void ReplyError(fuse_req_t request, const Error& error) {
  const int code = ToErrno(error);
  if (code == EIO) LogError("{}", error.message);  // The caller gets only the errno.
  fuse_reply_err(request, code);
}

void ReplyStatus(fuse_req_t request, const Status& status) {
  if (!status) return ReplyError(request, status.error());
  fuse_reply_err(request, 0);
}

void ReplyWritten(fuse_req_t request, size_t size, bool is_synchronous) {
  const auto reply = [request, size](const Status& committed) {
    if (!committed) return ReplyError(request, committed.error());
    fuse_reply_write(request, size);
  };
  if (!is_synchronous) return reply({});
  FileSystem::Of(request).meta.CommitThen(reply);
}

void ReplyEntry(fuse_req_t request, const Result<Inode>& inode) {
  if (!inode) return ReplyError(request, inode.error());
  FileSystem& fs = FileSystem::Of(request);
  const fuse_entry_param entry = ToEntry(*inode);
  fs.lookups.Add(inode->id);
  if (fuse_reply_entry(request, &entry) != 0) ForgetInode(fs, inode->id, 1);
}

void ForgetInode(FileSystem& fs, InodeId id, uint64_t count) {
  if (fs.lookups.Forget(id, count)) PurgeOrWarn(fs.meta, id);
}

void AnnounceEntryChange(FileSystem& fs, InodeId parent, std::string_view name,
                         std::optional<InodeId> unlinked) {
  // This waits for the lookups that are under way, so any that found the old file has been counted.
  fs.kernel_cache.DropEntry(parent, name);
  if (!unlinked) return;
  fs.kernel_cache.DropAttributes(*unlinked);
  if (!fs.lookups.IsHeld(*unlinked)) PurgeOrWarn(fs.meta, *unlinked);
}

}  // namespace archivefs
