#include "simulation.h"

#include <algorithm>
#include <array>
#include <exception>

#include "base/device_watch.h"
#include "meta/settings.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/group_work.h"
#include "pool/posix/names.h"
#include "pool/txn/snapshots.h"
#include "world.h"

namespace archivefs {
namespace {

// A step costs a millisecond or two, so most seeds are short.
constexpr auto kLengths = std::to_array<uint64_t>({10, 12, 16, 50});

Setting ChooseSetting(uint64_t seed) {
  const auto shape = [](size_t disks, uint32_t data, uint32_t parity, uint32_t group_size) {
    return TestShape{disks, data, parity, group_size};
  };
  const auto settings = std::to_array<Setting>({
      {"1+1", shape(2, 1, 1, 2)},
      {"2+1", shape(3, 2, 1, 3)},
      {"4+2", shape(6, 4, 2, 6)},
      {"2+1 with a spare", shape(4, 2, 1, 4)},
      {"2+2 with a spare", shape(5, 2, 2, 5)},
      {"two groups of 2+1", shape(6, 2, 1, 3), 3},
      {"2+1 on tiny disks", shape(3, 2, 1, 3), 0, true},
  });
  Random random(~seed);
  Setting setting = settings[seed % settings.size()];
  setting.shape.seed = seed;
  setting.shape.caches = random.Percent(35) ? 2 : 1;
  setting.shape.cache_size = kMinCacheSize;
  setting.shape.disk_size = 32 * kMiB;
  setting.room = setting.fills ? 1400 * kKiB : setting.shape.disk_size;
  setting.write_bits = setting.fills ? 18 : random.Pick(std::array<uint64_t, 4>{14, 15, 17, 19});
  if (setting.max_spinning != 0) {
    setting.shape.power_keys = fmt::format("max_spinning = {}", setting.max_spinning);
  }
  return setting;
}

// Lets a user in between two calls on a data disk, where the pool holds none of the users' locks.
// A violation must not unwind the pool's own code, so it is kept for later.
void Interleave(World& world, const Path& path, std::exception_ptr& violation) {
  if (!world.interleaving || world.nested || violation || !path.string().starts_with("/disks/")) {
    return;
  }
  if (!world.random.Percent(4) || world.stopped()) return;
  world.nested = true;
  // The user is on another thread than the call that it interrupts.
  DeviceWatch::Supervisor* const supervisor = DeviceWatch::Supervisor::Install(nullptr);
  try {
    Operate(world);
  } catch (const std::exception&) {
    violation = std::current_exception();
  }
  DeviceWatch::Supervisor::Install(supervisor);
  world.nested = false;
}

void Crash(World& world) {
  world.faults.Die();
  Restart(world);
}

void Step(World& world, uint64_t faults_percent) {
  Random& random = world.random;
  if (random.Percent(faults_percent)) world.faults.InjectOne();
  const uint64_t roll = random.Below(1000);
  if (roll < 690) {
    Operate(world);
  } else if (roll < 960) {
    if (random.Percent(15)) world.faults.ArmDeath();
    DoChore(world);
  } else if (roll < 980) {
    Crash(world);
  } else if (roll < 988) {
    Repair(world);
  } else {
    RecoverFromDisks(world);
  }
}

// The pool learns where its disks are only when it wakes them.
void FindSwappedDisks(World& world) {
  const std::vector<DiskGroup> groups = world.pool.meta().Lock()->disks.PresentGroups();
  for (int round = 0; round < 2; ++round) {
    for (const DiskGroup& group : groups) {
      Must(world.pool->array().manager.Wake(group.id, Priority::kForeground, {}));
    }
  }
}

// A disk that was away during a recovery can complete a backup that the recovery passed over. Scrub
// keeps the shards that `extract` could need for it, until two full copies have replaced its chain.
void OutlivePassedOverBackups(World& world) {
  const std::optional<std::string> passed_over =
      Must(world.pool.meta().Lock()->Setting(kDivergentBackupsSetting));
  if (passed_over.value_or("").empty()) return;
  const UnknownFiles unknown = Must(world.pool->Scrub({100}, {})).unknown;
  if (unknown.reclaimed == unknown.shards) return;
  world.trace("new chains of backups");
  const std::vector<DiskGroup> groups = world.pool.meta().Lock()->disks.PresentGroups();
  for (int round = 0; round < 2; ++round) {
    for (const DiskGroup& group : groups) {
      Must(StartNewChain(world.pool.meta(), group.id));
      Must(WakeAndBackUp(world.pool->array(), group.id, Priority::kForeground, {}));
    }
  }
  CheckScrubIsClean(world);
}

void Finish(World& world) {
  if (world.random.Percent(30)) Crash(world);
  Repair(world);
  OutlivePassedOverBackups(world);
  world.trace("final checks");
  Must(world.pool->CompactAll({}));
  CheckNoGarbage(world);
  if (world.random.Percent(25)) {
    Crash(world);  // It must undo no repair, and bring back no garbage.
    FindSwappedDisks(world);
    CheckNoStrayShards(world);  // This comes first, because a scrub reclaims them.
    CheckScrubIsClean(world);
  }
  CheckNoStrayShards(world);
  CheckCatalog(world);
  if (world.random.Percent(20)) RecoverFromDisks(world);
  world.pool->store().EvictAll();
  CheckTree(world);

  if (!world.random.Percent(40)) return;
  Repair(world);
  OutlivePassedOverBackups(world);
  world.trace("delete everything");
  for (const auto& snapshot : world.history.tree().snapshots)
    Must(DeleteSnapshot(world.pool.meta(), snapshot.first));
  DeleteTrees(world, [](std::string_view) { return true; });
  Must(SweepOrphans(world.pool.meta()));  // The deleted files that were still open are closed.
  Must(world.pool->CompactAll({}));
  CheckScrubIsClean(world);
  CheckAllSpaceIsBack(world);
}

void Live(World& world, const std::exception_ptr& violation) {
  world.history.Add(ReadTree(world));
  const uint64_t faults_percent = world.random.Pick(std::array<uint64_t, 4>{0, 8, 16, 30});
  const bool is_long = world.setting.shape.seed % kLongSeedInterval == 0;
  for (uint64_t steps = is_long ? 2000 + world.random.Below(2000) : world.random.Pick(kLengths);
       steps > 0; --steps) {
    Step(world, faults_percent);
    if (violation) std::rethrow_exception(violation);
    if (world.stopped()) Restart(world);
    CheckLimit(world);
  }
  Finish(world);
  CheckLimit(world);
}

}  // namespace

World::World(const Setting& how, Trace& log)
    : setting(how),
      trace(log),
      random(how.shape.seed),
      pool(how.shape),
      faults(pool, how.shape, how.room, random, log) {
  if (!setting.fills) return;
  // Other files take so much of each disk that a few writes fill the rest.
  for (size_t disk = 1; disk <= setting.shape.disks; ++disk) faults.SetRoom(disk);
  Must(pool->array().free_space.Refresh(
      Must(pool->array().manager.Wake(GroupId{}, Priority::kForeground, {}))));
  pool.Reopen();
}

std::string Outcome::Describe(size_t last_lines) const {
  std::string text =
      fmt::format("seed {} ({}): {}\n", seed, trace.front(), violation.value_or("ok"));
  for (size_t i = trace.size() - std::min(last_lines, trace.size()); i < trace.size(); ++i) {
    text += fmt::format("{:4} {}\n", i, trace[i]);
  }
  return text;
}

Outcome Simulate(uint64_t seed, FakeEnv::SyncFilter skip) {
  SeedEntropy(seed);
  const Setting setting = ChooseSetting(seed);
  Trace trace;
  trace("{}, {} cache directories", setting.name, setting.shape.caches);
  Outcome outcome{seed};
  std::exception_ptr violation;
  World world(setting, trace);
  world.pool.env.SkipSyncs(std::move(skip));
  world.pool.SetFault([&](FakeEnv::Op op, const Path& path) {
    Interleave(world, path, violation);
    return world.faults.Meet(op, path);
  });
  try {
    Live(world, violation);
  } catch (const std::exception& error) {
    outcome.violation = error.what();
  }
  world.pool.SetFault(nullptr);
  outcome.trace = std::move(trace.lines);
  return outcome;
}

}  // namespace archivefs
