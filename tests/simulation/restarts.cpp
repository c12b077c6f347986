// The ways in which the pool stops, and what it must hold when it is back.
#include <sys/stat.h>
#include <algorithm>

#include "config/loader.h"
#include "pool/posix/names.h"
#include "pool/recovery/recover.h"
#include "pool/txn/tree_walk.h"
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

void DeleteTree(World& world, InodeId parent, const DirectoryEntry& entry) {
  MetaStore& meta = world.pool.meta();
  const Inode& inode = entry.inode;
  if (S_ISDIR(inode.mode)) {
    const auto children = Must(meta.Lock()->names.List(inode.id, 0, INT32_MAX));
    for (const DirectoryEntry& child : children) DeleteTree(world, inode.id, child);
    Must(RemoveDirectory(meta, parent, entry.name));
  } else {
    Require(world.pool.Read(inode.id, 0, inode.size).has_value(), "{} cannot be read", entry.name);
    Must(Unlink(meta, parent, entry.name));
  }
  Must(PurgeIfOrphan(meta, inode.id));
}

}  // namespace

void DeleteTrees(World& world, const std::function<bool(std::string_view)>& chosen) {
  const auto entries = Must(world.pool.meta().Lock()->names.List(kRootInode, 0, INT32_MAX));
  for (const DirectoryEntry& entry : entries) {
    if (!chosen(entry.name)) continue;
    DeleteTree(world, kRootInode, entry);
    Tree tree = world.history.tree();
    const std::string top = "/" + entry.name;
    for (const auto& name : world.history.tree().names) {
      if (name.first == top || name.first.starts_with(top + "/")) tree.Remove(name.first);
    }
    const Inode root = Must(ResolvePath(world.pool.meta(), ""));
    tree.nodes.at(kRootInode).mtime = root.mtime;
    tree.nodes.at(kRootInode).ctime = root.ctime;
    world.history.Add(std::move(tree));
  }
  Must(world.pool.meta().Commit());
  world.history.NoteSynced(world.history.now());
}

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
  RunRecover(world);
  Mount(world);
  const LostFiles lost = Must(FindLostFiles(world.pool.meta(), 1));
  Require(lost.files.empty(), "{} is lost", lost.files.empty() ? "" : lost.files.front().path);
  Resume(world, ReadTree(world), world.history.flushed());
  DeleteTrees(world, IsSalvageDirectory);
}

}  // namespace archivefs
