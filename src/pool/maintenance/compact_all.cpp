#include "pool/maintenance/compact_all.h"

#include <vector>

#include "pool/maintenance/compaction.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"

namespace archivefs {
namespace {

uint64_t UsedOnDisks(const Catalog& catalog) {
  uint64_t used = 0;
  for (const Disk& disk : catalog.disks.all()) used += disk.shard_bytes + disk.garbage_bytes;
  return used;
}

// `dead_before` is the pool's dead bytes at the start, against which progress is reported.
Status CompactGroup(DiskArray& array, Repacker& repacker, GroupId id, uint64_t dead_before,
                    const OpContext& op) {
  if (IsBeingEmptied(array, *array.meta.Lock(), id)) return {};
  const bool has_garbage = CollectableBytes(*array.meta.Lock(), id) > 0;
  const bool has_excess = array.space.HasExcessBackups(*array.meta.Lock(), id);
  if (!has_garbage && !has_excess && TRY(ChooseForCompaction(array, id, Effort::kThorough)).empty())
    return {};
  TRY(array.manager.ProveCatalogCurrent(op));

  // Without a budget, deletions that go on meanwhile could keep this running for ever.
  uint64_t budget = 2 * TRY(array.meta.Lock()->blobs.ColdBytes(id));
  const auto step = [&](const LockedGroup& group) -> Result<GroupWork::Step> {
    const uint64_t dead = array.meta.Lock()->blobs.dead_bytes();
    op.ReportProgress("compacting", SaturatingSub(dead_before, dead), dead_before);
    if (budget == 0) return GroupWork::Step::kDone;
    const uint64_t bytes = TRY(RetryAfterCollecting(array, group, op, [&] {
      return CompactOnce(array, repacker, group, Effort::kThorough, op);
    }));
    budget = SaturatingSub(budget, bytes);
    return bytes == 0 ? GroupWork::Step::kDone : GroupWork::Step::kChanged;
  };
  // A group that has no room for a backup frees its garbage by a backup on another group. Each
  // further round needs new garbage, and the budget bounds how much compaction makes.
  while (true) {
    GroupWork work(array, id, op);
    work.RequireBackup();
    Status worked = work.Run(step);
    if (!worked.Is(Code::kNoSpace)) return worked;
    if (TRY(BackUpElsewhere(array, id, Priority::kBackground, op))) continue;
    // If all space has come back, it is no failure that the group is still too full for a backup.
    const bool garbage_stays = CollectableBytes(*array.meta.Lock(), id) > 0;
    const bool done =
        !garbage_stays && TRY(ChooseForCompaction(array, id, Effort::kThorough)).empty();
    return done ? Status() : worked;
  }
}

}  // namespace

Result<uint64_t> CompactAll(DiskArray& array, Destager& destager, Repacker& repacker,
                            const OpContext& op) {
  TRY(array.meta.Commit());
  const uint64_t collected_before = array.meta.Lock()->shards.collected_bytes();

  // The flush advances the recovery point, which sets free what has been deleted since the last.
  const Result<uint64_t> flushed = destager.Flush(op);
  const uint64_t freed_by_flush = array.meta.Lock()->shards.collected_bytes() - collected_before;
  const uint64_t used_before = UsedOnDisks(*array.meta.Lock());
  const uint64_t dead_before = array.meta.Lock()->blobs.dead_bytes();
  Status outcome;
  if (!flushed && !flushed.Is(Code::kNoSpace)) outcome = Fail(flushed.error());

  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.PresentGroups();
  for (const DiskGroup& group : groups) {
    TRY(op.CheckCancelled());
    const Status compacted = CompactGroup(array, repacker, group.id, dead_before, op);
    if (outcome) outcome = compacted;
  }
  TRY(outcome);
  const uint64_t freed =
      freed_by_flush + SaturatingSub(used_before, UsedOnDisks(*array.meta.Lock()));
  if (!flushed) TRY(destager.Flush(op));
  return freed;
}

}  // namespace archivefs
