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

// With nothing else wrong, only a lack of room may keep a group from leaving.
void RetireAnyGroup(World& world) {
  const std::vector<Disk> disks = ProbeDisks(world);
  if (world.stopped()) return;
  const GroupId group = world.random.Pick(disks).group;
  bool was_troubled = world.faults.troubled();
  for (const Disk& disk : disks) {
    if (disk.group == group) world.faults.NoteRetiring(DiskNumber(disk.path));
  }
  while (true) {
    world.trace("retire group {}", Raw(group));
    const auto report =
        Interleaved(world, [&] { return world.pool->retirer().RetireGroup(group, {}); });
    if (!world.stopped()) {
      const bool has_left = world.pool.meta().Lock()->disks[group].gone();
      Require(has_left || was_troubled || report.Is(Code::kNoSpace), "the group has not left");
      Require(has_left || !report || report->unfinished_blobs > 0,
              "the group stays, and no reason is given");
      return;
    }
    if (world.random.Percent(40)) return;
    Restart(world);
    if (world.random.Percent(30)) world.faults.ArmDeath();
    was_troubled = true;  // A restart may lose a mirror, or swap disks.
  }
}

}  // namespace

void ChangeGroups(World& world) {
  if (world.setting.fills) return;
  const auto count = [&] { return world.pool.meta().Lock()->disks.PresentGroups().size(); };
  if (world.random.Percent(25)) world.faults.ArmDeath();
  const bool may_add = count() < kMostGroups && world.faults.has_free_bays();
  if (may_add && (count() == 1 || world.random.Percent(40))) {
    AddShelf(world);
    if (world.stopped() || world.random.Percent(50)) return;
  }
  if (count() > 1) RetireAnyGroup(world);
}

}  // namespace archivefs
