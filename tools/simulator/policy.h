// The ways of running a pool that can be compared.
#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "base/result.h"

namespace archivefs::sim {

// How reads that need the disks reach the scheduler.
enum class Queueing {
  kSweep,       // One lease for a group, under which its reads are served in disk order.
  kGroupFifo,   // The same, in order of arrival.
  kJobPerRead,  // The scheduler orders the reads themselves.
  kPelican,     // The paper's queue for each class, which feeds the scheduler one read at a time.
};

enum class Spinning { kOnDemand, kUntilRoomIsNeeded, kAlways };

// The defaults describe the daemon.
struct Policy {
  std::string_view name;
  Queueing queueing = Queueing::kSweep;
  size_t streams = 1;  // Reads that a group serves at once.
  Spinning spinning = Spinning::kOnDemand;
  bool reorders = true;  // And lets a group keep its turn after its last job.
  bool grouped = true;   // Else each blob is on any disks that can spin together.
  bool offloads = true;  // Else a write waits for its disks, as a read does.
};

std::span<const Policy> AllPolicies();  // "ours" is the first.

// kInvalid, listing the names, if there is none such.
Result<Policy> FindPolicy(std::string_view name);

}  // namespace archivefs::sim
