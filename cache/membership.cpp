#include "cache/membership.h"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <optional>
#include <tuple>
#include <utility>

#include "base/check.h"
#include "base/log.h"

namespace archivefs {

bool IsProcessError(const Error& error) {
  return error.code == Code::kBusy || error.posix == EMFILE || error.posix == ENFILE ||
         error.posix == ENOMEM;
}

Membership::Membership(Env& base, std::vector<Member> members)
    : base_(base), members_(std::move(members)) {
  CHECK(size() <= kMaxCacheDirectories);
  for (size_t i = 0; i < size(); ++i) {
    if (!members_[i].problem.empty()) continue;
    healthy_ |= MemberBit(i);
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

std::optional<size_t> Membership::sole() const {
  const MemberMask current = healthy_;
  if (!std::has_single_bit(current)) return std::nullopt;
  return static_cast<size_t>(std::countr_zero(current));
}

size_t Membership::reader() const {
  const size_t preferred = preferred_reader_;
  return healthy(preferred) ? preferred : static_cast<size_t>(std::countr_zero(healthy_.load()));
}

std::vector<MirrorStatus> Membership::Describe() const {
  const MutexLock lock(problems_mutex_);
  std::vector<MirrorStatus> statuses;
  statuses.reserve(size());
  for (size_t i = 0; i < size(); ++i) {
    if (members_[i].has_left) continue;
    statuses.push_back({members_[i].path, healthy(i), members_[i].problem});
  }
  return statuses;
}

Path Membership::Resolve(size_t member, const Path& path) const {
  const Path& directory = members_[member].path;
  if (path.empty() || path.native() == ".") return directory;
  return directory / (path.native().starts_with("./") ? Path(path.native().substr(2)) : path);
}

bool Membership::MarkDropped(size_t member, std::string problem, bool is_late) {
  const MutexLock lock(problems_mutex_);
  if (healthy_ == MemberBit(member)) return false;
  if (healthy(member)) {
    LogError("going on without the cache directory {}: {}", members_[member].path.string(),
             problem);
    members_[member].problem = std::move(problem);
    if (is_late) unmarked_ |= MemberBit(member);
    healthy_ &= ~MemberBit(member);
    has_unreported_drop_ = true;
  }
  return true;
}

bool Membership::Drop(size_t member, const Error& cause) {
  if (!MarkDropped(member, DescribeProblem(cause), cause.code == Code::kTimedOut)) return false;
  ReportDrops();
  return true;
}

void Membership::ReportDrops() {
  if (has_unreported_drop_.exchange(false) && on_drop_) on_drop_();
}

Status Membership::SyncLabels() {
  Status status = healthy_ == recorded_ ? Status() : UpdateLabels();
  ReportDrops();
  return status;
}

Status Membership::UpdateLabels() {
  const MutexLock lock(labels_mutex_);
  // Another round is needed only after another drop.
  for (MemberMask current = healthy_; current != recorded_; current = healthy_) {
    const CacheLabel label = NextLabel(current);
    TRY(RelabelHealthy(label));
    if (healthy_ != current) continue;
    recorded_ = current;
    const MemberMask late = unmarked_.fetch_and(current) & ~current;
    for (size_t i = 0; i < size(); ++i) {
      if ((late & MemberBit(i)) != 0) MarkOutOfDate(i, label);
    }
  }
  return {};
}

CacheLabel Membership::NextLabel(MemberMask current) const {
  CacheLabel label{.pool = pool_};
  for (size_t i = 0; i < size(); ++i) {
    label.epoch = std::max(label.epoch, members_[i].label.epoch + 1);
    if ((current & MemberBit(i)) != 0) label.current.insert(members_[i].label.member);
  }
  return label;
}

// Gives `label` to each healthy member, and drops those that cannot take it.
Status Membership::RelabelHealthy(const CacheLabel& label) {
  const Replies replies = RunRound(
      CallKind::kSync, [&](size_t member) { return RelabelCall(member, base_, label); }, 0);
  for (size_t i = 0; i < size(); ++i) {
    const std::optional<Status>& reply = replies[i];
    if (!reply) continue;
    if (*reply) {
      members_[i].label.epoch = label.epoch;
      members_[i].label.current = label.current;
    } else if (!MarkDropped(i, DescribeProblem(reply->error()), false)) {
      return *reply;
    }
  }
  return {};
}

Membership::Call Membership::RelabelCall(size_t member, Env& env, CacheLabel label) const {
  label.member = members_[member].label.member;
  return [check = PresenceCheck(member, env), &env, path = members_[member].path,
          label = std::move(label)]() -> Status {
    // If the disk has been unmounted, writing a label into its bare mount point would make that
    // empty directory look current.
    TRY(check());
    return WriteCacheLabel(env, path, label);
  };
}

// A directory that was hung tends to come back, and would pass for current at a start at which the
// survivors are hung or absent. So it gets their label, which does not list it, as soon as it has
// finished its abandoned calls.
void Membership::MarkOutOfDate(size_t member, CacheLabel label) {
  device(member).Defer(
      [relabel = RelabelCall(member, base_, std::move(label))] { std::ignore = relabel(); });
}

Membership::Call Membership::PresenceCheck(size_t member, Env& env) const {
  return [&env, path = members_[member].path, id = members_[member].label.member]() -> Status {
    const Result<CacheLabel> label = ReadCacheLabel(env, path);
    if (label ? label->member != id : label.Is(Code::kNotFound)) {
      return Fail(Code::kIo,
                  "the cache directory {} was removed, emptied or unmounted while in use",
                  path.string());
    }
    if (label || label.Is(Code::kCorrupt) || IsProcessError(label.error())) return {};
    return Fail(label.error());
  };
}

Status Membership::BeginRefill(size_t member) {
  CHECK(!healthy(member));
  members_[member].label = {.pool = pool_, .member = MemberId{RandomU64()}};
  return WriteCacheLabel(env(member), members_[member].path, members_[member].label);
}

Status Membership::FinishRefill(size_t member) {
  const MutexLock lock(labels_mutex_);
  const MemberMask current = healthy_ | MemberBit(member);
  const CacheLabel label = NextLabel(current);
  recorded_ = 0;
  // Label the refilled directory last. CurrentMembers relies on a complete label listing only
  // members that have already been told of this one.
  TRY(RelabelHealthy(label));
  if ((healthy_ | MemberBit(member)) != current) {
    return Fail(Code::kIo, "another cache directory failed meanwhile");
  }
  unmarked_ |= MemberBit(member);  // The label may land although its write fails.
  TRY(RelabelCall(member, env(member), label)());
  // WriteCacheLabel ignores a failure to make the spare. If that write landed late, it could turn
  // the next label back into this one.
  if (device(member).has_timed_out()) return Fail(Code::kTimedOut, "its disk does not answer");
  members_[member].label.epoch = label.epoch;
  members_[member].label.current = label.current;
  const MutexLock describing(problems_mutex_);
  members_[member].problem.clear();
  unmarked_ &= ~MemberBit(member);
  healthy_ = current;
  recorded_ = current;
  return {};
}

void Membership::SetProblem(size_t member, std::string problem) {
  const MutexLock lock(problems_mutex_);
  members_[member].problem = std::move(problem);
}

void Membership::Install(size_t index, Member member, const MirrorDeadlines& deadlines) {
  CHECK(index <= size() && index < kMaxCacheDirectories && !healthy(index));
  const MutexLock lock(problems_mutex_);
  // A directory that was alone when the pool was opened has had no deadlines so far.
  if (size() == 1) members_[0].device = std::make_shared<MirrorDevice>(base_, deadlines);
  members_.resize(std::max(size(), index + 1));
  members_[index] = std::move(member);
  unmarked_ &= ~MemberBit(index);
}

void Membership::Withdraw(size_t member) {
  CHECK(sole() != member);
  const MutexLock lock(problems_mutex_);
  members_[member].problem = "it was removed";
  members_[member].has_left = true;
  healthy_ &= ~MemberBit(member);
  if (!members_[member].lock) return;
  unmarked_ |= MemberBit(member);
  recorded_ = 0;
}

void Membership::Unlock(size_t member) {
  CHECK(!healthy(member));
  unmarked_ &= ~MemberBit(member);
  device(member).Defer([lock = std::shared_ptr<FileLock>(std::move(members_[member].lock))] {});
}

CacheLabel Membership::LabelOf(size_t member) {
  const MutexLock lock(labels_mutex_);
  return members_[member].label;
}

}  // namespace archivefs
