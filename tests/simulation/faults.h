// Everything that goes wrong. It stays within what the pool promises to survive: until the next
// repair, at most `parity` disks of a group and one of several cache directories come to harm.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "../pool/test_pool.h"
#include "random.h"
#include "trace.h"

namespace archivefs {

// Disks go by the numbers of their mount points, and cache directories by theirs, from 1.
class Faults {
 public:
  Faults(TestPool& pool, const TestShape& shape, uint64_t room, Random& random, Trace& trace);

  // What a call on the files meets.
  std::optional<Error> Meet(FakeEnv::Op op, const Path& path);

  // The process dies at one of the next few hundred changes to a file; every later call fails.
  void ArmDeath();
  void Die() { dead_ = true; }
  bool dead() const { return dead_; }

  // Takes back a death, and any single error, that is still to come or has come.
  void Disarm();

  void InjectOne();  // Needs an open pool.

  // Makes a disk hang or crawl, from its next call of some kind, if its group can bear that.
  std::optional<size_t> StallAnyDisk();
  void EndStalls();  // The hung calls land.

  // For a pool that is closed.
  void SwapDisks();
  void LoseMirror();
  void LoseCaches();  // And as many disks as the parity allows.

  // The pool no longer stops a disk that has left its configuration, so its owner takes it out.
  void PullRetiredDisks();

  // Counts a disk as harmed, if its group can bear that.
  bool Harm(size_t disk);
  bool IsHarmed(GroupId group) const { return harmed_.contains(group); }
  size_t InsertDisk(std::optional<size_t> in_place_of = {});  // An empty one.

  // Gives a disk the room that it has when all is well.
  void SetRoom(size_t disk) { pool_.env.AddDevice(TestPool::DiskPath(disk), room_); }

  // From the first call until the second, or else the next repair, no cache directory comes to new
  // harm: one that is listed may not be whole, or one that is whole not be listed.
  void BeginCacheChange() { caches_are_changing_ = true; }
  void EndCacheChange();
  void MendCache(size_t cache);  // Ends its faults, but not their damage.
  void EmptyCache(size_t cache);
  // Makes a directory that is about to join fail, stall or fill up, if the others are sound.
  void HarmNewCache(size_t cache);
  size_t harmed_cache() const { return harmed_cache_; }  // 0 if there is none.

  // Ends the faults, but not their damage. Some of the disks that are away come back.
  void Stop();
  void NoteRepaired();

  void NoteRetiring(size_t disk);                       // That may be refused, or left half done.
  bool troubled() const { return troubled_ || dead_; }  // Since the last repair.
  bool mirror_is_harmed() const { return harmed_cache_ != 0; }
  bool something_is_full() const { return cache_is_full_ || !full_.empty(); }
  bool cache_failed() const { return cache_failed_; }  // The only one gave an error.

  std::vector<size_t> ConfiguredDisks();
  std::vector<size_t> ConfiguredCaches();
  // A long run would otherwise use more mount points than a TestPool has.
  bool has_free_bays() const { return mounts_ < 24; }

 private:
  // Fails calls under a directory, after letting some pass.
  struct Failing {
    std::string under;
    uint64_t calls_left = 0;
    bool reads_too = false;
    bool once = false;
    bool has_no_mirror = false;  // It was set for the only cache directory.
  };

  struct Stall {
    std::optional<FakeEnv::Op> only;
    uint64_t calls_left = 0;
    Duration delay{};  // For each call. If it is zero, the calls hang.
    bool has_begun = false;
  };

  void MeetStall(FakeEnv::Op op, const Path& path);
  void AddStall(const Path& device);
  void EndStall(const Path& device);
  void StallDisk() { StallAnyDisk(); }
  void StallMirror();

  std::optional<size_t> HarmAnyDisk();
  std::optional<size_t> HarmMirror();
  void FailMirror(size_t cache);
  void FlipBitIn(const std::vector<Path>& files);
  void Fill(const Path& device);
  void Unplug(size_t disk);

  void UnplugDisk();
  void ReplugDisk();
  void FailDisk();
  void FailOneDiskWrite();
  void FillDisk();
  void DamageDisk();
  void MisplaceShard();
  void FailCache();
  void FillCache();
  void DamageCache();

  TestPool& pool_;
  const TestShape shape_;
  const uint64_t room_;
  Random& random_;
  Trace& trace_;
  size_t mounts_;
  uint64_t calls_until_death_ = 0;
  bool dead_ = false;
  bool troubled_ = false;
  bool cache_is_full_ = false;
  bool cache_failed_ = false;
  bool caches_are_changing_ = false;
  size_t harmed_cache_ = 0;
  std::map<GroupId, std::set<size_t>> harmed_;
  std::set<size_t> away_;
  std::set<size_t> full_;
  std::set<size_t> retiring_;
  std::vector<Failing> failing_;
  std::map<std::string, Stall> stalls_;  // By the device's path.
};

Path CachePath(size_t cache);
size_t CacheNumber(const Path& directory);
size_t DiskNumber(const Path& mount_point);

}  // namespace archivefs
