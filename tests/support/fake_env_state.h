// What the parts of FakeEnv share.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <random>
#include <string>

#include "support/fake_env.h"
#include "support/fake_tree.h"

namespace archivefs {

struct FakeEnv::State {
  struct Counts {
    uint64_t calls = 0;
    uint64_t mutating_calls = 0;
    uint64_t open_handles = 0;
  };

  // Where a call comes from.
  struct Caller {
    Path path;
    Counts* counts;
    std::optional<uint64_t> boot;  // For a handle, that in which it was opened.
  };

  // The path in one spelling, with a slash at its end: a prefix of the key of all below it.
  static std::string Key(const Path& path);

  // Counts a call and decides whether it fails. If not, returns with `mutex` held.
  Result<std::unique_lock<std::mutex>> Begin(Op op, const Caller& caller, bool mutating);
  Result<std::unique_lock<std::mutex>> Begin(Op op, const Path& path, bool mutating);

  // Gives up `lock` while it asks the hook.
  bool SkipsSync(Op op, const Path& path, std::unique_lock<std::mutex>& lock) const;

  // These need `mutex`.
  void EndProcess();
  uint64_t Sum(const Path& under, uint64_t Counts::*field) const;

  std::mutex mutex;
  FakeTree tree;
  std::mt19937_64 random;
  std::map<std::string, Counts> counts;  // By Key.
  std::shared_ptr<const Fault> fault;
  std::shared_ptr<const SyncFilter> skip_sync;
  std::optional<Path> sparse_under;
  uint64_t boot = 0;
  uint64_t calls_until_cut = 0;  // 0 if no cut is due.
  bool power_is_off = false;
  std::map<const void*, FakeNodePtr> held;  // By each handle and lock of this boot.
};

}  // namespace archivefs
