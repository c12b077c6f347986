// A job is a request to have some disks spinning together.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"

namespace archivefs {

// Chosen by the driver, and not used again while the job is queued or holds its lease.
enum class JobId : uint64_t {};

enum class Priority { kForeground, kBackground };

// Why a disk is wanted, for the history of wake-ups.
struct WakeCause {
  std::string reason;  // "read", "flush", "scrub", ...; "external" if something else woke it.
  uint32_t pid = 0;
  uint32_t uid = 0;
  std::string program;
  InodeId inode{};  // 0 if no file is to blame.
};

struct JobRequest {
  GroupId group{};          // Jobs of one group are batched, and share its wake.
  std::vector<Slot> slots;  // All of them must be able to spin together.
  Priority priority = Priority::kForeground;
  uint64_t bytes = 0;         // An estimate of the work, for the bound on reordering.
  Instant deadline = kNever;  // kTimedOut if no lease is granted by then.
  WakeCause cause;
  // For work that has been waiting before it became a job: it takes its place in the queue as of
  // then.
  Instant since = kNever;
};

}  // namespace archivefs
