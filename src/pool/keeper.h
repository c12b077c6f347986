// Decides when the log is destaged, and what is tidied while a group is awake anyway.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "pool/gate.h"
#include "pool/task.h"
#include "pool/worker.h"

namespace archivefs {

class Pool;

// What one destage leaves for the next. Guarded by `gate`, which lets one run at a time.
struct DrainState {
  Gate gate;
  std::optional<GroupId> group;  // Where the tree being written has gone so far.
};

class Keeper {
 public:
  Keeper(Pool& pool, Clock& clock);

  Worker& worker() { return worker_; }
  DrainState& drain() { return drain_; }

  // These two may be called under any lock.
  void Poke();            // Something has changed that may have made work due.
  void NoteLostMirror();  // What is in the log has lost a copy, and is due at once.

 private:
  struct Backlog;

  Instant Step(const std::stop_token& stop);
  Result<Backlog> Survey(const std::stop_token& stop);
  Instant Drain(const Backlog& backlog, const char* reason, const std::stop_token& stop);
  Instant UseAwakeGroups(const Backlog& backlog, const std::stop_token& stop);
  Result<bool> Tend(GroupId group, bool quiet, const Backlog& backlog, const Task& task);

  Pool& pool_;
  Clock& clock_;
  DrainState drain_;
  std::atomic<bool> lost_mirror_ = false;
  // The rest belongs to Step.
  uint64_t seen_sequence_ = 0;
  Instant last_change_;
  std::optional<Instant> failing_since_;
  Instant last_failure_;
  std::map<GroupId, Instant> next_tending_;
  Worker worker_;
};

}  // namespace archivefs
