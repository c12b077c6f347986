#include "cache/changes/mirror_changer.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "base/remove_flat.h"
#include "cache/file_copy.h"

namespace archivefs {
namespace {

// How long a directory that was dropped gets to finish its calls before it counts as still hung.
constexpr Duration kTimeToSettle = 2s;

// The space of a file, or of a directory of files.
uint64_t SpaceOfFlat(Env& env, const Path& path) {
  const FileInfo info = env.Stat(path).value_or(FileInfo());
  if (!info.is_directory) return info.allocated;
  uint64_t space = 0;
  for (const std::string& name : env.List(path).value_or(std::vector<std::string>())) {
    space += env.Stat(path / name).value_or(FileInfo()).allocated;
  }
  return space;
}

}  // namespace

MirrorChanger::MirrorChanger(Mirror& mirror, Path path)
    : mirror_(mirror),
      members_(*mirror.members_),
      files_(*mirror.files_),
      path_(std::move(path)),
      was_member_(FindMember().has_value()),
      newcomer_{
          .path = path_,
          .device = std::make_shared<MirrorDevice>(members_.base(), mirror.options_.deadlines),
          .problem = "it is only partly filled"} {}

MirrorChanger::~MirrorChanger() {
  if (!newcomer_.lock) return;
  // No abandoned call may land after another process has locked the directory.
  newcomer_.device->Defer([lock = std::shared_ptr<FileLock>(std::move(newcomer_.lock))] {});
  newcomer_.device->AwaitIdle(kTimeToSettle);
}

std::optional<size_t> MirrorChanger::FindMember() const {
  for (size_t i = 0; i < members_.size(); ++i) {
    if (members_[i].path == path_ && !members_[i].has_left) return i;
  }
  return std::nullopt;
}

// A member that has left keeps its index while it hangs, so that CheckNotHung can find it.
Result<size_t> MirrorChanger::ChooseIndex() const {
  if (const std::optional<size_t> member = FindMember()) return *member;
  for (size_t i = 0; i < members_.size(); ++i) {
    if (members_[i].has_left && members_.device(i).AwaitIdle({})) return i;
  }
  if (members_.size() < kMaxCacheDirectories) return members_.size();
  return Fail(Code::kInvalid, "a pool can have {} cache directories; remove one first",
              kMaxCacheDirectories);
}

std::vector<Path> MirrorChanger::OwnNames() const {
  const Mirror::Options& options = mirror_.options_;
  std::vector<Path> names = options.others;
  if (!options.ballast.empty()) names.push_back(options.ballast);
  for (const Path& name : options.contents) {
    names.push_back(name);
    names.emplace_back(name.string() + kPartialCopySuffix);
  }
  return names;
}

Status MirrorChanger::CheckNotHung() {
  for (size_t i = 0; i < members_.size(); ++i) {
    if (members_[i].path != path_ || members_.healthy(i)) continue;
    if (members_.device(i).AwaitIdle(kTimeToSettle)) continue;
    return Fail(Code::kUnavailable, "{} still hangs; mend or replace its disk", path_.string());
  }
  return {};
}

Status MirrorChanger::CheckLabel(const CacheLabel& label) const {
  if (label.pool != members_.pool()) {
    return Fail(Code::kInvalid, "{} belongs to another pool, {}; choose another directory",
                path_.string(), label.pool.ToString());
  }
  bool is_behind = !label.complete();
  for (size_t i = 0; i < members_.size(); ++i) {
    const Member& member = members_[i];
    const bool is_same = member.label.member == label.member;
    if (is_same && !member.has_left && (member.path != path_ || members_.healthy(i))) {
      return Fail(Code::kInvalid,
                  "{} is the cache directory {}, or a copy of it; choose another directory",
                  path_.string(), member.path.string());
    }
    // A directory that had been used on its own would list none of those that went on without it.
    is_behind = is_behind || is_same ||
                (!members_.is_dropped(i) && label.current.contains(member.label.member));
  }
  if (is_behind) return {};
  return Fail(Code::kInvalid,
              "{} holds another state of this pool, which may have changes that the present one "
              "lacks; empty it if you do not want them",
              path_.string());
}

Status MirrorChanger::CheckNothingInTheWay() {
  std::vector<Path> names = OwnNames();
  names.insert(names.end(), {"label", "lock"});
  for (const Path& name : names) {
    const Result<FileInfo> info = env().Stat(path_ / name);
    if (info.Is(Code::kNotFound)) continue;
    // A process that was killed before it wrote the label has left an empty lock file.
    if (TRY(info).size == 0 && !info->is_directory && name == "lock") continue;
    return Fail(Code::kInvalid, "{} would be overwritten; move it, or choose an empty directory",
                (path_ / name).string());
  }
  return {};
}

Result<bool> MirrorChanger::Inspect() {
  TRY(CheckNotHung());
  const MirrorDevice::CrawlGuard guard(*newcomer_.device);
  const Result<FileInfo> info = env().Stat(path_);
  if (info.Is(Code::kNotFound)) return false;
  if (!TRY(info).is_directory) {
    return Fail(Code::kInvalid, "{} is not a directory; name one", path_.string());
  }
  Result<CacheLabel> label = ReadCacheLabel(env(), path_);
  if (label.Is(Code::kNotFound) || label.Is(Code::kCorrupt)) {
    label = DecodeCacheLabel(AsBytes(ReadFile(env(), path_ / "label.spare", kMiB).value_or("")));
    if (!label) {
      TRY(CheckNothingInTheWay());
      return false;
    }
  }
  TRY(CheckLabel(TRY(std::move(label))));
  return true;
}

Result<SpaceInfo> MirrorChanger::MeasureSpace() {
  TRY(ChooseIndex());
  Result<SpaceInfo> space = env().Space(path_);
  if (space.Is(Code::kNotFound)) space = env().Space(path_.parent_path());
  if (space.Is(Code::kNotFound)) {
    return Fail(Code::kInvalid, "{} does not exist; mount its disk, or make it",
                path_.parent_path().string());
  }
  if (!space) return space;
  for (const Path& name : OwnNames()) space->available += SpaceOfFlat(env(), path_ / name);
  return space;
}

// Closes an unhealthy member's files, and then its lock.
void MirrorChanger::Release(size_t member, const CallGate::Closure& closed) {
  std::ignore = files_.FollowDirectories(closed);  // It fails only to open, and retries that later.
  members_.Unlock(member);
}

Status MirrorChanger::LockAndEmpty() {
  if (!newcomer_.lock) newcomer_.lock = TRY(newcomer_.device->Lock(path_ / "lock"));
  TRY(Inspect());  // Another pool may have taken the directory before it was locked.
  newcomer_.label = {.pool = members_.pool(), .member = MemberId{RandomU64()}};
  TRY(WriteCacheLabel(env(), path_, newcomer_.label));
  for (const Path& name : OwnNames()) TRY(RemoveFlat(env(), path_ / name));
  return env().SyncDirectory(path_);
}

Status MirrorChanger::BeginFill() {
  if (const std::optional<size_t> member = FindMember()) {
    const CallGate::Closure closed(files_.gate());
    TRY(members_.SyncLabels());
    Release(*member, closed);
  }
  TRY(CheckNotHung());
  if (env().Stat(path_).Is(Code::kNotFound)) {
    TRY(env().MakeDirectory(path_));
    made_directory_ = true;
  }
  // The directory may have been made just before, by hand or by a process that was killed.
  const Status named = env().SyncDirectory(path_.parent_path());
  if (made_directory_) TRY(named);
  TRY(LockAndEmpty());
  copier_ =
      std::make_unique<DirectoryCopier>(members_, files_, env(), path_, mirror_.options_.ballast);
  return copier_->Include(mirror_, mirror_.options_.contents);
}

Status MirrorChanger::Join() {
  const size_t index = TRY(ChooseIndex());
  const CallGate::Closure closed(files_.gate());
  // Users are waiting, so a directory that crawls is given up.
  const MirrorDevice::CrawlGuard guard(*newcomer_.device);
  TRY(copier_->Finish(closed));
  copier_.reset();
  members_.Install(
      index,
      {path_, newcomer_.device, std::move(newcomer_.lock), newcomer_.label, newcomer_.problem},
      mirror_.options_.deadlines);
  Status joined = members_.FinishRefill(index);
  if (joined) {
    std::ignore =
        files_.FollowDirectories(closed);  // A file that is left out retries when changed.
    return {};
  }
  if (!was_member_) members_.Withdraw(index);
  std::ignore = members_.SyncLabels();  // If this fails, so does the next sync.
  Release(index, closed);
  return joined;
}

void MirrorChanger::AbandonFill() {
  copier_.reset();
  if (was_member_ || newcomer_.device->has_timed_out()) return;
  std::ignore = Erase();
  if (made_directory_) std::ignore = env().Remove(path_);
}

Status MirrorChanger::CheckCanLeave() {
  const std::optional<size_t> leaving = FindMember();
  if (!leaving || !members_.healthy(*leaving)) return {};
  if (members_.sole()) {
    return Fail(Code::kInvalid,
                "{} is the only cache directory in use; run `archivectl cache add` first",
                path_.string());
  }
  // A dropped directory is known to be stale only by the label of one that it lists.
  for (size_t dropped = 0; dropped < members_.size(); ++dropped) {
    if (!members_.is_dropped(dropped)) continue;
    const CacheLabel label = members_.LabelOf(dropped);
    bool has_witness = false;
    for (size_t i = 0; i < members_.size(); ++i) {
      has_witness = has_witness || (i != *leaving && members_.healthy(i) &&
                                    label.current.contains(members_[i].label.member));
    }
    if (has_witness) continue;
    return Fail(Code::kInvalid,
                "without {}, nothing would show that {} is out of date; first refill that one with "
                "`archivectl cache add`, or remove it",
                path_.string(), members_[dropped].path.string());
  }
  return {};
}

Status MirrorChanger::Leave(const std::function<Status()>& commit) {
  const std::optional<size_t> member = FindMember();
  bool was_healthy = false;
  {
    const CallGate::Closure closed(files_.gate());
    TRY(files_.FollowDirectories(closed));
    TRY(members_.SyncLabels());
    TRY(CheckCanLeave());
    TRY(commit());
    if (!member) return {};
    was_healthy = members_.healthy(*member);
    members_.Withdraw(*member);
    std::ignore = members_.SyncLabels();  // If this fails, so does the next sync.
    Release(*member, closed);
  }
  if (was_healthy) members_.device(*member).AwaitIdle(members_.device(*member).timeout());
  return {};
}

Status MirrorChanger::Erase() {
  const bool has_files = TRY(Inspect());
  const auto lacks = [&](const char* name) { return env().Stat(path_ / name).Is(Code::kNotFound); };
  if (!has_files && lacks("lock") && lacks("label.spare")) return {};
  if (has_files) TRY(LockAndEmpty());
  for (const char* name : {"label", "label.spare", "lock"})
    TRY(RemoveIfPresent(env(), path_ / name));
  return env().SyncDirectory(path_);
}

}  // namespace archivefs
