#include "pool/repair.h"

#include <algorithm>

#include "pool/blob_source.h"
#include "pool/disk_files.h"
#include "pool/placing.h"
#include "pool/repack.h"

namespace archivefs {
namespace {

struct ShardMove {
  Shard from;
  DiskId to{};
};

struct RepairPlan {
  std::optional<Blob> blob;
  std::vector<ShardMove> moves;
  bool homeless = false;  // Some shard has no disk to go to.
  bool verified = false;  // The bytes come from a reader that has checked every stripe.
};

// Where a sound shard hashes to, if that is one of `attract` and not where it is.
std::optional<DiskId> BetterHome(Pool& pool, const Catalog& catalog, std::span<const Shard> shards,
                                 const Shard& shard, const std::set<DiskId>& attract) {
  const Disk& holder = catalog.disks[shard.disk];
  if (attract.empty() || shard.damaged || !holder.takes_shards()) return std::nullopt;
  std::vector<Slot> kept;
  for (const Shard& other : shards) {
    const std::optional<Slot> slot = pool.shelf().SlotOf(other.disk);
    if (slot && other.index != shard.index) kept.push_back(*slot);
  }
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.tier != holder.tier || !disk.takes_shards()) return {};
    return disk.id == holder.id ? shard.size : pool.space().Room(catalog, disk, Space::Dip::kNone);
  };
  const std::optional<Slot> best = ChooseSpare(
      *pool.config(), kept, RoomsIn(pool, catalog, holder.group, room), shard.size, shard.blob);
  const auto home = std::find_if(attract.begin(), attract.end(), [&](DiskId disk) {
    return best && disk != holder.id && pool.shelf().SlotOf(disk) == best;
  });
  return home == attract.end() ? std::nullopt : std::optional(*home);
}

Result<RepairPlan> PlanRepair(Pool& pool, const Visit& visit, BlobId id,
                              const RepairOptions& options, const std::set<DiskId>& failed) {
  const Ledger::Access catalog = TRY(pool.ledger().Write());
  RepairPlan plan{TRY(catalog->blobs.Find(id))};
  std::set<DiskId> taken = failed;
  std::vector<Slot> kept;
  std::vector<Shard> leaving;
  const std::vector<Shard> shards = TRY(catalog->shards.Of(id));
  for (const Shard& shard : shards) {
    taken.insert(shard.disk);
    const bool writable = catalog->disks[shard.disk].takes_shards() && !failed.contains(shard.disk);
    const bool here = visit.Has(shard.disk);
    if (options.vacate.contains(shard.disk) || (shard.damaged && here && !writable)) {
      leaving.push_back(shard);
      continue;
    }
    if (shard.damaged && here) plan.moves.push_back({shard, shard.disk});
    if (const std::optional<Slot> slot = pool.shelf().SlotOf(shard.disk)) kept.push_back(*slot);
  }
  const auto config = pool.config();
  for (const Shard& shard : leaving) {
    std::vector<DiskRoom> rooms = WritableRooms(pool, *catalog, visit, Space::Dip::kReserve, taken);
    std::erase_if(
        rooms, [&](const DiskRoom& disk) { return disk.tier != catalog->disks[shard.disk].tier; });
    const std::optional<Slot> spare = ChooseSpare(*config, kept, rooms, shard.size, id);
    plan.homeless = plan.homeless || !spare;
    if (!spare) continue;
    kept.push_back(*spare);
    plan.moves.push_back({shard, DiskInSlot(pool, visit, *spare)});
    taken.insert(plan.moves.back().to);
  }
  // One in each round, since `max_shards` may allow either of two moves and not both.
  for (size_t i = 0; i < shards.size() && plan.moves.empty() && leaving.empty(); ++i) {
    const std::optional<DiskId> home =
        BetterHome(pool, *catalog, shards, shards[i], options.attract);
    if (home && visit.Has(*home) && !taken.contains(*home))
      plan.moves.push_back({shards[i], *home});
  }
  if (plan.homeless && options.may_narrow) plan.moves.clear();
  for (const ShardMove& move : plan.moves) {
    Shard moved = move.from;
    moved.disk = move.to;
    if (move.to != move.from.disk) TRY(catalog->shards.Announce(moved, plan.blob->attempt));
  }
  return plan;
}

Status RecordMove(Catalog& catalog, const Blob& blob, const ShardMove& move, uint32_t checksum) {
  if (move.to == move.from.disk && checksum == move.from.checksum) {
    return catalog.shards.SetDamaged(move.from, false);
  }
  Shard moved = move.from;
  moved.disk = move.to;
  moved.checksum = checksum;
  moved.damaged = false;
  TRY(catalog.shards.Discard(move.from, blob.attempt));
  return catalog.shards.Adopt(moved, blob.attempt);
}

void Prefetch(Pool& pool, const Visit& visit, BlobId id) {
  if (pool.store().Missing(id, {0, 1}).empty()) return;
  if (const auto cold = OpenColdBlob(pool, visit, id)) (*cold)->Prefetch(pool.executor());
}

// Adds the disks that could not be written to `failed`. Fails if the blob cannot be read whole.
Status WriteMoves(Pool& pool, const Visit& visit, const RepairPlan& plan, BlobCursor& cursor,
                  std::optional<BlobId> next, std::set<DiskId>& failed, const Task& task) {
  const Blob& blob = *plan.blob;
  std::vector<ShardTarget> targets;
  for (const ShardMove& move : plan.moves) {
    const uint32_t index = move.from.index;
    targets.push_back(
        {index, move.to, ShardPath(visit.disks().at(move.to), blob.id, blob.attempt, index), true});
  }
  TRY(pool.ledger().Commit());  // The announcements.
  const auto source = [&](uint64_t offset, MutableBytes out) -> Status {
    TRY(cursor.Read(offset, out));
    if (next && offset + out.size() == blob.length) Prefetch(pool, visit, *next);
    return {};
  };
  const auto checksums = TRY(
      WriteShardFiles(pool, visit, ShardSetOf(pool.shelf().pool(), blob), targets, source, task));
  {
    const Ledger::Access catalog = TRY(pool.ledger().Write());
    if (!TRY(catalog->blobs.Find(blob.id))) return {};
    TRY(catalog->blobs.ClearLosses(blob.id));
    for (size_t i = 0; i < targets.size(); ++i) {
      // Another checksum means other bytes than those first stored. One of the two is wrong.
      if (checksums[i] && (*checksums[i] == plan.moves[i].from.checksum || plan.verified)) {
        TRY(RecordMove(*catalog, blob, plan.moves[i], *checksums[i]));
      } else {
        failed.insert(targets[i].disk);
      }
    }
  }
  return pool.ledger().Commit();
}

// Moves all that can be read into a new blob.
Status Salvage(Pool& pool, const Visit& visit, BlobId id, const Task& task) {
  TRY(Repack(pool, visit, {&id, 1}, Space::Dip::kReserve, task));
  TRY(pool.ledger().Commit());
  if (!TRY(pool.ledger().Read()->blobs.Find(id))) return {};
  return Fail(Code::kCorrupt, "some data has more damage than its parity can mend");
}

}  // namespace

Result<bool> IsMisplaced(Pool& pool, BlobId id, const std::set<DiskId>& attract) {
  const Ledger::Access catalog = pool.ledger().Read();
  const std::vector<Shard> shards = TRY(catalog->shards.Of(id));
  return std::any_of(shards.begin(), shards.end(), [&](const Shard& shard) {
    return BetterHome(pool, *catalog, shards, shard, attract).has_value();
  });
}

Status RepairBlob(Pool& pool, const Visit& visit, BlobId id, const RepairOptions& options,
                  const Task& task, std::unique_ptr<ColdBlob> verified) {
  // Reading may turn up more damage, and a write may fail. Each earns one more round for each disk.
  std::set<DiskId> failed;
  for (size_t round = 0; round <= 2 * visit.disks().size(); ++round) {
    RepairPlan plan = TRY(PlanRepair(pool, visit, id, options, failed));
    if (plan.homeless && options.may_narrow) return Salvage(pool, visit, id, task);
    if (plan.moves.empty() && !plan.homeless) return {};
    if (plan.moves.empty()) break;
    plan.verified = verified != nullptr;
    BlobCursor cursor(pool, visit, *plan.blob, std::exchange(verified, nullptr));
    Status written = WriteMoves(pool, visit, plan, cursor, options.next, failed, task);
    if (written || written.Is(Code::kNotFound)) continue;
    if (!written.Is(Code::kCorrupt)) return written;
    TRY(cursor.RecordLosses(task));
    return Salvage(pool, visit, id, task);
  }
  return Fail(Code::kUnavailable,
              "group {} has no spare disk with room; replace the disk, or run `archivectl rebuild` "
              "to go on without it",
              Raw(visit.group()));
}

}  // namespace archivefs
