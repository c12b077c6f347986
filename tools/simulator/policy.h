// The ways of running a pool that can be compared.
#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "base/result.h"

namespace archivefs::sim {

// How reads that need the disks reach the scheduler.
enum class Queueing {
  kSweep,       // One lease for a group, under which a SweepQueue orders its reads.
  kGroupFifo,   // One lease, and order of arrival.
  kJobPerRead,  // The scheduler orders the reads themselves.
  kPelican,     // The paper's queue for each class, which feeds the scheduler one read at a time.
};

enum class Spinning { kOnDemand, kUntilRoomIsNeeded, kAlways };

// The defaults describe the daemon.
struct Policy {
  std::string_view name;
  Queueing queueing = Queueing::kSweep;
  Spinning spinning = Spinning::kOnDemand;
  bool reorders = true;  // If set, a group also keeps its turn briefly after its last job.
  bool grouped = true;   // If not, each blob is on any disks that can spin together.
  bool offloads = true;  // If not, a write waits for its disks, as a read does.
  bool shifts = true;    // If not, a tiered pool stays in gear 0.
};

std::span<const Policy> AllPolicies();  // "ours" is the first.

// Fails with kInvalid, and lists the known names, if no policy has this name.
Result<Policy> FindPolicy(std::string_view name);

}  // namespace archivefs::sim
