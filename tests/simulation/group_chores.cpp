// The administrator adds shelves and retires groups, while users go on.

#include <algorithm>

#include "meta/settings.h"
#include "pool/reshape/disk_changes.h"
#include "world.h"

namespace archivefs {
namespace {

constexpr size_t kMostGroups = 3;

bool HasJoined(World& world, const Path& path) {
  const MetaStore::ReadTxn catalog = world.pool.meta().Lock();
  return std::ranges::count(catalog->disks.all(), path.string(), &Disk::path) > 0;
}

bool IsAddUnfinished(World& world) {
  return Must(world.pool.meta().Lock()->Setting(kUnfinishedAddSetting)).has_value();
}

// After a crash the administrator mostly runs the same command again.
void AddShelf(World& world) {
  std::vector<Path> shelf;
  while (shelf.size() < world.setting.shape.group_size)
    shelf.push_back(TestPool::DiskPath(world.faults.InsertDisk()));
  const size_t groups = world.pool.meta().Lock()->disks.groups().size();
  while (true) {
    world.trace("add a shelf from {}", shelf.front().string());
    const auto added =
        Interleaved(world, [&] { return world.pool->disk_changer().AddAll(shelf, {}); });
    if (added) {
      Require(world.pool.meta().Lock()->disks.groups().size() == groups + 1,
              "the shelf is not one new group");
      return;
    }
    if (!world.stopped() || world.random.Percent(25)) return;
    Restart(world);
    if (HasJoined(world, shelf.front()) && !IsAddUnfinished(world)) return;
    if (world.random.Percent(30)) world.faults.ArmDeath();
  }
}

}  // namespace

void ChangeGroups(World& world) {
  if (world.setting.fills) return;
  const auto count = [&] { return world.pool.meta().Lock()->disks.PresentGroups().size(); };
  if (world.random.Percent(25)) world.faults.ArmDeath();
  const bool may_add = count() < kMostGroups && world.faults.has_free_bays();
  if (may_add) AddShelf(world);
}

}  // namespace archivefs
