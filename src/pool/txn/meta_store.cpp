#include "pool/txn/meta_store.h"

#include <algorithm>
#include <optional>

#include "base/log.h"
#include "base/text.h"

namespace archivefs {
namespace {

// Bounds Catalog::pending_bytes, and so the time for which a commit holds the lock. A commit of
// scattered rows writes a page for each, up to 25 times these bytes. That must fit in the reserve
// of a full cache disk, so the bound is lower where the cache, and with it the reserve, is small.
uint64_t MaxPendingBytes(uint64_t cache_size) {
  return std::clamp(cache_size / 1024, 64 * kKiB, 768 * kKiB);
}

// The catalog's file is not shrunk for a smaller gain than this.
constexpr uint64_t kMinShrinkGain = 256 * kKiB;

// A catalog with up to this much in use is rewritten in a fraction of a second.
constexpr uint64_t kMaxQuickShrink = 32 * kMiB;
constexpr Duration kShrinkRetryDelay = 1h;

// Whether at least one part in `parts` of the catalog's file is free.
bool IsWorthShrinking(const Catalog& catalog, uint64_t parts) {
  return catalog.size() - catalog.used_size() >= std::max(catalog.size() / parts, kMinShrinkGain);
}

Status RefuseIfFailed(const Catalog& catalog) {
  if (!catalog.failure()) return {};
  return Fail(Code::kIo, "the pool is read-only: {}", catalog.failure()->message);
}

}  // namespace

MetaStore::Txn::~Txn() {
  if (!lock_.owns_lock()) return;
  store_->mutex_.AssertHeld();
  if (store_->commit_is_scheduled_ || store_->catalog_->pending_changes() == 0) return;
  store_->commit_is_scheduled_ = true;
  store_->committer_.Schedule(store_->clock_.Now() + kCommitDelay);
}

MetaStore::MetaStore(std::unique_ptr<Catalog> catalog, BlobStore& store, Mirror& mirror,
                     Reserve& reserve, Clock& clock, PoolEvents& events)
    : catalog_(std::move(catalog)),
      store_(store),
      mirror_(mirror),
      reserve_(reserve),
      clock_(clock),
      events_(events),
      max_pending_bytes_(MaxPendingBytes(store.usage().capacity)),
      committer_(clock, [this](const std::stop_token&) {
        static_cast<void>(Commit());  // Commit logs a failure, and later calls report it.
        ShrinkCatalogIfQuick();
        return kNever;
      }) {}

void MetaStore::LimitGrowth(std::function<Status(const Catalog&)> may_grow) {
  const MutexLock lock(mutex_);
  may_grow_ = std::move(may_grow);
}

// A mutex goes to whoever asks first once it is free, and that is nearly always the thread that has
// just released it, because a waiter must be woken first. Here the next waiter holds the turnstile
// until it has the lock, so that thread cannot get ahead of it.
MovableLock MetaStore::LockInTurn() {
  const MutexLock turn(turnstile_);
  return MovableLock(mutex_);
}

Result<MetaStore::Txn> MetaStore::LockForUpdate() {
  Txn txn(*this);
  TRY(RefuseIfFailed(*txn));
  if (txn->pending_bytes() >= max_pending_bytes_) TRY(Commit(txn));
  return txn;
}

Result<MetaStore::Txn> MetaStore::LockForInsert() {
  const Status refilled = RefillReserve();
  if (refilled.Is(Code::kNoSpace)) return Fail("the cache disk is full", refilled.error());
  Txn txn = TRY(LockForUpdate());
  mutex_.AssertHeld();
  TRY(txn->MeasureSize());
  if (may_grow_) TRY(may_grow_(*txn));
  return txn;
}

Status MetaStore::CheckWritable() { return RefuseIfFailed(*Lock()); }

Status MetaStore::RefillReserve() {
  Status refilled = reserve_.Refill();
  return refilled.Is(Code::kNoSpace) && store_.EvictAll() > 0 ? reserve_.Refill() : refilled;
}

Result<InodeId> MetaStore::NewInodeId(Txn& txn) {
  if (const std::optional<InodeId> id = catalog_->NewInodeId()) return *id;
  TRY(catalog_->ReserveInodeIds());
  TRY(Commit(txn));
  return catalog_->NewInodeId().value();
}

Status MetaStore::Commit() {
  // The log is synced up to three times. The first sync does the bulk of the work with no lock
  // held. The second runs with appends blocked, so that the one in CommitLocked has almost nothing
  // to do. Errors are ignored here, because that last sync reports them again.
  static_cast<void>(store_.Sync());
  std::vector<BlobId> dead;
  {
    const MutexLock no_appends(commit_barrier_);
    static_cast<void>(store_.Sync());
    const MutexLock lock(mutex_);
    dead = TRY(CommitLocked());
  }
  for (const BlobId blob : dead) store_.Remove(blob);
  return {};
}

Status MetaStore::Commit(Txn& /*txn*/) {
  mutex_.AssertHeld();
  for (const BlobId blob : TRY(CommitLocked())) store_.Remove(blob);
  return {};
}

Result<std::vector<BlobId>> MetaStore::CommitLocked() {
  commit_is_scheduled_ = false;
  if (!catalog_->failure() && catalog_->pending_changes() == 0) return {};
  auto dead = [&]() -> Result<std::vector<BlobId>> {
    mutex_.AssertHeld();
    if (catalog_->failure()) return Fail(*catalog_->failure());
    TRY(mirror_.Probe());
    // If the cache disk is too full to refill the reserve, the journal is dropped, so that the
    // remaining space is left for commits. RefillReserve has already emptied the read cache.
    if (RefillReserve().Is(Code::kNoSpace)) catalog_->ShedJournal();
    std::vector<BlobId> dropped = TRY(DropDeadBlobs());
    TRY(store_.Sync());  // Log bytes are durable before the commit that points at them.
    TRY(catalog_->Commit(Now().seconds));
    return dropped;
  }();
  if (dead) {
    events_.committed.Emit();
    return dead;
  }
  catalog_->Abandon(dead.error());
  if (!std::exchange(failure_is_logged_, true)) {
    LogError("the pool is read-only until it is mounted again: {}", dead.error().message);
  }
  return dead;
}

Result<std::vector<BlobId>> MetaStore::DropDeadBlobs() {
  std::vector<BlobId> dropped;
  for (const Blob& blob : TRY(catalog_->blobs.Dead())) {
    for (const Shard& shard : TRY(catalog_->shards.Of(blob.id))) {
      TRY(catalog_->shards.Discard(shard, blob.attempt));
    }
    TRY(catalog_->blobs.Remove(blob));
    dropped.push_back(blob.id);
  }
  return dropped;
}

Result<MetaStore::Image> MetaStore::CreateImage(const std::stop_token& stop) {
  FairMutex::Guard guard = TRY(image_mutex_.Lock(stop));
  TRY(Commit());
  Txn txn = TRY(LockForUpdate());
  TRY(Commit(txn));
  std::unique_ptr<CatalogImage> image = TRY(txn->CreateImage());
  return Image{std::move(guard), std::move(image), txn->state().sequence, txn->journal_end()};
}

Status MetaStore::ShrinkCatalog(const std::stop_token& stop) {
  TRY(Commit());
  if (!IsWorthShrinking(*Lock(), 4)) return {};
  const FairMutex::Guard no_image = TRY(image_mutex_.Lock(stop));
  Txn txn = TRY(LockForUpdate());
  return CommitAndShrink(txn);
}

void MetaStore::ShrinkCatalogIfQuick() {
  Txn txn(*this);
  mutex_.AssertHeld();
  if (txn->failure() || txn->used_size() > kMaxQuickShrink || !IsWorthShrinking(*txn, 2)) return;
  if (clock_.Now() < next_quick_shrink_) return;
  const Status shrunk = CommitAndShrink(txn);
  if (shrunk || shrunk.Is(Code::kBusy)) return;
  LogWarning("{}", shrunk.error().message);
  next_quick_shrink_ = clock_.Now() + kShrinkRetryDelay;
}

Status MetaStore::CommitAndShrink(Txn& txn) {
  TRY(Commit(txn));
  Status shrunk = txn->Shrink();
  if (shrunk.Is(Code::kNoSpace) && store_.EvictAll() > 0) shrunk = txn->Shrink();
  if (shrunk.Is(Code::kNoSpace)) {
    return Fail(
        Code::kNoSpace,
        "the catalog cannot be shrunk; free {} on the cache disk and run `archivectl compact`",
        FormatBytes(2 * txn->used_size()));
  }
  return shrunk ? shrunk : Fail("the catalog cannot be shrunk", shrunk.error());
}

}  // namespace archivefs
