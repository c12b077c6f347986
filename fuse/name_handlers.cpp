// Requests that find, make, move and remove names.
#include <cerrno>
#include <cstdio>
#include <span>
#include <vector>

#include <optional>
#include <string_view>
#include "fuse/cache_times.h"
#include "fuse/handlers.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"

namespace archivefs {
namespace {

void LookUpAndReply(fuse_req_t request, InodeId parent, std::string_view name) {
  const auto found = Lookup(FileSystem::Of(request).meta, parent, name);
  if (!found) return ReplyError(request, found.error());
  if (*found) return ReplyEntry(request, **found);
  const fuse_entry_param absent{.ino = 0, .entry_timeout = AbsenceCacheTime(parent, name)};
  fuse_reply_entry(request, &absent);
}

// To open a directory by its file handle, the kernel climbs to the root through "..", and searches
// each listing for the name of the directory below. It will not find the hidden directory's, and
// gives ESTALE unless a lookup by name has connected that directory to the root meanwhile.
void ClimbFromHiddenDirectory(fuse_req_t request) {
  FileSystem& fs = FileSystem::Of(request);
  const Result<std::optional<Name>> entry = fs.meta.Lock()->names.FindByInode(kHiddenDirectory);
  if (!entry) return ReplyError(request, entry.error());
  fs.kernel_cache.LookUpThen(fs.mount_point / entry->value().name, request,
                             [request] { LookUpAndReply(request, kHiddenDirectory, ".."); });
}

void OnLookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  if (InodeId{parent} == kHiddenDirectory && std::string_view(name) == "..")
    return ClimbFromHiddenDirectory(request);
  LookUpAndReply(request, InodeId{parent}, name);
}

void OnForgetMany(fuse_req_t request, size_t count, fuse_forget_data* forgets) {
  for (const fuse_forget_data& forget : std::span(forgets, count)) {
    ForgetInode(FileSystem::Of(request), InodeId{forget.ino}, forget.nlookup);
  }
  fuse_reply_none(request);
}

void OnForget(fuse_req_t request, fuse_ino_t inode, uint64_t count) {
  fuse_forget_data forget{inode, count};
  OnForgetMany(request, 1, &forget);
}

void OnMknod(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  ReplyEntry(request, MakeNode(FileSystem::Of(request).meta, CallerOf(request), InodeId{parent},
                               name, mode, device));
}

void OnMkdir(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
  OnMknod(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

void OnSymlink(fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
  ReplyEntry(request, MakeSymlink(FileSystem::Of(request).meta, CallerOf(request), InodeId{parent},
                                  name, target));
}

void OnLink(fuse_req_t request, fuse_ino_t file, fuse_ino_t parent, const char* name) {
  ReplyEntry(request, Link(FileSystem::Of(request).meta, InodeId{file}, InodeId{parent}, name));
}

void OnUnlink(fuse_req_t request, fuse_ino_t parent, const char* name) {
  ReplyStatus(request, Unlink(FileSystem::Of(request).meta, InodeId{parent}, name));
}

void OnRmdir(fuse_req_t request, fuse_ino_t parent, const char* name) {
  ReplyStatus(request, RemoveDirectory(FileSystem::Of(request).meta, InodeId{parent}, name));
}

// Drops the kernel's cached listings of directories that have moved, because those have the old
// "..".
void DropListingsAndReply(fuse_req_t request, std::vector<InodeId> directories) {
  if (directories.empty()) return ReplyStatus(request, {});
  const InodeId last = directories.back();
  directories.pop_back();
  FileSystem::Of(request).kernel_cache.DropPagesThen(
      last, KernelCache::kAllPages, request, [=] { DropListingsAndReply(request, directories); });
}

void OnRename(fuse_req_t request, fuse_ino_t from_parent, const char* from_name,
              fuse_ino_t to_parent, const char* to_name, unsigned flags) {
  RenameMode mode = RenameMode::kReplace;
  if (flags == RENAME_NOREPLACE) {
    mode = RenameMode::kNoReplace;
  } else if (flags == RENAME_EXCHANGE) {
    mode = RenameMode::kExchange;
  } else if (flags != 0) {
    return ReplyStatus(request, Refuse(EINVAL));
  }
  const auto reparented = Rename(FileSystem::Of(request).meta, InodeId{from_parent}, from_name,
                                 InodeId{to_parent}, to_name, mode);
  if (!reparented) return ReplyError(request, reparented.error());
  DropListingsAndReply(request, *reparented);
}

}  // namespace

void AddNameHandlers(fuse_lowlevel_ops& handlers) {
  handlers.lookup = OnLookup;
  handlers.forget = OnForget;
  handlers.forget_multi = OnForgetMany;
  handlers.mknod = OnMknod;
  handlers.mkdir = OnMkdir;
  handlers.symlink = OnSymlink;
  handlers.link = OnLink;
  handlers.unlink = OnUnlink;
  handlers.rmdir = OnRmdir;
  handlers.rename = OnRename;
}

}  // namespace archivefs
