#include "pool/placing.h"

#include <algorithm>

#include "base/check.h"
#include "pool/disk_files.h"

namespace archivefs {
namespace {

Result<std::unique_ptr<File>> CreateShardFile(Env& env, const ShardTarget& target) {
  const Path path = target.replaces ? TemporaryFor(target.path) : target.path;
  Result<std::unique_ptr<File>> file = env.Open(path, OpenMode::kReplace);
  if (!file.Is(Code::kNotFound)) return file;
  // Somebody has removed the directory. Its parent, which has the label, is never made here.
  TRY(env.MakeDirectory(path.parent_path()));
  TRY(env.SyncDirectory(path.parent_path().parent_path()));
  return env.Open(path, OpenMode::kReplace);
}

Status PublishShardFile(Env& env, const ShardTarget& target) {
  if (target.replaces) TRY(env.Rename(TemporaryFor(target.path), target.path));
  return env.SyncDirectory(target.path.parent_path());
}

}  // namespace

std::vector<DiskRoom> RoomsIn(const Pool& pool, const Catalog& catalog, GroupId group,
                              const RoomOf& room) {
  std::vector<DiskRoom> rooms;
  for (const Disk& disk : catalog.disks.all()) {
    const std::optional<Slot> slot =
        disk.group == group ? pool.shelf().SlotOf(disk.id) : std::nullopt;
    const std::optional<uint64_t> bytes = slot ? room(disk) : std::nullopt;
    if (bytes) rooms.push_back(RoomOn(disk, *slot, *bytes));
  }
  return rooms;
}

std::vector<DiskRoom> WritableRooms(const Pool& pool, const Catalog& catalog, const Visit& visit,
                                    Space::Dip dip, const std::set<DiskId>& excluded) {
  return RoomsIn(pool, catalog, visit.group(), [&](const Disk& disk) -> std::optional<uint64_t> {
    if (!disk.takes_shards() || !visit.Has(disk.id) || excluded.contains(disk.id)) return {};
    return pool.space().Room(catalog, disk, dip);
  });
}

DiskId DiskInSlot(const Pool& pool, const Visit& visit, Slot slot) {
  const auto found =
      std::find_if(visit.disks().begin(), visit.disks().end(),
                   [&](const auto& disk) { return pool.shelf().SlotOf(disk.first) == slot; });
  CHECK(found != visit.disks().end());
  return found->first;
}

Result<Placement> Place(Pool& pool, const Visit& visit, BlobId blob, uint64_t length,
                        Space::Dip deepest, const std::set<DiskId>& excluded) {
  const Ledger::Access catalog = pool.ledger().Read();
  const auto config = pool.config();
  std::vector<DiskRoom> rooms;
  for (const Space::Dip dip : {Space::Dip::kNone, deepest}) {
    // A backup has room of its own, on every disk.
    if (deepest == Space::Dip::kBackups && dip != deepest) continue;
    rooms = WritableRooms(pool, *catalog, visit, dip, excluded);
    const std::optional<Stripe> stripe = ChooseStripe(*config, rooms, length, kShardOverhead, blob);
    if (!stripe) continue;
    Placement placement{stripe->data, stripe->parity};
    for (const Slot slot : stripe->slots) placement.disks.push_back(DiskInSlot(pool, visit, slot));
    return placement;
  }
  rooms = WritableRooms(pool, *catalog, visit, deepest);
  for (DiskRoom& disk : rooms) disk.room = UINT32_MAX;
  if (ChooseStripe(*config, rooms, 1, 0)) {
    return Fail(Code::kNoSpace, "group {} is full", Raw(visit.group()));
  }
  return Fail(Code::kUnavailable, "group {} has {} disks that can be written, {} for parity {}",
              Raw(visit.group()), rooms.size(),
              config->pool.tiered() ? "in too few tiers" : "too few", config->pool.parity);
}

uint64_t ShardSpace(const ShardSet& set) { return RoundUp(set.FileSize(), 4 * kKiB); }

Result<std::vector<Result<uint32_t>>> WriteShardFiles(Pool& pool, const Visit& visit,
                                                      const ShardSet& set,
                                                      const std::vector<ShardTarget>& targets,
                                                      const BlobSource& source, const Task& task) {
  std::vector<Result<uint32_t>> results(targets.size());
  std::vector<std::unique_ptr<File>> files(targets.size());
  std::vector<File*> by_index(set.shards());
  for (size_t i = 0; i < targets.size(); ++i) {
    Result<std::unique_ptr<File>> file = CreateShardFile(pool.env(), targets[i]);
    if (file) files[i] = std::move(*file);
    if (!file) results[i] = Fail(file.error());
    by_index[targets[i].index] = files[i].get();
  }
  const auto stoppable = [&](uint64_t offset, MutableBytes out) -> Status {
    TRY(task.Proceed());
    return source(offset, out);
  };
  const auto written = WriteShards(set, by_index, stoppable, pool.executor());
  files.clear();

  pool.executor().ParallelFor(targets.size(), [&](size_t i) {
    if (written && results[i]) results[i] = (*written)[targets[i].index];
    if (written && results[i]) {
      const Status published = PublishShardFile(pool.env(), targets[i]);
      if (published) return;
      results[i] = Fail(published.error());
    }
    if (targets[i].replaces) static_cast<void>(pool.env().Remove(TemporaryFor(targets[i].path)));
  });
  TRY(written);
  for (size_t i = 0; i < targets.size(); ++i) {
    if (results[i].Is(Code::kNoSpace)) {
      TRY(pool.shelf().Measure(visit));
    } else if (!results[i]) {
      pool.shelf().ReportFailure(targets[i].disk, results[i].error());
    }
  }
  return results;
}

}  // namespace archivefs
