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
#include "cache/tracking/file_tracker.h"

namespace archivefs {
namespace {

using Tolerate = Membership::Tolerate;

class MirroredLock final : public FileLock {
 public:
  MirroredLock(Membership& members, CallGate& gate, std::vector<std::shared_ptr<void>> locks)
      : members_(members), gate_(gate), locks_(std::move(locks)) {}
  ~MirroredLock() override {
    const CallGate::Entry call(gate_);
    members_.Dispose(std::move(locks_));
  }

 private:
  Membership& members_;
  CallGate& gate_;
  std::vector<std::shared_ptr<void>> locks_;
};

// Returns the calls that apply `method` to the copy of `path` in each cache directory.
Membership::MakeCall OnEachCopy(Membership& members, Status (Env::*method)(const Path&),
                                const Path& path) {
  return [&members, method, &path](size_t member) {
    return std::bind_front(method, &members.base(), members.Resolve(member, path));
  };
}

// Returns what `method` gives for each copy of `path` that exists.
template <typename T>
Result<std::vector<T>> LookUpCopies(Membership& members, Result<T> (Env::*method)(const Path&),
                                    const Path& path) {
  return members.Gather<T>([&](size_t member) {
    return std::bind_front(method, &members.base(), members.Resolve(member, path));
  });
}

Status RenameCopies(Membership& members, const Path& from, const Path& to) {
  const Membership::Replies replies = members.AskAll(CallKind::kSync, [&](size_t member) {
    return std::bind_front(&Env::Rename, &members.base(), members.Resolve(member, from),
                           members.Resolve(member, to));
  });
  TRY(members.Settle(Tolerate::kNotFound, replies));
  // In a directory that lacked `from`, remove the old `to`, or it would be taken for a copy of
  // the renamed file.
  return members.ForEach(CallKind::kSync, Tolerate::kNothing, [&](size_t member) {
    return [renamed = replies[member].value_or(Status()).has_value(), &env = members.base(),
            at = members.Resolve(member, to)] {
      return renamed ? Status() : RemoveIfPresent(env, at);
    };
  });
}

}  // namespace

Mirror::Mirror(std::unique_ptr<Membership> members, Options options)
    : members_(std::move(members)),
      options_(std::move(options)),
      files_(std::make_unique<FileTracker>(*options_.deadlines.clock)) {}

Mirror::~Mirror() = default;

const PoolId& Mirror::pool() const { return members_->pool(); }

std::vector<MirrorStatus> Mirror::Directories() const { return members_->Describe(); }

Status Mirror::Probe() {
  const CallGate::Entry call(files_->gate());
  return members_->ForEach(CallKind::kLookup, Tolerate::kNothing, [this](size_t member) {
    return members_->PresenceCheck(member, members_->base());
  });
}

Result<std::unique_ptr<File>> Mirror::Open(const Path& path, OpenMode mode) {
  const CallGate::Entry call(files_->gate());
  Result<std::unique_ptr<ReplicatedFile>> file = OpenMirroredFile(*members_, path, mode);
  if (mode == OpenMode::kCreate) files_->changes().NoteWrite(path, {});
  if (mode == OpenMode::kReplace) files_->changes().NoteCut(path, 0);
  if (!file) return Fail(file.error());
  return files_->Track(std::move(*file), path);
}

Status Mirror::Remove(const Path& path) {
  const CallGate::Entry call(files_->gate());
  Status removed = members_->ForEach(CallKind::kSync, Tolerate::kNotFound,
                                     OnEachCopy(*members_, &Env::Remove, path));
  if (removed) files_->NoteRemoved(path);
  files_->changes().NoteCut(path, 0);
  return removed;
}

Status Mirror::Rename(const Path& from, const Path& to) {
  const CallGate::Entry call(files_->gate());
  Status renamed = RenameCopies(*members_, from, to);
  if (renamed) files_->NoteRenamed(from, to);
  files_->changes().NoteCut(from, 0);
  files_->changes().NoteCut(to, 0);
  return renamed;
}

Status Mirror::MakeDirectory(const Path& path) {
  const CallGate::Entry call(files_->gate());
  return members_->ForEach(CallKind::kChange, Tolerate::kNoSpace,
                           OnEachCopy(*members_, &Env::MakeDirectory, path));
}

Status Mirror::SyncDirectory(const Path& path) {
  const CallGate::Entry call(files_->gate());
  TRY(members_->ForEach(CallKind::kSync, Tolerate::kNothing,
                        OnEachCopy(*members_, &Env::SyncDirectory, path)));
  return members_->SyncLabels();
}

Result<std::vector<std::string>> Mirror::List(const Path& path) {
  const CallGate::Entry call(files_->gate());
  std::set<std::string> all;
  for (const auto& names : TRY(LookUpCopies(*members_, &Env::List, path))) {
    all.insert(names.begin(), names.end());
  }
  return std::vector<std::string>(all.begin(), all.end());
}

Result<FileInfo> Mirror::Stat(const Path& path) {
  const CallGate::Entry call(files_->gate());
  FileInfo largest;
  for (const FileInfo& info : TRY(LookUpCopies(*members_, &Env::Stat, path))) {
    largest = {
        .is_directory = info.is_directory,
        .size = std::max(largest.size, info.size),
        .allocated = std::max(largest.allocated, info.allocated),
        .least_allocated = std::min(largest.least_allocated.value_or(UINT64_MAX), info.allocated)};
  }
  return largest;
}

Result<SpaceInfo> Mirror::Space(const Path& path) {
  const CallGate::Entry call(files_->gate());
  const std::vector<SpaceInfo> spaces = TRY(LookUpCopies(*members_, &Env::Space, path));
  return std::ranges::min(spaces, {}, &SpaceInfo::available);
}

Result<std::unique_ptr<FileLock>> Mirror::Lock(const Path& path) {
  std::vector<std::shared_ptr<void>> locks;
  Status locked;
  {
    const CallGate::Entry call(files_->gate());
    locks.resize(members_->size());
    locked = members_->ForEach(CallKind::kChange, Tolerate::kNoSpace, [&](size_t member) {
      const auto lock = std::make_shared<std::unique_ptr<FileLock>>();
      locks[member] = lock;
      return [lock, &env = members_->base(), at = members_->Resolve(member, path)]() -> Status {
        *lock = TRY(env.Lock(at));
        return {};
      };
    });
  }
  auto all = std::make_unique<MirroredLock>(*members_, files_->gate(), std::move(locks));
  TRY(locked);
  return all;
}

}  // namespace archivefs
