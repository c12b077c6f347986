#include "cache/membership.h"

#include <algorithm>
#include <cerrno>
#include <optional>
#include <tuple>
#include <utility>

#include "base/check.h"
#include "base/log.h"

namespace archivefs {
namespace {

// Whether an error comes from a held lock or this process's limits, and so says nothing about the
// directory's health.
bool IsProcessError(const Error& error) {
  return error.code == Code::kBusy || error.posix == EMFILE || error.posix == ENFILE ||
         error.posix == ENOMEM;
}

}  // namespace

Membership::Membership(Env& env, std::vector<Member> members)
    : env_(env), members_(std::move(members)) {
  CHECK(size() <= kMaxCacheDirectories);
  for (size_t i = 0; i < size(); ++i) {
    if (!members_[i].problem.empty()) continue;
    healthy_ |= Bit(i);
    pool_ = members_[i].label.pool;
  }
  CHECK(healthy_ != 0);
  const CacheLabel wanted = NextLabel(healthy_);
  if (std::all_of(members_.begin(), members_.end(), [&](const Member& member) {
        return !member.problem.empty() || member.label.current == wanted.current;
      })) {
    recorded_ = healthy_.load();
  }
}

std::vector<MirrorStatus> Membership::Describe() const {
  const MutexLock lock(problems_mutex_);
  std::vector<MirrorStatus> statuses;
  statuses.reserve(size());
  for (size_t i = 0; i < size(); ++i) {
    statuses.push_back({members_[i].path, healthy(i), members_[i].problem});
  }
  return statuses;
}

Path Membership::Resolve(size_t member, const Path& path) const {
  const Path& directory = members_[member].path;
  if (path.empty() || path.native() == ".") return directory;
  return directory / (path.native().starts_with("./") ? Path(path.native().substr(2)) : path);
}

Status Membership::ForEach(Tolerate tolerate, const std::function<Status(size_t)>& operation) {
  std::vector<std::pair<size_t, Error>> failures;
  std::optional<Status> answer;
  for (size_t i = 0; i < size(); ++i) {
    if (!healthy(i)) continue;
    Status status = operation(i);
    if (status || (tolerate == Tolerate::kNotFound && status.Is(Code::kNotFound))) {
      if (status || !answer) answer = std::move(status);
    } else if ((tolerate != Tolerate::kNothing && IsProcessError(status.error())) ||
               (tolerate == Tolerate::kNoSpace && status.Is(Code::kNoSpace))) {
      return status;
    } else {
      failures.emplace_back(i, std::move(status.error()));
    }
  }
  if (!answer) return Fail(failures.front().second);
  for (const auto& [member, error] : failures) {
    if (!Drop(member, error)) return Fail(error);
  }
  return *answer;
}

bool Membership::MarkDropped(size_t member, const Error& cause) {
  const MutexLock lock(problems_mutex_);
  if (healthy_ == Bit(member)) return false;
  if (healthy(member)) {
    members_[member].problem = cause.message;
    healthy_ &= ~Bit(member);
    LogError("going on without the cache directory {}: {}", members_[member].path.string(),
             cause.message);
  }
  return true;
}

bool Membership::Drop(size_t member, const Error& cause) {
  if (!healthy(member)) return true;
  if (!MarkDropped(member, cause)) return false;
  std::ignore = SyncLabels();  // If this fails, the next sync tries again and reports it.
  if (on_drop_) on_drop_();
  return true;
}

Status Membership::SyncLabels() {
  if (healthy_ == recorded_) return {};
  bool dropped = false;
  Status status = UpdateLabels(dropped);
  if (dropped && on_drop_) on_drop_();
  return status;
}

Status Membership::UpdateLabels(bool& dropped) {
  const MutexLock lock(labels_mutex_);
  // Another round is needed only after another drop.
  for (Mask current = healthy_; current != recorded_; current = healthy_) {
    const CacheLabel label = NextLabel(current);
    bool whole = true;
    for (size_t i = 0; i < size() && whole; ++i) {
      if ((current & Bit(i)) == 0) continue;
      Status written = Relabel(i, label);
      if (written) continue;
      if (!MarkDropped(i, written.error())) return written;
      dropped = true;
      whole = false;
    }
    if (whole) recorded_ = current;
  }
  return {};
}

CacheLabel Membership::NextLabel(Mask current) const {
  CacheLabel label{.pool = pool_};
  for (size_t i = 0; i < size(); ++i) {
    label.epoch = std::max(label.epoch, members_[i].label.epoch + 1);
    if ((current & Bit(i)) != 0) label.current.insert(members_[i].label.member);
  }
  return label;
}

Status Membership::Relabel(size_t member, CacheLabel label) {
  // If the disk has been unmounted, writing a label into its bare mount point would make that empty
  // directory look current.
  TRY(CheckPresent(member));
  CacheLabel& stored = members_[member].label;
  label.member = stored.member;
  TRY(WriteCacheLabel(env_, members_[member].path, label));
  stored.epoch = label.epoch;
  stored.current = std::move(label.current);
  return {};
}

Status Membership::CheckPresent(size_t member) const {
  const Path& path = members_[member].path;
  const Result<CacheLabel> label = ReadCacheLabel(env_, path);
  if (label ? label->member != members_[member].label.member : label.Is(Code::kNotFound)) {
    return Fail(Code::kIo, "the cache directory {} was removed, emptied or unmounted while in use",
                path.string());
  }
  if (label || label.Is(Code::kCorrupt) || IsProcessError(label.error())) return {};
  return Fail(label.error());
}

Status Membership::BeginRefill(size_t member) {
  CHECK(!healthy(member));
  members_[member].label = {.pool = pool_, .member = MemberId{RandomU64()}};
  return WriteCacheLabel(env_, members_[member].path, members_[member].label);
}

Status Membership::FinishRefill(size_t member) {
  const MutexLock lock(labels_mutex_);
  const Mask current = healthy_ | Bit(member);
  const CacheLabel label = NextLabel(current);
  recorded_ = 0;
  // Label the refilled directory last. CurrentMembers relies on a complete label listing only
  // members that have already been told of this one.
  for (size_t i = 0; i < size(); ++i) {
    if (healthy(i)) TRY(Relabel(i, label));
  }
  TRY(Relabel(member, label));
  members_[member].problem.clear();
  healthy_ = current;
  recorded_ = current;
  return {};
}

void Membership::SetProblem(size_t member, std::string problem) {
  members_[member].problem = std::move(problem);
}

}  // namespace archivefs
