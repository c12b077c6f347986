// Whether a cold read wakes its group. The daemon's ColdReadQueue and the simulator both ask this.
#pragma once

#include <cstdint>

namespace archivefs {

// The blob that the first read in a group's queue needs, and the state of that group's disks.
struct ColdReadState {
  uint32_t data_shards = 0;      // Decoding the blob takes this many shards.
  uint32_t spinning_shards = 0;  // The blob's sound shards on disks that are spinning.
  bool group_awake = false;      // All of the group's disks spin, apart from absent ones.
  bool has_absent_disk = false;  // One of the group's disks is missing or unreadable.
  bool in_gear = false;          // The pool is tiered, and a gear keeps some disks spinning.
};

// Returns true if the queue should be served from the disks that happen to spin, and false if it
// should wait for a lease on the whole group.
inline bool ShouldReadFromSpinningDisks(const ColdReadState& state) {
  // A lease on an awake group costs no wake, and also tries to start the group's absent disks. In a
  // gear that search is left to the gear controller, so that reads do not wait for it.
  const bool avoids_search = state.in_gear && state.has_absent_disk;
  if (state.group_awake && !avoids_search) return false;
  return state.spinning_shards >= state.data_shards;
}

}  // namespace archivefs
