#include "cache/mirror_env.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "cache/mirrored_file.h"

namespace archivefs {
namespace {

struct MirroredLock final : FileLock {
  std::vector<std::unique_ptr<FileLock>> locks;
};

class MirrorEnv final : public Mirror {
 public:
  explicit MirrorEnv(std::unique_ptr<Membership> members)
      : members_(std::move(members)), env_(members_->env()) {}

  const PoolId& pool() const override { return members_->pool(); }
  std::vector<MirrorStatus> Directories() const override { return members_->Describe(); }

  Status Probe() override {
    return members_->ForEach(Excuse::kNone,
                             [this](size_t member) { return members_->CheckPresent(member); });
  }

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    return OpenMirroredFile(*members_, path, mode);
  }

  Status Remove(const Path& path) override {
    return Everywhere(Excuse::kAbsence, path, [this](const Path& at) { return env_.Remove(at); });
  }

  Status Rename(const Path& from, const Path& to) override {
    std::vector<bool> renamed(members_->size());
    TRY(members_->ForEach(Excuse::kAbsence, [&](size_t member) -> Status {
      TRY(env_.Rename(members_->Resolve(member, from), members_->Resolve(member, to)));
      renamed[member] = true;
      return {};
    }));
    // Where the source was absent, the old target must not pass for a copy of the new.
    return members_->ForEach(Excuse::kNone, [&](size_t member) {
      return renamed[member] ? Status() : RemoveIfPresent(env_, members_->Resolve(member, to));
    });
  }

  Status MakeDirectory(const Path& path) override {
    return Everywhere(Excuse::kNoSpace, path,
                      [this](const Path& at) { return env_.MakeDirectory(at); });
  }

  Status SyncDirectory(const Path& path) override {
    TRY(Everywhere(Excuse::kNone, path, [this](const Path& at) { return env_.SyncDirectory(at); }));
    return members_->Record();
  }

  Result<std::vector<std::string>> List(const Path& path) override {
    std::set<std::string> all;
    TRY(Everywhere(Excuse::kAbsence, path, [&](const Path& at) -> Status {
      const std::vector<std::string> names = TRY(env_.List(at));
      all.insert(names.begin(), names.end());
      return {};
    }));
    return std::vector<std::string>(all.begin(), all.end());
  }

  Result<FileInfo> Stat(const Path& path) override {
    FileInfo largest;
    TRY(Everywhere(Excuse::kAbsence, path, [&](const Path& at) -> Status {
      const FileInfo info = TRY(env_.Stat(at));
      largest = {info.is_directory, std::max(largest.size, info.size),
                 std::max(largest.allocated, info.allocated)};
      return {};
    }));
    return largest;
  }

  Result<SpaceInfo> Space(const Path& path) override {
    std::optional<SpaceInfo> fullest;
    TRY(Everywhere(Excuse::kAbsence, path, [&](const Path& at) -> Status {
      const SpaceInfo space = TRY(env_.Space(at));
      if (!fullest || space.available < fullest->available) fullest = space;
      return {};
    }));
    return fullest.value_or(SpaceInfo{});
  }

  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override {
    auto all = std::make_unique<MirroredLock>();
    TRY(Everywhere(Excuse::kNoSpace, path, [&](const Path& at) -> Status {
      all->locks.push_back(TRY(env_.Lock(at)));
      return {};
    }));
    return all;
  }

 private:
  using Excuse = Membership::Excuse;

  Status Everywhere(Excuse excuse, const Path& path,
                    const std::function<Status(const Path&)>& operation) {
    return members_->ForEach(
        excuse, [&](size_t member) { return operation(members_->Resolve(member, path)); });
  }

  const std::unique_ptr<Membership> members_;
  Env& env_;
};

}  // namespace

std::unique_ptr<Mirror> MakeMirror(std::unique_ptr<Membership> members) {
  return std::make_unique<MirrorEnv>(std::move(members));
}

}  // namespace archivefs
