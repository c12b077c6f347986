#include "pool/blob_source.h"

#include <algorithm>

namespace archivefs {
namespace {

constexpr uint64_t kCursorWindow = kMiB;

}  // namespace

Result<std::unique_ptr<ColdBlob>> OpenColdBlob(Pool& pool, const Visit& visit, BlobId id) {
  const Seams seams{&pool.env(), &pool.clock(), &pool.executor()};
  return ColdBlob::Open(pool.ledger(), pool.shelf().pool(), seams, visit, id,
                        [&pool] { pool.mender().NoteTrouble(); });
}

Result<std::vector<Range>> SoundLiveRanges(Catalog& catalog, BlobId blob) {
  const std::vector<Loss> losses = TRY(catalog.blobs.LossesOf(blob));
  std::vector<Range> sound;
  for (const Range& live : TRY(catalog.extents.LiveRanges(blob))) {
    uint64_t from = live.offset;
    for (const Loss& loss : losses) {
      if (loss.range.offset >= live.end()) break;
      if (loss.range.offset > from) sound.push_back({from, loss.range.offset - from});
      from = std::max(from, loss.range.end());
    }
    if (from < live.end()) sound.push_back({from, live.end() - from});
  }
  return sound;
}

Result<LogDamage> VerifyLoggedBlob(Pool& pool, BlobId blob) {
  Result<LogDamage> damage = pool.store().Verify(blob);
  const Ledger::Access catalog = TRY(pool.ledger().Write());
  const std::optional<Blob> row = TRY(catalog->blobs.Find(blob));
  if (!row || row->cold()) return LogDamage{};  // It has left the log meanwhile.
  if (!damage) return damage;
  TRY(catalog->blobs.ClearLosses(blob));
  for (const Range& range : damage->lost) TRY(catalog->blobs.AddLoss({blob, range}));
  return damage;
}

Status BlobCursor::Read(uint64_t offset, MutableBytes out) {
  if (out.size() >= kCursorWindow / 2) return ReadDirectly(offset, out);
  if (offset < held_.offset || offset + out.size() > held_.end()) {
    if (window_.size() == 0) window_ = Buffer(kCursorWindow);
    const uint64_t start = RoundDown(offset, kFragmentSize);
    held_ = {start, std::min(kCursorWindow, blob_.length - start)};
    if (!ReadDirectly(start, window_.span().first(held_.length))) {
      held_ = {};
      return ReadDirectly(offset, out);  // What is lost may lie beside what is wanted.
    }
  }
  std::copy_n(&window_.span()[offset - held_.offset], out.size(), out.begin());
  return {};
}

Status BlobCursor::ReadDirectly(uint64_t offset, MutableBytes out) {
  Status cached = pool_.store().Read(blob_.id, offset, out, false);
  if (cached || !blob_.cold()) return cached;
  if (!cold_) cold_ = TRY(OpenColdBlob(pool_, visit_, blob_.id));
  return cold_->Read(offset, out);
}

Status BlobCursor::RecordLosses(const Task& task) {
  if (!blob_.cold()) {
    TRY(VerifyLoggedBlob(pool_, blob_.id));
    return {};
  }
  cold_ = TRY(OpenColdBlob(pool_, visit_, blob_.id));
  if (cold_->HasEnoughDisks()) TRY(cold_->Verify(task.stop));
  if (cold_->HasEnoughDisks()) return {};
  return Fail(Code::kUnavailable, "too many of group {}'s disks are away", Raw(blob_.group));
}

}  // namespace archivefs
