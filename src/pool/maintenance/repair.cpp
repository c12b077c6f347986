#include "pool/maintenance/repair.h"

#include <algorithm>
#include <span>
#include <vector>

#include "pool/disks/put_shards.h"
#include "pool/disks/shard_placement.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/ondisk/blob_shards.h"

namespace archivefs {
namespace {

struct ShardMove {
  Shard from;
  DiskId to{};
};

struct RepairPlan {
  std::optional<Blob> blob;
  std::vector<ShardMove> moves;
  bool no_target = false;  // Some shard has no disk to go to.
  bool verified = false;   // The bytes come from a reader that has checked every stripe.
};

// Returns the disk that a sound shard hashes to, if that is one of `rebalance_onto` and the shard
// is not on it.
std::optional<DiskId> BetterDisk(DiskArray& array, const Catalog& catalog,
                                 std::span<const Shard> shards, const Shard& shard,
                                 const std::set<DiskId>& rebalance_onto) {
  const Disk& holder = catalog.disks[shard.disk];
  if (rebalance_onto.empty() || shard.damaged || !holder.takes_shards()) return std::nullopt;
  std::vector<Slot> kept;
  for (const Shard& other : shards) {
    const std::optional<Slot> slot = array.map.SlotOf(other.disk);
    if (slot && other.index != shard.index) kept.push_back(*slot);
  }
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.tier != holder.tier || !disk.takes_shards()) return {};
    return disk.id == holder.id ? shard.size : array.space.Room(catalog, disk, ReserveLevel::kNone);
  };
  const std::optional<Slot> best =
      ChooseSpare(*array.config.Get(), kept, array.space.Rooms(catalog, holder.group, room),
                  shard.size, shard.blob);
  const auto better = std::find_if(rebalance_onto.begin(), rebalance_onto.end(), [&](DiskId disk) {
    return best && disk != holder.id && array.map.SlotOf(disk) == best;
  });
  return better == rebalance_onto.end() ? std::nullopt : std::optional(*better);
}

Result<RepairPlan> PlanRepair(DiskArray& array, const GroupLease& lease, BlobId id,
                              const RepairOptions& options, const std::set<DiskId>& failed) {
  const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
  RepairPlan plan;
  plan.blob = TRY(catalog->blobs.Find(id));
  std::set<DiskId> taken = failed;
  std::vector<Slot> kept;
  std::vector<Shard> leaving;
  const std::vector<Shard> shards = TRY(catalog->shards.Of(id));
  for (const Shard& shard : shards) {
    taken.insert(shard.disk);
    const bool writable = catalog->disks[shard.disk].takes_shards() && !failed.contains(shard.disk);
    const bool is_leased = lease.Has(shard.disk);
    if (options.vacate.contains(shard.disk) || (shard.damaged && is_leased && !writable)) {
      leaving.push_back(shard);
      continue;
    }
    if (shard.damaged && is_leased) plan.moves.push_back({shard, shard.disk});
    if (const std::optional<Slot> slot = array.map.SlotOf(shard.disk)) kept.push_back(*slot);
  }
  const auto config = array.config.Get();
  for (const Shard& shard : leaving) {
    const auto choose = [&](ReserveLevel level) {
      std::vector<DiskRoom> rooms = WritableRooms(array.space, *catalog, lease, level, taken);
      const uint32_t tier = catalog->disks[shard.disk].tier;
      std::erase_if(rooms, [&](const DiskRoom& disk) { return disk.tier != tier; });
      return ChooseSpare(*config, kept, rooms, shard.size, id);
    };
    // Compaction needs the reserves, so they are used only if no disk has other room.
    std::optional<Slot> spare = choose(ReserveLevel::kNone);
    if (!spare) spare = choose(ReserveLevel::kReserve);
    plan.no_target = plan.no_target || !spare;
    if (!spare) continue;
    kept.push_back(*spare);
    plan.moves.push_back({shard, array.map.DiskAt(*spare).value()});
    taken.insert(plan.moves.back().to);
  }
  // Plan at most one rebalancing move in each round, because a domain's `max_shards` may allow
  // either of two moves but not both.
  for (size_t i = 0; i < shards.size() && plan.moves.empty() && leaving.empty(); ++i) {
    const std::optional<DiskId> better =
        BetterDisk(array, *catalog, shards, shards[i], options.rebalance_onto);
    if (better && lease.Has(*better) && !taken.contains(*better))
      plan.moves.push_back({shards[i], *better});
  }
  if (plan.no_target && options.may_narrow) plan.moves.clear();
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

void PrefetchUnlessCached(DiskArray& array, BlobStore& store, const GroupLease& lease, BlobId id) {
  if (store.Missing(id, {0, 1}).empty()) return;
  if (const auto cold = ColdBlob::Open(array, lease, id)) (*cold)->Prefetch();
}

// Adds the disks that could not be written to `failed`. Fails if the blob cannot be read whole.
Status WriteMoves(DiskArray& array, BlobStore& store, const LockedGroup& group,
                  const RepairPlan& plan, BlobReader& reader, std::optional<BlobId> next,
                  std::set<DiskId>& failed, const OpContext& op) {
  const Blob& blob = *plan.blob;
  std::vector<ShardTarget> targets;
  for (const ShardMove& move : plan.moves) {
    const uint32_t index = move.from.index;
    targets.push_back({index, move.to, ShardName{blob.id, blob.attempt, index}.key(),
                       ShardStore::PutMode::kReplace});
  }
  TRY(array.meta.Commit());  // PlanRepair's announcements must be durable first.
  const auto source = [&](uint64_t offset, MutableBytes out) -> Status {
    TRY(reader.Read(offset, out));
    if (next && offset + out.size() == blob.length) {
      PrefetchUnlessCached(array, store, group.lease(), *next);
    }
    return {};
  };
  const auto checksums =
      TRY(PutShards(array, group, ShardSetOf(array.pool_id, blob), targets, source, op));
  {
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    if (!TRY(catalog->blobs.Find(blob.id))) return {};
    TRY(catalog->blobs.ClearLosses(blob.id));
    for (size_t i = 0; i < targets.size(); ++i) {
      // A checksum that differs from the catalog's means that the rebuilt shard is not the one
      // first stored. It is accepted only if a scrub has verified the bytes that it was made from.
      if (checksums[i] && (*checksums[i] == plan.moves[i].from.checksum || plan.verified)) {
        TRY(RecordMove(*catalog, blob, plan.moves[i], *checksums[i]));
      } else {
        failed.insert(targets[i].disk);
      }
    }
  }
  return array.meta.Commit();
}

// Moves all that can be read into a new blob.
Status Salvage(MetaStore& meta, Repacker& repacker, const LockedGroup& group, BlobId id,
               const OpContext& op) {
  TRY(repacker.Repack(group, {&id, 1}, ReserveLevel::kReserve, op));
  TRY(meta.Commit());
  if (!TRY(meta.Lock()->blobs.Find(id))) return {};
  return Fail(Code::kCorrupt, "some data has more damage than its parity can mend");
}

}  // namespace

Result<bool> BlobRepairer::IsMisplaced(BlobId id, const std::set<DiskId>& rebalance_onto) {
  const MetaStore::ReadTxn catalog = array_.meta.Lock();
  const std::vector<Shard> shards = TRY(catalog->shards.Of(id));
  return std::any_of(shards.begin(), shards.end(), [&](const Shard& shard) {
    return BetterDisk(array_, *catalog, shards, shard, rebalance_onto).has_value();
  });
}

Status BlobRepairer::Repair(const LockedGroup& group, BlobId id, const RepairOptions& options,
                            const OpContext& op, std::unique_ptr<ColdBlob> verified) {
  // Another round is needed when reading finds more damage or a write fails. Each can happen once
  // for each disk, which bounds the rounds.
  std::set<DiskId> failed;
  for (size_t round = 0; round <= 2 * group.lease().stores().size(); ++round) {
    RepairPlan plan = TRY(PlanRepair(array_, group.lease(), id, options, failed));
    if (plan.no_target && options.may_narrow) return Salvage(array_.meta, repacker_, group, id, op);
    if (plan.moves.empty() && !plan.no_target) return {};
    if (plan.moves.empty()) break;
    plan.verified = verified != nullptr;
    BlobReader reader(array_, store_, group.lease(), *plan.blob, std::exchange(verified, nullptr));
    Status written = WriteMoves(array_, store_, group, plan, reader, options.next, failed, op);
    if (written || written.Is(Code::kBlobMoved)) continue;
    if (!written.Is(Code::kCorrupt)) return written;
    TRY(reader.RecordLosses(op));
    return Salvage(array_.meta, repacker_, group, id, op);
  }
  return Fail(Code::kUnavailable,
              "group {} has no spare disk with room; replace the disk, or run `archivectl rebuild` "
              "to go on without it",
              Raw(group.id()));
}

}  // namespace archivefs
