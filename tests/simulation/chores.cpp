// What the pool and its administrator do, while users go on with their files.
#include <array>

#include "pool/maintenance/destage.h"
#include "pool/reshape/disk_changes.h"
#include "pool/scrub/scrub.h"
#include "world.h"

namespace archivefs {
namespace {

constexpr Duration kCommitPromise = 5s;

void LetTimePass(World& world) {
  const Duration time = world.random.Pick(std::to_array<Duration>({0s, 0s, 40s, 15min, 7h, 25h}));
  world.trace("{} s pass", (kCommitPromise + time) / 1s);
  const size_t instant = world.history.now();
  std::ignore = Interleaved(world, [&] {
    world.pool.Pass(kCommitPromise, kCommitPromise);
    if (!world.stopped()) world.history.NoteSynced(instant);
    if (time > 0s) world.pool.Pass(time, time / 3);
    return Status();
  });
}

void FlushLog(World& world) {
  world.trace("flush");
  const size_t instant = world.history.now();
  if (Interleaved(world, [&] { return world.pool->Flush({}); })) {
    world.history.NoteFlushed(instant);
  }
}

void EvictAndSleep(World& world) {
  world.trace("evict and sleep");
  world.pool->store().EvictAll();
  Must(world.pool->spin().SleepNow({}));
}

void CompactPool(World& world) {
  world.trace("compact");
  std::ignore = Interleaved(world, [&] { return world.pool->CompactAll({}); });
}

void ScrubPool(World& world) {
  world.trace("scrub");
  const ScrubOptions options{world.random.Percent(70) ? 100.0 : 40.0};
  const auto report = Interleaved(world, [&] { return world.pool->Scrub(options, {}); });
  if (!report || world.stopped()) return;
  Require(report->lost.files.empty(), "scrub says that files are lost");
  if (!world.faults.troubled()) CheckAllWell(*report);
}

void RebuildPool(World& world) {
  world.trace("rebuild");
  std::ignore = Interleaved(world, [&] { return world.pool->Rebuild(0s, {}); });
}

void RestripePool(World& world) {
  if (world.setting.fills) return;  // Narrower stripes would not hold what the pool has accepted.
  const uint64_t data = 1 + world.random.Below(world.setting.shape.data);
  world.trace("restripe to {} data shards", data);
  world.pool.Look([&] {
    world.pool.EditConfig(fmt::format("data = {}", world.pool.config().pool.data),
                          fmt::format("data = {}", data));
  });
  Remount(world);
  if (world.random.Percent(30)) world.faults.ArmDeath();
  std::ignore = Interleaved(world, [&] { return world.pool->Restripe({}); });
}

Result<RebuildReport> Replace(World& world, const Disk& disk, bool in_place) {
  const size_t mount =
      in_place ? world.faults.InsertDisk(DiskNumber(disk.path)) : world.faults.InsertDisk();
  world.trace("replace {} at {} with d{}", disk.name, disk.path, mount);
  return world.pool->disk_changer().Replace(disk.name, TestPool::DiskPath(mount), {});
}

void ReplaceAnyDisk(World& world) {
  const Disk disk = world.random.Pick(ProbeDisks(world));
  if (world.stopped() || !world.faults.Harm(DiskNumber(disk.path))) return;
  const bool in_place = !world.faults.has_free_bays() || world.random.Percent(50);
  std::ignore = Interleaved(world, [&] { return Replace(world, disk, in_place); });
}

void RetireAnyDisk(World& world) {
  if (world.setting.fills || !world.faults.has_free_bays()) return;
  const Disk disk = world.random.Pick(ProbeDisks(world));
  world.trace("retire {}", disk.name);
  world.faults.NoteRetiring(DiskNumber(disk.path));
  std::ignore = Interleaved(world, [&] { return world.pool->retirer().RetireDisk(disk.name, {}); });
}

void AddNewDisk(World& world) {
  if (world.setting.max_spinning != 0 || !world.faults.has_free_bays()) return;
  const size_t mount = world.faults.InsertDisk();
  world.trace("add d{}", mount);
  std::ignore = Interleaved(
      world, [&] { return world.pool->disk_changer().Add(TestPool::DiskPath(mount), {}); });
}

// With nothing else wrong, one disk that hangs or crawls must stop neither a flush nor a read.
void WorkBesideAStalledDisk(World& world) {
  if (world.faults.troubled() || world.setting.fills) return;
  world.faults.Disarm();
  const std::vector<Disk> disks = ProbeDisks(world);
  const std::optional<size_t> stalled = world.faults.StallAnyDisk();
  if (!stalled || world.stopped()) return;
  const Disk disk = *std::ranges::find(disks, TestPool::DiskPath(*stalled).string(), &Disk::path);
  const auto peers = std::ranges::count_if(disks, [&](const Disk& other) {
    return other.group == disk.group && other.id != disk.id && other.takes_shards();
  });
  for (int i = 0; i < 3; ++i) Operate(world);

  world.trace("flush and read beside {}", disk.name);
  const Instant start = world.pool.clock.Now();
  const size_t instant = world.history.now();
  if (world.Excuse(world.pool->Flush({}), peers <= world.setting.shape.parity)) {
    world.history.NoteFlushed(instant);
  }
  if (world.stopped()) return;
  world.pool->store().EvictAll();
  CheckTree(world);
  Require(peers <= world.setting.shape.parity || world.pool.clock.Now() - start <= 5min,
          "that took {} s", (world.pool.clock.Now() - start) / 1s);
  if (world.pool.hung_calls() == 0 || world.stopped()) return;

  Require(world.pool.hung_calls() == 1, "{} calls are stuck", world.pool.hung_calls());
  world.pool.clock.Advance(1min);
  const auto is_named = [&](const Problem& problem) { return problem.subject == disk.name; };
  Require(std::ranges::any_of(world.pool.Report().problems, is_named), "status does not name it");
}

void RequireFinished(const RebuildReport& report) {
  Require(report.unfinished_blobs == 0 && report.problems.empty(), "rebuild did not finish: {}",
          report.problems.empty() ? "" : report.problems.front());
}

}  // namespace

std::vector<Disk> ProbeDisks(World& world) {
  const std::vector<DiskGroup> groups = world.pool.meta().Lock()->disks.PresentGroups();
  for (const DiskGroup& group : groups) {
    Must(world.pool->array().manager.Wake(group.id, Priority::kForeground, {}));
  }
  std::vector<Disk> disks = world.pool.meta().Lock()->disks.all();
  std::erase_if(disks, [](const Disk& disk) { return disk.role == DiskRole::kGone; });
  return disks;
}

void DoChore(World& world) {
  struct Kind {
    uint64_t weight;
    void (*run)(World&);
  };
  static constexpr auto kKinds = std::to_array<Kind>({
      {10, LetTimePass},
      {14, FlushLog},
      {5, EvictAndSleep},
      {5, CompactPool},
      {5, ScrubPool},
      {3, RebuildPool},
      {1, RestripePool},
      {2, ReplaceAnyDisk},
      {1, RetireAnyDisk},
      {1, AddNewDisk},
      {4, ChangeGroups},
      {2, Remount},
      {6, ChangeCaches},
      {3, WorkBesideAStalledDisk},
  });
  world.random.Weighted(kKinds).run(world);
}

void Repair(World& world) {
  world.trace("the faults stop");
  world.faults.Stop();
  if (world.faults.mirror_is_harmed()) RefillMirror(world);
  const bool troubled = world.faults.troubled();
  if (troubled) {
    ProbeDisks(world);  // A disk that has swapped places gets its test write only once it is found.
    world.pool.clock.Advance(10min);  // A disk that was slow or failed is left alone for a while.
    for (const Disk& disk : ProbeDisks(world)) {
      if (disk.condition == DiskCondition::kOk) continue;
      Require(world.faults.IsHarmed(disk.group), "disk {}: {}", disk.name, disk.problem);
      Must(Replace(world, disk, true));
    }
    world.trace("rebuild and scrub");
    RequireFinished(Must(world.pool->Rebuild(0s, {})));
    const std::vector<DiskGroup> groups = world.pool.meta().Lock()->disks.groups();
    for (const DiskGroup& group : groups) {
      if (group.role != DiskRole::kRetiring) continue;
      world.trace("finish retiring group {}", Raw(group.id));
      RequireFinished(Must(world.pool->retirer().RetireGroup(group.id, {})));
    }
    Must(world.pool->Scrub({100}, {}));
  }
  world.trace("flush and scrub");
  Must(world.pool->Flush({}));
  world.history.NoteFlushed(world.history.now());
  CheckScrubIsClean(world);
  const PoolStatus status = world.pool.Report();
  Require(status.health == Health::kOk, "after repair, {}",
          status.problems.empty() ? "" : status.problems.front().what);
  world.faults.NoteRepaired();
}

}  // namespace archivefs
