#include "pool/rebalance.h"

#include "pool/garbage.h"
#include "pool/repair.h"

namespace archivefs {
namespace {

constexpr size_t kRebalancePage = 1024;

// The shards that moves leave behind are collected this often.
constexpr size_t kMovesBetweenBackups = 256;

Result<std::vector<Blob>> FindMisplaced(Pool& pool, GroupId group, const std::set<DiskId>& attract,
                                        const Task& task) {
  std::vector<Blob> misplaced;
  for (BlobId after{};;) {
    TRY(task.Proceed());
    const std::vector<Blob> page =
        TRY(pool.ledger().Read()->blobs.After(group, after, kRebalancePage));
    for (const Blob& blob : page) {
      if (TRY(IsMisplaced(pool, blob.id, attract))) misplaced.push_back(blob);
    }
    if (page.size() < kRebalancePage) return misplaced;
    after = page.back().id;
  }
}

}  // namespace

Result<uint64_t> Rebalance(Pool& pool, GroupId group, const Task& task,
                           std::optional<DiskId> only) {
  if (!pool.config()->pool.tiered()) return 0;
  RepairOptions options;
  const std::vector<Disk> disks = pool.ledger().Read()->disks.all();
  for (const Disk& disk : disks) {
    if (disk.group == group && only.value_or(disk.id) == disk.id) options.attract.insert(disk.id);
  }
  const std::vector<Blob> blobs = TRY(FindMisplaced(pool, group, options.attract, task));
  uint64_t total = 0;
  for (const Blob& blob : blobs) total += blob.length;

  uint64_t done = 0;
  std::optional<Visit> visit;
  for (size_t i = 0; i < blobs.size(); ++i) {
    task.Report("rebalancing", done, total);
    TRY(pool.shelf().Renew(visit, group, Priority::kBackground, task));
    const Gate::Pass pass = TRY(pool.shelf().gate(group).Enter(task.stop));
    // Damage is on record by then, and for `status` to tell. It must not hold up the other blobs.
    const Status moved = RepairBlob(pool, *visit, blobs[i].id, options, task);
    if (!moved.Is(Code::kCorrupt) && !moved.Is(Code::kUnavailable)) TRY(moved);
    done += blobs[i].length;
    if ((i + 1) % kMovesBetweenBackups == 0 || i + 1 == blobs.size())
      TRY(Settle(pool, *visit, task));
  }
  return done;
}

}  // namespace archivefs
