#include "pool/maintenance/even_out.h"

#include <algorithm>

#include "pool/maintenance/compaction.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"

namespace archivefs {
namespace {

constexpr size_t kEvenOutPage = 256;
// The moves of one pass over the blobs can make room for widening in the next, and the reverse.
constexpr int kMaxEvenOutPasses = 8;
constexpr int kMaxEvenOutRounds = 8;

struct Improvement {
  BlobId blob{};
  uint64_t length = 0;
  uint32_t wider = 0;            // The data shards to rewrite the blob with, or 0.
  std::optional<DiskId> vacate;  // Otherwise, the disk whose shard is to move.
};

Result<std::optional<Improvement>> ImprovementOf(DiskArray& array, const Catalog& catalog,
                                                 const Blob& blob) {
  if (blob.live == 0 || !TRY(IsWithinReach(catalog, blob))) return std::nullopt;
  if (!TRY(catalog.blobs.LossesOf(blob.id)).empty()) return std::nullopt;
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.group != blob.group || !disk.takes_shards()) return {};
    return array.space.Room(catalog, disk, ReserveLevel::kCompaction) + disk.garbage_bytes;
  };
  const std::optional<Stripe> stripe = ChooseStripe(
      *array.config.Get(), array.space.Rooms(catalog, blob.group, room), blob.live, kShardOverhead);
  if (stripe && stripe->data > blob.data) return Improvement{blob.id, blob.length, stripe->data};

  const std::vector<Shard> shards = TRY(catalog.shards.Of(blob.id));
  std::optional<Improvement> best;
  uint64_t widest_gap = 0;
  for (const Disk& target : catalog.disks.all()) {
    const std::optional<uint64_t> there = room(target);
    if (!there || std::ranges::count(shards, target.id, &Shard::disk) > 0) continue;
    for (const Shard& shard : shards) {
      const Disk& holder = catalog.disks[shard.disk];
      const uint64_t gap = SaturatingSub(*there, room(holder).value_or(*there));
      if (holder.tier != target.tier || gap < 2 * shard.size || gap <= widest_gap) continue;
      widest_gap = gap;
      best = Improvement{.blob = blob.id, .length = blob.length, .vacate = holder.id};
    }
  }
  return best;
}

Result<std::optional<Improvement>> NextImprovement(DiskArray& array, GroupId group, BlobId after) {
  while (true) {
    const std::vector<Blob> page = TRY(array.meta.Lock()->blobs.After(group, after, kEvenOutPage));
    for (const Blob& blob : page) {
      const std::optional<Improvement> found = TRY(ImprovementOf(array, *array.meta.Lock(), blob));
      if (found) return found;
    }
    if (page.size() < kEvenOutPage) return std::nullopt;
    after = page.back().id;
  }
}

}  // namespace

Result<bool> EvenOut(DiskArray& array, Repacker& repacker, BlobRepairer& repairer, GroupId group,
                     uint64_t wanted, const OpContext& op,
                     const std::function<void(uint64_t)>& on_progress) {
  const auto has_room = [&] {
    return UsableBytes(*array.config.Get(), array.space.FutureRooms(*array.meta.Lock(), group)) >=
           wanted;
  };
  if (has_room()) return false;
  // Only a wake shows whether an absent disk is back.
  const bool has_absent_disk = HasAbsentDisk(*array.meta.Lock(), group);
  if (!has_absent_disk && !TRY(NextImprovement(array, group, {}))) return false;

  BlobId after{};
  int passes = 1;
  int last_useful_pass = 0;
  TRY(GroupWork(array, group, op).Run([&](const LockedGroup& locked) -> Result<GroupWork::Step> {
    if (has_room()) return GroupWork::Step::kDone;
    const std::optional<Improvement> next = TRY(NextImprovement(array, group, after));
    after = next ? next->blob : BlobId{};
    if (!next) {
      const bool again = last_useful_pass == passes && ++passes <= kMaxEvenOutPasses;
      return again ? GroupWork::Step::kUnchanged : GroupWork::Step::kDone;
    }
    const Status improved = RetryAfterCollecting(array, locked, op, [&]() -> Status {
      if (next->vacate) return repairer.Repair(locked, next->blob, {.vacate = {*next->vacate}}, op);
      TRY(repacker.Repack(locked, {&next->blob, 1}, ReserveLevel::kCompaction, op, next->wider));
      return {};
    });
    TRY(op.CheckCancelled());
    TRY(array.meta.CheckWritable());
    // A blob that is damaged, or does not fit after all, must not hold up the others.
    if (!improved) return GroupWork::Step::kChanged;
    last_useful_pass = passes;
    on_progress(next->length);
    return GroupWork::Step::kChanged;
  }));
  return last_useful_pass > 0;
}

Result<uint64_t> EvenOutFully(DiskArray& array, Repacker& repacker, BlobRepairer& repairer,
                              GroupId group, const OpContext& op) {
  if (!TRY(NextImprovement(array, group, {}))) return 0;
  TRY(array.manager.ProveCatalogCurrent(op));
  uint64_t done = 0;
  const auto count = [&](uint64_t length) { op.ReportProgress("evening out", done += length, 0); };
  for (int round = 0; round < kMaxEvenOutRounds; ++round) {
    if (!TRY(EvenOut(array, repacker, repairer, group, UINT64_MAX, op, count))) break;
  }
  return done;
}

Status EvenOutFullGroups(DiskArray& array, Repacker& repacker, BlobRepairer& repairer,
                         const OpContext& op) {
  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.PresentGroups();
  for (const DiskGroup& group : groups) {
    const StripeReport stripes = TRY(MeasureStripes(array, *array.meta.Lock(), group.id));
    const uint64_t usable =
        UsableBytes(*array.config.Get(), array.space.FutureRooms(*array.meta.Lock(), group.id));
    if (stripes.stranded_bytes > usable) TRY(EvenOutFully(array, repacker, repairer, group.id, op));
  }
  return {};
}

}  // namespace archivefs
