// Which cache directories are healthy, and keeping their labels in step with that.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "base/env.h"
#include "cache/label.h"
#include "cache/mirror.h"

namespace archivefs {

inline constexpr size_t kMaxCacheDirectories = 32;

struct Member {
  Path path;
  std::unique_ptr<FileLock> lock;
  CacheLabel label;     // As last read or written.
  std::string problem;  // Empty while it is healthy.
};

// Thread-safe. Members are known by their index.
//
// Lock order: a mirrored file's mutex, labels_mutex_, problems_mutex_.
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

  // Which failures of an operation say nothing against a directory.
  enum class Excuse {
    kNone,
    kNoSpace,  // It is passed on.
    kAbsence,  // kNotFound is passed on if no member succeeds.
  };

  // Runs `operation` for each healthy member. Those that fail are dropped, provided that another
  // gave an answer. After success it has been done in every member that is still healthy.
  Status ForEach(Excuse excuse, const std::function<Status(size_t)>& operation);

  // False for the last healthy member, which stays.
  bool Drop(size_t member, const Error& cause);

  // Makes the labels of the healthy members name just those, durably. Free if they do already.
  // Every sync ends with this.
  Status Record();

  // Fails if a member's label has gone from its path.
  Status CheckPresent(size_t member) const;

  // These three are for loading, before other threads have this object.
  Status BeginRefill(size_t member);  // Durably marks an unhealthy member as incomplete.
  Status Admit(size_t member);        // Makes it current. All that it holds must be durable.
  void SetProblem(size_t member, std::string problem);
  void OnDrop(std::function<void()> callback) { on_drop_ = std::move(callback); }

 private:
  using Mask = uint32_t;  // A bit for each member.
  static Mask Bit(size_t member) { return Mask{1} << member; }

  bool MarkDropped(size_t member, const Error& cause);
  CacheLabel NextLabel(Mask current) const;
  Status Relabel(size_t member, CacheLabel label);
  Status UpdateLabels(bool& dropped);

  Env& env_;
  PoolId pool_;
  std::vector<Member> members_;
  std::function<void()> on_drop_;
  std::mutex labels_mutex_;            // For the epoch and the current set in each label.
  mutable std::mutex problems_mutex_;  // For each problem, and for changing healthy_.
  std::atomic<Mask> healthy_ = 0;
  std::atomic<Mask> recorded_ = 0;  // What the labels of the healthy members are known to say.
};

}  // namespace archivefs
