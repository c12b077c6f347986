#include "cache/mirror.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "cache/membership.h"
#include "cache/mirrored_file.h"

namespace archivefs {
namespace {

using Tolerate = Membership::Tolerate;

struct MirroredLock final : FileLock {
  std::vector<std::unique_ptr<FileLock>> locks;
};

// Runs `operation` on the copy of `path` in each healthy cache directory.
Status ForEachCopy(Membership& members, Tolerate tolerate, const Path& path,
                   const std::function<Status(const Path&)>& operation) {
  return members.ForEach(tolerate,
                         [&](size_t member) { return operation(members.Resolve(member, path)); });
}

}  // namespace

Mirror::Mirror(std::unique_ptr<Membership> members)
    : members_(std::move(members)), env_(members_->env()) {}

Mirror::~Mirror() = default;

const PoolId& Mirror::pool() const { return members_->pool(); }

std::vector<MirrorStatus> Mirror::Directories() const { return members_->Describe(); }

Status Mirror::Probe() {
  return members_->ForEach(Tolerate::kNothing,
                           [this](size_t member) { return members_->CheckPresent(member); });
}

Result<std::unique_ptr<File>> Mirror::Open(const Path& path, OpenMode mode) {
  return OpenMirroredFile(*members_, path, mode);
}

Status Mirror::Remove(const Path& path) {
  return ForEachCopy(*members_, Tolerate::kNotFound, path,
                     [this](const Path& at) { return env_.Remove(at); });
}

Status Mirror::Rename(const Path& from, const Path& to) {
  std::vector<bool> renamed(members_->size());
  TRY(members_->ForEach(Tolerate::kNotFound, [&](size_t member) -> Status {
    TRY(env_.Rename(members_->Resolve(member, from), members_->Resolve(member, to)));
    renamed[member] = true;
    return {};
  }));
  // In a directory that lacked `from`, remove the old `to`, or it would be taken for a copy of
  // the renamed file.
  return members_->ForEach(Tolerate::kNothing, [&](size_t member) {
    return renamed[member] ? Status() : RemoveIfPresent(env_, members_->Resolve(member, to));
  });
}

Status Mirror::MakeDirectory(const Path& path) {
  return ForEachCopy(*members_, Tolerate::kNoSpace, path,
                     [this](const Path& at) { return env_.MakeDirectory(at); });
}

Status Mirror::SyncDirectory(const Path& path) {
  TRY(ForEachCopy(*members_, Tolerate::kNothing, path,
                  [this](const Path& at) { return env_.SyncDirectory(at); }));
  return members_->SyncLabels();
}

Result<std::vector<std::string>> Mirror::List(const Path& path) {
  std::set<std::string> all;
  TRY(ForEachCopy(*members_, Tolerate::kNotFound, path, [&](const Path& at) -> Status {
    const std::vector<std::string> names = TRY(env_.List(at));
    all.insert(names.begin(), names.end());
    return {};
  }));
  return std::vector<std::string>(all.begin(), all.end());
}

Result<FileInfo> Mirror::Stat(const Path& path) {
  FileInfo largest;
  TRY(ForEachCopy(*members_, Tolerate::kNotFound, path, [&](const Path& at) -> Status {
    const FileInfo info = TRY(env_.Stat(at));
    largest = {
        .is_directory = info.is_directory,
        .size = std::max(largest.size, info.size),
        .allocated = std::max(largest.allocated, info.allocated),
        .least_allocated = std::min(largest.least_allocated.value_or(UINT64_MAX), info.allocated)};
    return {};
  }));
  return largest;
}

Result<SpaceInfo> Mirror::Space(const Path& path) {
  std::optional<SpaceInfo> fullest;
  TRY(ForEachCopy(*members_, Tolerate::kNotFound, path, [&](const Path& at) -> Status {
    const SpaceInfo space = TRY(env_.Space(at));
    if (!fullest || space.available < fullest->available) fullest = space;
    return {};
  }));
  return fullest.value_or(SpaceInfo{});
}

Result<std::unique_ptr<FileLock>> Mirror::Lock(const Path& path) {
  auto all = std::make_unique<MirroredLock>();
  TRY(ForEachCopy(*members_, Tolerate::kNoSpace, path, [&](const Path& at) -> Status {
    all->locks.push_back(TRY(env_.Lock(at)));
    return {};
  }));
  return all;
}

}  // namespace archivefs
