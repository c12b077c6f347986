// One simulation's state, and the steps that it can take.
#pragma once

#include <set>
#include <string_view>
#include <utility>

#include "faults.h"
#include "model.h"
#include "pool/scrub/scrub.h"

namespace archivefs {

struct Setting {
  const char* name = "";
  TestShape shape;
  size_t max_spinning = 0;  // 0 for no limit. With one, there is room for one group.
  bool fills = false;       // The disks are small enough to fill.
  uint64_t room = 0;        // On each disk.
  uint64_t write_bits = 0;  // The longest write is 2 to this power.
};

struct World {
  World(const Setting& how, Trace& log);

  // The pool has to be started again.
  bool stopped() const { return faults.dead() || pool.meta().Lock()->failure(); }

  // Whether the call succeeded. It may fail only where a fault or a lack of room explains that.
  template <typename T>
  bool Excuse(const Result<T>& result, bool explained) {
    if (result) return true;
    trace("  failed: {}", result.error().message);
    Require(explained || faults.dead() || faults.cache_failed(), "it had no reason to fail");
    return false;
  }

  const Setting setting;
  Trace& trace;
  Random random;
  TestPool pool;
  Faults faults;
  History history;
  std::set<std::pair<InodeId, uint32_t>> handles;  // Every inode and generation ever given out.
  bool interleaving = false;  // Users may get in between the calls on data disks.
  bool nested = false;        // One has, and may not wait for the work that it interrupted.
};

// Runs `work` with users in between. It may fail only after a fault, or for lack of room.
template <typename Work>
auto Interleaved(World& world, const Work& work) {
  world.interleaving = world.random.Percent(50);
  auto result = work();
  world.interleaving = false;
  world.Excuse(result,
               world.faults.troubled() || (world.setting.fills && result.Is(Code::kNoSpace)));
  return result;
}

// operations.cpp: something that a user does to the files.
void Operate(World& world);

// chores.cpp: something that the pool or its administrator does.
void DoChore(World& world);
void Repair(World& world);  // Stops the faults, and requires that the pool becomes whole.
// The pool's disks, after waking each group to check their labels.
std::vector<Disk> ProbeDisks(World& world);

// group_chores.cpp: adds a shelf as a new group, or retires a group.
void ChangeGroups(World& world);

// cache_chores.cpp: adds, refills or removes a cache directory.
void ChangeCaches(World& world);

// restarts.cpp
void Remount(World& world);
void Restart(World& world);  // After a crash, or a failure that left the pool read-only.
void RefillMirror(World& world);
void RecoverFromDisks(World& world);

// Reads and deletes the entries of the root for which `chosen` holds, with all below them.
void DeleteTrees(World& world, const std::function<bool(std::string_view)>& chosen);

// checks.cpp
// Requires that every byte can be read. Leaves out the directories of salvaged files.
Tree ReadTree(World& world);
bool IsSalvageDirectory(std::string_view name);
void CheckTree(World& world);
void CheckAllWell(const ScrubReport& report);
void CheckScrubIsClean(World& world);
void CheckNoGarbage(World& world);
void CheckLimit(World& world);
void CheckCatalog(World& world);
void CheckNoStrayShards(World& world);
void CheckAllSpaceIsBack(World& world);  // For a pool without files.

}  // namespace archivefs
