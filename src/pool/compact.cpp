#include "pool/compact.h"

#include <algorithm>

#include "pool/backup.h"
#include "pool/flush.h"
#include "pool/garbage.h"
#include "pool/placing.h"
#include "pool/rebalance.h"
#include "pool/repack.h"

namespace archivefs {
namespace {

constexpr size_t kMaxCandidates = 1024;
constexpr uint64_t kTinyShare = 16;  // A blob under this fraction of a full one is tiny.
constexpr size_t kTinyWorthMerging = 16;

Result<bool> IsWithinReach(Catalog& catalog, const Blob& blob) {
  uint32_t reachable = 0;
  for (const Shard& shard : TRY(catalog.shards.Of(blob.id))) {
    if (!catalog.disks[shard.disk].out_of_reach()) ++reachable;
  }
  return reachable >= blob.data;
}

Result<std::vector<Blob>> FillOneBlob(Catalog& catalog, const std::vector<Blob>& candidates,
                                      uint64_t blob_size) {
  std::vector<Blob> batch;
  uint64_t length = 0;
  for (const Blob& blob : candidates) {
    if (!batch.empty() && length + blob.live > blob_size) break;
    if (blob.live == 0 || !TRY(IsWithinReach(catalog, blob))) continue;
    batch.push_back(blob);
    length += blob.live;
  }
  // In the order of arrival, which is the order in which they will be read.
  std::sort(batch.begin(), batch.end(), [](const Blob& a, const Blob& b) { return a.id < b.id; });
  return batch;
}

struct DiskUse {
  uint64_t total = 0;
  uint64_t garbage = 0;
};

DiskUse UseOfDisks(Pool& pool) {
  DiskUse use;
  const Ledger::Access catalog = pool.ledger().Read();
  for (const Disk& disk : catalog->disks.all()) {
    use.total += disk.shard_bytes + disk.garbage_bytes;
    use.garbage += disk.garbage_bytes;
  }
  return use;
}

// Runs `step` under the group's gate until it returns 0, letting others in between, and settles the
// group after. Returns the sum.
Result<uint64_t> RewriteGroup(Pool& pool, GroupId group, const Task& task,
                              const std::function<Result<uint64_t>(const Visit&)>& step) {
  std::optional<Visit> visit;
  uint64_t total = 0;
  for (bool settled = false;;) {
    TRY(pool.shelf().Renew(visit, group, Priority::kBackground, task));
    const Gate::Pass pass = TRY(pool.shelf().gate(group).Enter(task.stop));
    const Result<uint64_t> bytes = step(*visit);
    // What earlier steps freed may be just what this one lacks.
    const bool retry = bytes.Is(Code::kNoSpace) && !settled;
    settled = retry;
    if (bytes.value_or(0) == 0) TRY(Settle(pool, *visit, task));
    if (retry) continue;
    if (TRY(bytes) == 0) return total;
    total += *bytes;
  }
}

// Whether rewriting the blob would give it another shape. A stripe that is narrow for want of room
// would come out the same.
bool IsMisshapen(Pool& pool, const Catalog& catalog, const Blob& blob) {
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (!disk.takes_shards()) return {};
    return pool.space().FutureRoom(catalog, disk);
  };
  const auto config = pool.config();
  if (blob.parity != config->pool.parity || blob.data > config->pool.data) return true;
  const std::optional<Stripe> today =
      ChooseStripe(*config, RoomsIn(pool, catalog, blob.group, room), blob.live, kShardOverhead);
  return today && today->data > blob.data;
}

Result<std::optional<Blob>> NextMisshapen(Pool& pool, GroupId group, BlobId after, BlobId end) {
  while (true) {
    const Ledger::Access catalog = pool.ledger().Read();
    const std::vector<Blob> page = TRY(catalog->blobs.After(group, after, kMaxCandidates));
    for (const Blob& blob : page) {
      if (blob.id >= end) return std::nullopt;
      if (IsMisshapen(pool, *catalog, blob) && TRY(IsWithinReach(*catalog, blob))) return blob;
    }
    if (page.size() < kMaxCandidates) return std::nullopt;
    after = page.back().id;
  }
}

}  // namespace

Result<std::vector<Blob>> ChooseForCompaction(Pool& pool, GroupId group, Effort effort) {
  const Ledger::Access catalog = pool.ledger().Read();
  const uint64_t blob_size = pool.space().blob_size();
  const uint32_t dead_percent = effort == Effort::kCheap ? 50 : 0;
  std::vector<Blob> batch = TRY(FillOneBlob(
      *catalog, TRY(catalog->blobs.Sparse(group, dead_percent, kMaxCandidates)), blob_size));
  if (!batch.empty()) return batch;
  batch = TRY(FillOneBlob(
      *catalog, TRY(catalog->blobs.Shorter(group, blob_size / kTinyShare, kMaxCandidates)),
      blob_size));
  if (batch.size() < (effort == Effort::kCheap ? kTinyWorthMerging : 2)) batch.clear();
  return batch;
}

Result<uint64_t> CompactOnce(Pool& pool, const Visit& visit, Effort effort, const Task& task) {
  while (true) {
    std::vector<BlobId> sources;
    for (const Blob& blob : TRY(ChooseForCompaction(pool, visit.group(), effort))) {
      sources.push_back(blob.id);
    }
    if (sources.empty()) return 0;
    const uint64_t bytes = TRY(Repack(pool, visit, sources, Space::Dip::kReserve, task));
    if (bytes > 0) return bytes;
    TRY(pool.ledger().Commit());  // They have died, or are lost; neither kind is chosen again.
  }
}

Result<uint64_t> Compact(Pool& pool, const Task& task) {
  TRY(pool.ledger().Commit());
  const uint64_t garbage_before = UseOfDisks(pool).garbage;
  const uint64_t dead_before = pool.ledger().Read()->blobs.dead_bytes();
  // First, so that no old shard goes while what replaced it is only in the log.
  const Result<uint64_t> flushed = Flush(pool, task);
  const DiskUse after_flush = UseOfDisks(pool);
  Status outcome;
  if (!flushed && !flushed.Is(Code::kNoSpace)) outcome = Fail(flushed.error());

  const std::vector<DiskGroup> groups = pool.ledger().Read()->disks.groups();
  for (const DiskGroup& group : groups) {
    TRY(task.Proceed());
    const bool has_garbage = CollectableBytes(*pool.ledger().Read(), group.id) > 0;
    if (!has_garbage && TRY(ChooseForCompaction(pool, group.id, Effort::kThorough)).empty())
      continue;
    // Deletions that go on beside this must not keep it going for ever.
    uint64_t budget = 2 * TRY(pool.ledger().Read()->blobs.ColdBytes(group.id));
    const auto step = [&](const Visit& visit) -> Result<uint64_t> {
      const uint64_t dead = pool.ledger().Read()->blobs.dead_bytes();
      task.Report("compacting", SaturatingSub(dead_before, dead), dead_before);
      if (budget == 0) return 0;
      const uint64_t bytes = TRY(CompactOnce(pool, visit, Effort::kThorough, task));
      budget = SaturatingSub(budget, bytes);
      return bytes;
    };
    const Result<uint64_t> rewritten = RewriteGroup(pool, group.id, task, step);
    if (!rewritten && outcome) outcome = Fail(rewritten.error());
  }
  TRY(outcome);
  const uint64_t freed = SaturatingSub(garbage_before, after_flush.garbage) +
                         SaturatingSub(after_flush.total, UseOfDisks(pool).total);
  if (!flushed) TRY(Flush(pool, task));
  return freed;
}

Result<uint64_t> Restripe(Pool& pool, const Task& task) {
  TRY(Flush(pool, task));
  const std::vector<DiskGroup> groups = pool.ledger().Read()->disks.groups();
  const BlobId end{pool.ledger().Read()->state().next_blob};
  uint64_t total = 0;
  for (const DiskGroup& group : groups) {
    BlobId at{};
    while (const auto blob = TRY(NextMisshapen(pool, group.id, at, end))) {
      total += blob->live;
      at = blob->id;
    }
  }
  uint64_t done = 0;
  for (const DiskGroup& group : groups) {
    BlobId at{};
    if (!TRY(NextMisshapen(pool, group.id, at, end))) continue;
    TRY(StartNewChain(pool, group.id));  // So that the catalog gets the new shape too.
    TRY(RewriteGroup(pool, group.id, task, [&](const Visit& visit) -> Result<uint64_t> {
      task.Report("restriping", done, total);
      const std::optional<Blob> blob = TRY(NextMisshapen(pool, group.id, at, end));
      if (!blob) return 0;
      done += TRY(Repack(pool, visit, {&blob->id, 1}, Space::Dip::kReserve, task));
      at = blob->id;
      return blob->length;
    }));
  }
  for (const DiskGroup& group : groups) done += TRY(Rebalance(pool, group.id, task));
  return done;
}

}  // namespace archivefs
