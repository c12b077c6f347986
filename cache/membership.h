// Which cache directories are healthy, making calls in them, and keeping their labels in step.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/mutex.h"
#include "cache/deadlines/mirror_round.h"
#include "cache/label.h"
#include "cache/mirror_status.h"

namespace archivefs {

inline constexpr size_t kMaxCacheDirectories = 32;

struct Member {
  Path path;
  std::shared_ptr<MirrorDevice> device;
  std::unique_ptr<FileLock> lock;
  CacheLabel label;       // As last read or written.
  std::string problem;    // Empty while it is healthy.
  bool has_left = false;  // It is no longer one of the pool's, and its index is free.
};

// Thread-safe, except where it says otherwise. Members are known by their index.
//
// A member is dropped as hung if it keeps a caller waiting for long after another has answered, and
// as slow if it is late again and again. A call that may change something is abandoned only by
// dropping its member. The last healthy member is called directly, and has no deadline.
class Membership {
 public:
  using Call = MirrorRound::Call;
  using MakeCall = std::function<Call(size_t member)>;
  // By member. One that was not asked, or whose call was abandoned, has no reply.
  using Replies = std::vector<std::optional<Status>>;

  // At least one member has no problem.
  Membership(Env& base, std::vector<Member> members);
  // A dropped member stays locked until its abandoned calls have returned, so that none of them can
  // land in a directory that has been refilled. This does not wait for those calls.
  ~Membership();

  Env& base() const { return base_; }  // It has no deadlines, so it is for use within a Call.
  // For calls that no other member makes at the same time. See MirrorDevice::env.
  Env& env(size_t member) const { return sole() == member ? base_ : device(member).env(); }
  MirrorDevice& device(size_t member) const { return *members_[member].device; }
  const PoolId& pool() const { return pool_; }
  size_t size() const { return members_.size(); }
  bool healthy(size_t member) const { return (healthy_ & MemberBit(member)) != 0; }
  bool is_dropped(size_t member) const { return !healthy(member) && !members_[member].has_left; }
  std::optional<size_t> sole() const;  // The healthy member, if there is only one.
  size_t reader() const;               // The healthy member that should be read from.
  std::vector<MirrorStatus> Describe() const;

  // Where a member keeps `path`.
  Path Resolve(size_t member, const Path& path) const;

  // Which failures of an operation do not count against a directory.
  enum class Tolerate {
    kNothing,
    kNoSpace,   // kNoSpace is returned to the caller.
    kNotFound,  // kNotFound is returned to the caller if no member succeeds.
  };

  // Makes a call, which moves `bytes`, in all healthy members at once. Drops those that are late.
  Replies AskAll(CallKind kind, const MakeCall& make_call, uint64_t bytes = 0);

  // Makes a call that changes nothing in `first`, and in further members if that is late or its
  // reply is not `enough`. A late member is dropped only if no reply is enough.
  using Enough = std::function<bool(size_t member, const Status& reply)>;
  Replies AskInTurn(size_t first, const MakeCall& make_call, const Enough& enough);

  // Drops the members that have failed, provided that another succeeded or gave a tolerated
  // kNotFound. After success the call has run in every member that is still healthy.
  Status Settle(Tolerate tolerate, const Replies& replies);

  // AskAll, and then Settle.
  Status ForEach(CallKind kind, Tolerate tolerate, const MakeCall& make_call, uint64_t bytes = 0);
  // Like ForEach, for a lookup whose calls return a Result<T>. Gives the values that they found,
  // and kNotFound if there are none.
  template <typename T, typename MakeLookup>
  Result<std::vector<T>> Gather(const MakeLookup& make_lookup);
  // Like ForEach, but runs `operation` on this thread, for one member after another. It must reach
  // the member through env().
  Status ForEachInTurn(Tolerate tolerate, const std::function<Status(size_t)>& operation);

  // Destroys each member's object, whose destructor may call the device. It drops no member, and
  // leaves the work to another thread if that takes long.
  void Dispose(std::vector<std::shared_ptr<void>> objects);

  // Stops using a member. Refuses, and returns false, if it is the last healthy one. The labels
  // change only at the next sync, because the caller may be a read that holds the catalog's lock.
  bool Drop(size_t member, const Error& cause);

  // Durably makes the label of each healthy member list exactly the healthy members. Does no I/O if
  // they do already. Every sync through the Mirror ends with this call.
  Status SyncLabels();

  // Returns a call that fails if a member's label has gone from its path.
  Call PresenceCheck(size_t member, Env& env) const;

  // No other call but Describe may overlap any of the following. They are for Mirror::Load, and for
  // the holder of a CallGate::Closure.
  Status BeginRefill(size_t member);   // Durably marks an unhealthy member as incomplete.
  Status FinishRefill(size_t member);  // Makes it current. Its contents must be durable.
  void SetProblem(size_t member, std::string problem);
  void OnDrop(std::function<void()> callback) { on_drop_ = std::move(callback); }
  // Puts an unhealthy member at `index`, which is size() or that of one that is not healthy.
  void Install(size_t index, Member member, const MirrorDeadlines& deadlines);
  // Stops using a member, which must not be the last healthy one, without reporting a failure. The
  // next SyncLabels tells it that it is out of date.
  void Withdraw(size_t member);
  // Lets go of an unhealthy member's lock, once its calls have returned.
  void Unlock(size_t member);

  // Only the thread that makes those calls may use this, and only for what they alone change.
  const Member& operator[](size_t member) const { return members_[member]; }
  CacheLabel LabelOf(size_t member) EXCLUDES(labels_mutex_);

 private:
  // These drop members without calling on_drop_. ReportDrops does that afterwards.
  Replies RunRound(CallKind kind, const MakeCall& make_call, uint64_t bytes);
  void AwaitOrDrop(MirrorRound& round, const Enough& enough);
  void DropIfCrawling(const MirrorRound& round, CallKind kind, uint64_t bytes);
  Replies Conclude(const MirrorRound& round);
  bool MarkDropped(size_t member, std::string problem, bool is_late) EXCLUDES(problems_mutex_);
  void ReportDrops();

  bool HasEnough(const MirrorRound& round, const Enough& enough) const;
  std::optional<Duration> FastestAnswer(const MirrorRound& round) const;

  CacheLabel NextLabel(MemberMask current) const REQUIRES(labels_mutex_);
  Call RelabelCall(size_t member, Env& env, CacheLabel label) const;
  Status RelabelHealthy(const CacheLabel& label) REQUIRES(labels_mutex_);
  void MarkOutOfDate(size_t member, CacheLabel label);
  Status UpdateLabels() EXCLUDES(labels_mutex_);

  Env& base_;
  PoolId pool_;
  std::vector<Member> members_;
  std::function<void()> on_drop_;
  Mutex labels_mutex_;            // Guards `epoch` and `current` in each Member::label.
  mutable Mutex problems_mutex_;  // Guards each Member::problem, and writes to healthy_.
  std::atomic<MemberMask> healthy_ = 0;
  // The members that the healthy members' labels are known to list.
  std::atomic<MemberMask> recorded_ = 0;
  // The members that were dropped as hung or slow, and still need MarkOutOfDate.
  std::atomic<MemberMask> unmarked_ = 0;
  std::atomic<bool> has_unreported_drop_ = false;
  std::atomic<size_t> preferred_reader_ = 0;
};

template <typename T, typename MakeLookup>
Result<std::vector<T>> Membership::Gather(const MakeLookup& make_lookup) {
  const auto values = std::make_shared<std::vector<T>>(size());
  const Replies replies = AskAll(CallKind::kLookup, [&](size_t member) {
    return [values, member, lookup = make_lookup(member)]() -> Status {
      (*values)[member] = TRY(lookup());
      return {};
    };
  });
  TRY(Settle(Tolerate::kNotFound, replies));
  std::vector<T> found;
  for (size_t i = 0; i < size(); ++i) {
    const std::optional<Status>& reply = replies[i];
    if (reply && *reply) found.push_back(std::move((*values)[i]));
  }
  return found;
}

// Whether an error comes from a held lock or this process's limits, and so says nothing about the
// directory's health.
bool IsProcessError(const Error& error);

}  // namespace archivefs
