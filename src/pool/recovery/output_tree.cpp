#include "pool/recovery/output_tree.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <tuple>

#include "pool/posix/acl.h"

namespace archivefs {
namespace {

constexpr int kEnterFlags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;

// A directory is detached if its depth is a multiple of this, so that every directory can be opened
// in at most this many steps.
constexpr size_t kMaxOpenSteps = 32;

// Sets the attributes of the file at `path`, or of the open `directory` if `path` is null.
OutputTree::Refused ApplyAttributes(int directory, const char* path, const Inode& inode,
                                    Xattrs xattrs) {
  const char* name = path != nullptr ? path : ".";
  const bool owned = fchownat(directory, name, inode.uid, inode.gid, AT_SYMLINK_NOFOLLOW) == 0;
  if (!owned) std::ignore = fchownat(directory, name, ~0U, inode.gid, AT_SYMLINK_NOFOLLOW);
  const std::array<timespec, 2> times = {
      {{inode.atime.seconds, inode.atime.nanos}, {inode.mtime.seconds, inode.mtime.nanos}}};
  OutputTree::Refused refused;
  refused.any = utimensat(directory, name, times.data(), AT_SYMLINK_NOFOLLOW) != 0 || !owned;
  // The access ACL goes last. It sets the mode, which may take away the right to set other
  // attributes.
  std::stable_partition(xattrs.begin(), xattrs.end(),
                        [](const auto& x) { return x.first != kAccessAclName; });
  for (const auto& [key, value] : xattrs) {
    const int set = path != nullptr
                        ? lsetxattr(path, key.c_str(), value.data(), value.size(), 0)
                        : fsetxattr(directory, key.c_str(), value.data(), value.size(), 0);
    if (set == 0) continue;
    const int posix = errno;
    refused.any = true;
    if (refused.xattr || (posix == EPERM && geteuid() != 0)) continue;
    refused.xattr = SystemError(key, posix).value().message;
  }
  if (S_ISLNK(inode.mode)) return refused;
  // If the owner could not be set, setuid and setgid are dropped, so that a program does not run
  // with the rights of whoever extracted it.
  const mode_t mode = inode.mode & (owned || S_ISDIR(inode.mode) ? 07777U : 01777U);
  refused.any |= (path != nullptr ? chmod(path, mode) : fchmod(directory, mode)) != 0;
  return refused;
}

}  // namespace

Result<std::unique_ptr<OutputTree>> OutputTree::Create(const Path& top) {
  std::unique_ptr<OutputTree> tree(new OutputTree);
  boost::system::error_code error;
  tree->directories_.emplace_back();
  tree->top_path_ = top;
  tree->made_top_ = boost::filesystem::create_directories(top, error);
  tree->top_ = Descriptor(open(top.c_str(), kEnterFlags & ~O_NOFOLLOW));
  if (!tree->top_.valid()) {
    return SystemError("cannot extract into " + top.string(), error ? error.value() : errno);
  }
  if (!TRY(Env::Posix().List(top)).empty()) {
    return Fail(Code::kInvalid, "{} is not empty; name a new directory", top.string());
  }
  std::string staging_dir = (top / ".extracting-XXXXXX").string();
  if (mkdtemp(staging_dir.data()) == nullptr) {
    return SystemError("cannot write to " + top.string(), errno);
  }
  tree->staging_dir_ = staging_dir;
  // Extracted files must not inherit a default ACL from the destination.
  removexattr(staging_dir.c_str(), std::string(kDefaultAclName).c_str());
  return tree;
}

OutputTree::~OutputTree() {
  if (staging_dir_.empty()) return;
  for (Directory directory = directories_.size() - 1; directory != kTop; --directory) {
    std::ignore = Attach(directory);
  }
  RemoveStagingDir();
  if (made_top_) rmdir(top_path_.c_str());
}

void OutputTree::RemoveStagingDir() {
  if (std::ranges::any_of(directories_, &MadeDirectory::detached)) return;
  boost::system::error_code ignored;
  boost::filesystem::remove_all(std::exchange(staging_dir_, {}), ignored);
}

Status OutputTree::Sync() {
  if (syncfs(top_.get()) == 0) return {};
  return SystemError("cannot sync " + top_path_.string(), errno);
}

std::string OutputTree::PathOf(const Place& place) const {
  std::vector<const Place*> steps = {&place};
  while (steps.back()->directory != kTop)
    steps.push_back(&directories_[steps.back()->directory].place);
  std::reverse(steps.begin(), steps.end());
  std::string path;
  for (const Place* step : steps) path.append("/").append(step->name);
  return path;
}

// Opens one component at a time, because the whole path may be too long for the kernel.
Result<int> OutputTree::Enter(Directory directory) {
  std::vector<Directory> steps;
  Directory from = directory;
  while (from != kTop && from != entered_) {
    steps.push_back(from);
    from = directories_[from].detached ? kTop : directories_[from].place.directory;
  }
  entered_ = from;
  const auto current = [&] { return entered_ == kTop ? top_.get() : entered_descriptor_.get(); };
  std::reverse(steps.begin(), steps.end());
  for (const auto step : steps) {
    const MadeDirectory& made = directories_[step];
    Descriptor next(made.detached ? open(DetachedPath(step).c_str(), kEnterFlags)
                                  : openat(current(), made.place.name.c_str(), kEnterFlags));
    if (!next.valid()) return SystemError("cannot open its directory", errno);
    entered_descriptor_ = std::move(next);
    entered_ = step;
  }
  return current();
}

Result<int> OutputTree::EnterFor(const Place& place) {
  const std::string& name = place.name;
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    return Fail(Code::kCorrupt, "no file can have that name");
  }
  const int directory = TRY(Enter(place.directory));
  struct stat present {};
  if (fstatat(directory, name.c_str(), &present, AT_SYMLINK_NOFOLLOW) == 0) {
    return SystemError("cannot make it", EEXIST);
  }
  return directory;
}

Result<OutputTree::Directory> OutputTree::MakeDirectory(const Place& place) {
  if (mkdirat(TRY(EnterFor(place)), place.name.c_str(), 0700) != 0) {
    return SystemError("cannot make it", errno);
  }
  const Directory directory = directories_.size();
  const size_t depth = directories_[place.directory].depth + 1;
  // For a detached directory, the one that was just made holds its name until Attach replaces it.
  // If there is no room for both, that one is filled where it is.
  const bool detached =
      depth % kMaxOpenSteps == 0 && mkdir(DetachedPath(directory).c_str(), 0700) == 0;
  directories_.push_back({place, depth, detached});
  return directory;
}

Status OutputTree::Attach(Directory directory) {
  MadeDirectory& made = directories_[directory];
  if (!made.detached) return {};
  const Path path = DetachedPath(directory);
  const int parent = TRY(Enter(made.place.directory));
  if (renameat(AT_FDCWD, path.c_str(), parent, made.place.name.c_str()) != 0) {
    const int posix = errno;
    return SystemError("cannot move its contents there from " + path.string(), posix);
  }
  made.detached = false;
  return {};
}

Path OutputTree::DetachedPath(Directory directory) const {
  return staging_dir_ / fmt::format("directory-{}", directory);
}

Path OutputTree::StagedPath(InodeId inode) const {
  return staging_dir_ / std::to_string(Raw(inode));
}

Result<std::unique_ptr<File>> OutputTree::OpenStaged(const Inode& inode) {
  std::unique_ptr<File> file = TRY(Env::Posix().Open(StagedPath(inode.id), OpenMode::kCreate));
  TRY(file->Truncate(inode.size));
  return file;
}

Status OutputTree::StageSpecial(const Inode& inode, const std::string& symlink_target) {
  const Path path = StagedPath(inode.id);
  const int made = S_ISLNK(inode.mode)
                       ? symlink(symlink_target.c_str(), path.c_str())
                       : mknod(path.c_str(), (inode.mode & S_IFMT) | 0600, inode.device);
  return made == 0 ? Status() : SystemError("cannot make it", errno);
}

Status OutputTree::Publish(InodeId inode, const Place& place, bool last) {
  const int directory = TRY(EnterFor(place));
  const Path staged = StagedPath(inode);
  const int named = last ? renameat(AT_FDCWD, staged.c_str(), directory, place.name.c_str())
                         : linkat(AT_FDCWD, staged.c_str(), directory, place.name.c_str(), 0);
  return named == 0 ? Status() : SystemError("cannot make it", errno);
}

void OutputTree::Discard(InodeId inode) { unlink(StagedPath(inode).c_str()); }

OutputTree::Refused OutputTree::SetAttributes(const Inode& staged, const Xattrs& xattrs) {
  return ApplyAttributes(AT_FDCWD, StagedPath(staged.id).c_str(), staged, xattrs);
}

Result<OutputTree::Refused> OutputTree::FinishDirectory(Directory directory, const Inode& inode,
                                                        const Xattrs& xattrs) {
  TRY(Attach(directory));
  return ApplyAttributes(TRY(Enter(directory)), nullptr, inode, xattrs);
}

}  // namespace archivefs
