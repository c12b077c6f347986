// The ways in which the pool stops, and what it must hold when it is back.
#include <algorithm>

#include "config/loader.h"
#include "pool/recovery/recover.h"
#include "world.h"

namespace archivefs {
namespace {

// A kill leaves unsynced writes for a later power cut to take.
void EndProcess(World& world) {
  world.faults.Die();
  const uint64_t roll = world.random.Below(100);
  world.trace("{}", roll < 25 ? "kill -9" : "power cut");
  if (roll < 25) {
    world.pool.Kill();
  } else {
    world.pool.CutPower(roll < 50 ? FakeEnv::Unsynced::kDropped : FakeEnv::Unsynced::kRandom);
  }
  world.faults.Disarm();
}

// Runs `start` until it is not cut short.
void Persist(World& world, uint64_t deaths_percent, const std::function<Status()>& start) {
  while (true) {
    world.faults.Disarm();
    world.faults.PullRetiredDisks();
    if (world.random.Percent(deaths_percent)) world.faults.ArmDeath();
    const Status started = start();
    if (!world.faults.dead()) {
      world.faults.Disarm();
      Must(started);
      return;
    }
    EndProcess(world);
  }
}

void Mount(World& world) {
  const uint64_t starts = world.pool.starts();
  Persist(world, 25, [&] { return world.pool.Open(); });
  Require(world.pool.starts() == starts, "mounting woke a disk");
}

void Resume(World& world, const Tree& found, size_t earliest) {
  const size_t latest = world.history.now();
  const std::string difference = Difference(world.history.tree(), found).value_or("");
  Require(world.history.ResumeFrom(found, earliest),
          "the tree is none of the instants {} to {}; against the last, {}", earliest, latest,
          difference);
}

void MountAndCompare(World& world) {
  Mount(world);
  if (world.random.Percent(30)) world.pool->store().EvictAll();
  Resume(world, ReadTree(world), world.history.synced());
}

void Unmount(World& world) {
  world.trace("unmount");
  if (world.Excuse(world.pool->Close(), false)) world.history.NoteSynced(world.history.now());
  world.pool.Forget();
  if (world.faults.dead() || world.random.Percent(30)) EndProcess(world);
}

RecoverReport RunRecover(World& world) {
  // A recovery that knows nothing of the one before tells their inodes apart by the second.
  world.pool.clock.Advance(1s);
  RecoverReport report;
  Persist(world, 35, [&]() -> Status {
    world.trace("recover");
    report = TRY(
        Recover(TRY(LoadConfig(world.pool.env, TestPool::kConfigFile)), {}, world.pool.platform()));
    return {};
  });
  if (world.random.Percent(30)) EndProcess(world);
  return report;
}

// The user gives up the files that a recovery could not bring back.
void EmptyLostFiles(World& world, const Tree& found, const LostFiles& listed) {
  for (const auto& [path, id] : found.names) {
    if (found.nodes.at(id).unreadable.empty()) continue;
    const auto names_it = [&, inode = id](const LostFile& file) {
      const auto name = found.names.find(file.path.starts_with('/') ? file.path : "/" + file.path);
      return name != found.names.end() && name->second == inode;
    };
    Require(std::any_of(listed.files.begin(), listed.files.end(), names_it),
            "{} is lost, and recovery did not say so", path);
    Require(world.history.tree().nodes.at(id).written > world.history.flushed(),
            "{} was flushed, and is lost", path);
    Truncate(world, path, 0);
  }
  Must(world.pool.meta().Commit());
  world.history.NoteSynced(world.history.now());
}

}  // namespace

void Remount(World& world) {
  Unmount(world);
  if (world.random.Percent(30)) world.faults.SwapDisks();
  MountAndCompare(world);
}

void Restart(World& world) {
  if (!world.faults.dead()) {
    const std::string failure = world.pool.meta().Lock()->failure()->message;
    Require(world.faults.cache_failed(), "the pool turned read-only: {}", failure);
    const size_t files = world.pool.env.Files("/disks").size();
    world.pool.Pass(1s);
    Require(!world.pool->CompactAll({}), "a read-only pool was compacted");
    Require(world.pool.env.Files("/disks").size() >= files, "a read-only pool deleted files");
  }
  EndProcess(world);
  if (world.random.Percent(15)) world.faults.LoseMirror();
  if (world.random.Percent(5)) world.faults.SwapDisks();
  MountAndCompare(world);
}

void RefillMirror(World& world) {
  Unmount(world);
  RunRecover(world);
  MountAndCompare(world);
}

void RecoverFromDisks(World& world) {
  EndProcess(world);
  world.faults.LoseCaches();
  for (const Path& shard : world.faults.AllShards()) {
    world.leftovers.insert(shard.filename().string());
  }
  RunRecover(world);
  Mount(world);
  // The report of a run that was cut short is gone, so the pool itself has to know.
  const LostFiles listed = Must(FindLostFiles(world.pool.meta(), INT32_MAX));
  const Tree found = ReadTree(world, true);
  Resume(world, found, world.history.flushed());
  EmptyLostFiles(world, found, listed);
}

}  // namespace archivefs
