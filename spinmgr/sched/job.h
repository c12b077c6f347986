// A job is a request to have some disks spinning together.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"

namespace archivefs {

// The caller of Scheduler chooses each id, and must not reuse it while the job is queued or holds
// its lease.
enum class JobId : uint64_t {};

enum class Priority { kForeground, kBackground };

// Why a disk is wanted, for the history of wake-ups.
struct WakeCause {
  std::string reason;  // "read", "flush", "scrub", ...; "external" if something else woke it.
  uint32_t pid = 0;
  uint32_t uid = 0;
  std::string program;
  InodeId inode{};  // The file that needed the disk, or 0 if there is none.
};

struct JobRequest {
  GroupId group{};          // Jobs of one group are batched, and share its wake.
  std::vector<Slot> slots;  // The limits must allow all of these disks to spin together.
  Priority priority = Priority::kForeground;
  uint64_t bytes = 0;  // An estimate of the job's size, which is charged against `max_reorder`.
  Instant deadline = kNever;  // The job fails with kTimedOut if it has no lease by this time.
  WakeCause cause;
  // If the work was already waiting before it was submitted, this is when the wait began. The job
  // is queued as if it had arrived at that time.
  Instant since = kNever;
};

}  // namespace archivefs
