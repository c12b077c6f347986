#include "pool/maintenance/rebalance.h"

#include <set>
#include <vector>

#include "pool/maintenance/group_work.h"

namespace archivefs {
namespace {

constexpr size_t kRebalancePage = 1024;

Result<std::vector<Blob>> FindMisplaced(DiskArray& array, BlobRepairer& repairer, GroupId group,
                                        const std::set<DiskId>& rebalance_onto,
                                        const OpContext& op) {
  std::vector<Blob> misplaced;
  for (BlobId after{};;) {
    TRY(op.CheckCancelled());
    const std::vector<Blob> page =
        TRY(array.meta.Lock()->blobs.After(group, after, kRebalancePage));
    for (const Blob& blob : page) {
      if (TRY(repairer.IsMisplaced(blob.id, rebalance_onto))) misplaced.push_back(blob);
    }
    if (page.size() < kRebalancePage) return misplaced;
    after = page.back().id;
  }
}

}  // namespace

Result<uint64_t> Rebalance(DiskArray& array, BlobRepairer& repairer, GroupId group,
                           const OpContext& op, std::optional<DiskId> only) {
  if (!array.config.Get()->pool.tiered()) return 0;
  RepairOptions options;
  const std::vector<Disk> disks = array.meta.Lock()->disks.all();
  for (const Disk& disk : disks) {
    if (disk.group == group && only.value_or(disk.id) == disk.id)
      options.rebalance_onto.insert(disk.id);
  }
  const std::vector<Blob> blobs =
      TRY(FindMisplaced(array, repairer, group, options.rebalance_onto, op));
  uint64_t total = 0;
  for (const Blob& blob : blobs) total += blob.length;

  uint64_t done = 0;
  if (blobs.empty()) return done;
  auto blob = blobs.begin();
  TRY(GroupWork(array, group, op).Run([&](const LockedGroup& locked) -> Result<GroupWork::Step> {
    if (blob == blobs.end()) return GroupWork::Step::kDone;
    op.ReportProgress("rebalancing", done, total);
    // A blob that is damaged must not hold up the others. Repair has recorded the damage, so
    // `status` will report it.
    const Status moved = repairer.Repair(locked, blob->id, options, op);
    if (!moved.Is(Code::kCorrupt) && !moved.Is(Code::kUnavailable)) TRY(moved);
    done += (blob++)->length;
    return GroupWork::Step::kChanged;
  }));
  return done;
}

}  // namespace archivefs
