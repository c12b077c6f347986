#include "pool/maintenance/restripe.h"

#include <optional>
#include <vector>

#include "pool/maintenance/backup.h"
#include "pool/maintenance/compaction.h"
#include "pool/maintenance/even_out.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/rebalance.h"

namespace archivefs {
namespace {

constexpr size_t kRestripePage = 1024;

// A stripe that is narrow for lack of room does not need restriping, because it would come out the
// same.
bool NeedsRestriping(DiskArray& array, const Catalog& catalog, const Blob& blob) {
  const auto config = array.config.Get();
  if (blob.parity != config->pool.parity || blob.data > config->pool.data) return true;
  const std::optional<Stripe> today = ChooseStripe(
      *config, array.space.FutureRooms(catalog, blob.group), blob.live, kShardOverhead);
  return today && today->data > blob.data;
}

// Returns the group's first blob that needs restriping and whose id is above `after` and below
// `end`.
Result<std::optional<Blob>> NextToRestripe(DiskArray& array, GroupId group, BlobId after,
                                           BlobId end) {
  while (true) {
    const MetaStore::ReadTxn catalog = array.meta.Lock();
    const std::vector<Blob> page = TRY(catalog->blobs.After(group, after, kRestripePage));
    for (const Blob& blob : page) {
      if (blob.id >= end) return std::nullopt;
      if (NeedsRestriping(array, *catalog, blob) && TRY(IsWithinReach(*catalog, blob))) return blob;
    }
    if (page.size() < kRestripePage) return std::nullopt;
    after = page.back().id;
  }
}

}  // namespace

Result<uint64_t> Restripe(DiskArray& array, Destager& destager, Repacker& repacker,
                          BlobRepairer& repairer, const OpContext& op) {
  TRY(destager.Flush(op));
  std::vector<DiskGroup> groups = array.meta.Lock()->disks.PresentGroups();
  std::erase_if(groups, [&](const DiskGroup& group) {
    return IsBeingEmptied(array, *array.meta.Lock(), group.id);
  });
  for (const DiskGroup& group : groups) {
    // Only a wake shows whether an absent disk is back, and so what stripes there can be.
    if (!HasAbsentDisk(*array.meta.Lock(), group.id)) continue;
    TRY(array.manager.Wake(group.id, Priority::kBackground, op));
  }
  const BlobId end{array.meta.Lock()->state().next_blob};
  uint64_t total = 0;
  for (const DiskGroup& group : groups) {
    BlobId at{};
    while (const auto blob = TRY(NextToRestripe(array, group.id, at, end))) {
      total += blob->live;
      at = blob->id;
    }
  }

  uint64_t done = 0;
  for (const DiskGroup& group : groups) {
    BlobId at{};
    if (!TRY(NextToRestripe(array, group.id, at, end))) continue;
    TRY(array.manager.ProveCatalogCurrent(op));  // The old shards are to be deleted.
    TRY(StartNewChain(array.meta, group.id));    // The catalog's backups get the new stripe too.
    GroupWork work(array, group.id, op);
    TRY(work.Run([&](const LockedGroup& locked) -> Result<GroupWork::Step> {
      work.RequireBackup();
      op.ReportProgress("restriping", done, total);
      const std::optional<Blob> blob = TRY(NextToRestripe(array, group.id, at, end));
      if (!blob) return GroupWork::Step::kDone;
      done += TRY(RetryAfterCollecting(array, locked, op, [&] {
        return repacker.Repack(locked, {&blob->id, 1}, ReserveLevel::kReserve, op);
      }));
      at = blob->id;
      return GroupWork::Step::kChanged;
    }));
  }
  for (const DiskGroup& group : groups) {
    const StripeReport stripes = TRY(MeasureStripes(array, *array.meta.Lock(), group.id));
    if (stripes.stranded_bytes > 0 ||
        stripes.least_data.value_or(UINT32_MAX) < stripes.possible_data) {
      done += TRY(EvenOutFully(array, repacker, repairer, group.id, op));
    }
    done += TRY(Rebalance(array, repairer, group.id, op));
  }
  return done;
}

}  // namespace archivefs
