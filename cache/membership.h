// Which cache directories are healthy, and keeping their labels in step with that.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/mutex.h"
#include "cache/label.h"
#include "cache/mirror_status.h"

namespace archivefs {

inline constexpr size_t kMaxCacheDirectories = 32;

struct Member {
  Path path;
  std::unique_ptr<FileLock> lock;
  CacheLabel label;     // As last read or written.
  std::string problem;  // Empty while it is healthy.
};

// Thread-safe. Members are known by their index.
class Membership {
 public:
  // At least one member has no problem.
  Membership(Env& env, std::vector<Member> members);

  Env& env() const { return env_; }
  const PoolId& pool() const { return pool_; }
  size_t size() const { return members_.size(); }
  bool healthy(size_t member) const { return (healthy_ & Bit(member)) != 0; }
  std::vector<MirrorStatus> Describe() const;

  // Where a member keeps `path`.
  Path Resolve(size_t member, const Path& path) const;

  // Which failures of an operation do not count against a directory.
  enum class Tolerate {
    kNothing,
    kNoSpace,   // kNoSpace is returned to the caller.
    kNotFound,  // kNotFound is returned to the caller if no member succeeds.
  };

  // Runs `operation` for each healthy member. Those that fail are dropped, provided that another
  // succeeded or gave a tolerated kNotFound. After success the operation has run in every member
  // that is still healthy.
  Status ForEach(Tolerate tolerate, const std::function<Status(size_t)>& operation);

  // Stops using a member. Refuses, and returns false, if it is the last healthy one.
  bool Drop(size_t member, const Error& cause);

  // Durably makes the label of each healthy member list exactly the healthy members. Does no I/O if
  // they do already. Every sync through the Mirror ends with this call.
  Status SyncLabels();

  // Fails if a member's label has gone from its path.
  Status CheckPresent(size_t member) const;

  // These four are for Mirror::Load, before other threads can use this object.
  Status BeginRefill(size_t member);   // Durably marks an unhealthy member as incomplete.
  Status FinishRefill(size_t member);  // Makes it current. Its contents must be durable.
  void SetProblem(size_t member, std::string problem);
  void OnDrop(std::function<void()> callback) { on_drop_ = std::move(callback); }

 private:
  using Mask = uint32_t;  // A bit for each member.
  static Mask Bit(size_t member) { return Mask{1} << member; }

  bool MarkDropped(size_t member, const Error& cause) EXCLUDES(problems_mutex_);
  CacheLabel NextLabel(Mask current) const REQUIRES(labels_mutex_);
  Status Relabel(size_t member, CacheLabel label) REQUIRES(labels_mutex_);
  Status UpdateLabels(bool& dropped) EXCLUDES(labels_mutex_);

  Env& env_;
  PoolId pool_;
  std::vector<Member> members_;
  std::function<void()> on_drop_;
  Mutex labels_mutex_;            // Guards `epoch` and `current` in each Member::label.
  mutable Mutex problems_mutex_;  // Guards each Member::problem, and writes to healthy_.
  std::atomic<Mask> healthy_ = 0;
  // The members that the healthy members' labels are known to list.
  std::atomic<Mask> recorded_ = 0;
};

}  // namespace archivefs
