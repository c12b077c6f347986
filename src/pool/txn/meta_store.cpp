#include "pool/txn/meta_store.h"

#include <algorithm>
#include <optional>

#include "base/log.h"
#include "base/text.h"
#include "meta/catalog_shrink.h"

namespace archivefs {
namespace {

// Bounds Catalog::pending_bytes, and so the time for which a commit holds the lock. A commit of
// scattered rows writes a page for each, up to 25 times these bytes. That must fit in the reserve
// of a full cache disk, so the bound is lower where the cache, and with it the reserve, is small.
uint64_t MaxPendingBytes(uint64_t cache_size) {
  return std::clamp(cache_size / 1024, 64 * kKiB, 768 * kKiB);
}

// Bounds the memory of a transaction whose changes are scattered over many pages.
constexpr uint64_t kMaxSpilledBytes = 4 * kMiB;

// The catalog's file is not shrunk for a smaller gain than this.
constexpr uint64_t kMinShrinkGain = 256 * kKiB;

// A catalog with up to this much in use is rewritten in a fraction of a second.
constexpr uint64_t kMaxQuickShrink = 32 * kMiB;
constexpr Duration kShrinkRetryDelay = 1h;

// A mutex goes to whoever asks first once it is free, and that is nearly always the thread that has
// just released it, because a waiter must be woken first. Here the next waiter holds the turnstile
// until it has the lock, so that thread cannot get ahead of it.
MovableLock PassTurnstile(Mutex& turnstile, Mutex& mutex) {
  const MutexLock turn(turnstile);
  return MovableLock(mutex);
}

// Like MutexLock, through the turnstile.
class ARCHIVEFS_ANNOTATE(scoped_lockable) LockedInTurn {
 public:
  LockedInTurn(Mutex& turnstile, Mutex& mutex) ARCHIVEFS_ANNOTATE(acquire_capability(mutex))
      : turnstile_(turnstile), mutex_(mutex), lock_(PassTurnstile(turnstile, mutex)) {}
  ~LockedInTurn() ARCHIVEFS_ANNOTATE(release_capability()) = default;

  void lock() ARCHIVEFS_ANNOTATE(acquire_capability()) {
    lock_ = PassTurnstile(turnstile_, mutex_);
  }
  void unlock() ARCHIVEFS_ANNOTATE(release_capability()) { lock_.unlock(); }

 private:
  Mutex& turnstile_;
  Mutex& mutex_;
  MovableLock lock_;
};

// Whether at least one part in `parts` of the catalog's file is free.
bool IsWorthShrinking(const Catalog& catalog, uint64_t parts) {
  return catalog.size() - catalog.used_size() >= std::max(catalog.size() / parts, kMinShrinkGain);
}

Status RefuseIfFailed(const Catalog& catalog) {
  if (!catalog.failure()) return {};
  return Fail(Code::kIo, "the pool is read-only: {}", catalog.failure()->message);
}

// `changes` are the commits after the last one that `shrink` has.
Status CatchUpWith(CatalogShrink& shrink, const std::optional<JournalSlice>& changes) {
  if (changes) return shrink.CatchUp(*changes);
  return Fail(Code::kBusy, "the journal lost the changes that were made meanwhile; try again");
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
  const LockedInTurn lock(turnstile_, mutex_);
  may_grow_ = std::move(may_grow);
}

MovableLock MetaStore::LockInTurn() { return PassTurnstile(turnstile_, mutex_); }

Result<MetaStore::Txn> MetaStore::LockForUpdate() {
  Txn txn(*this);
  TRY(RefuseIfFailed(*txn));
  const bool is_large =
      txn->pending_bytes() >= max_pending_bytes_ || txn->spilled_bytes() >= kMaxSpilledBytes;
  if (is_large || changes_must_wait_) TRY(Commit(txn));
  return txn;
}

Result<MetaStore::Txn> MetaStore::LockForChange() {
  if (reserve_.IsLow() && Lock()->snapshots.latest_named() != nullptr &&
      RefillReserve().Is(Code::kNoSpace) && reserve_.IsLow()) {
    return Fail(Code::kNoSpace,
                "the cache disk is full, and snapshots would keep what is changed or deleted");
  }
  return LockForUpdate();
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

Result<MetaStore::Txn> MetaStore::LockForCreate() {
  // Another round is needed only if others have used up a whole batch of numbers meanwhile.
  while (true) {
    Txn txn = TRY(LockForInsert());
    TRY(txn->ReserveInodeIds());
    if (txn->has_inode_id()) return txn;
    TRY(Commit(txn));
  }
}

Status MetaStore::CheckWritable() { return RefuseIfFailed(*Lock()); }

Status MetaStore::RefillReserve() {
  Status refilled = reserve_.Refill();
  return refilled.Is(Code::kNoSpace) && store_.EvictAll() > 0 ? reserve_.Refill() : refilled;
}

FairMutex::Guard MetaStore::LockCommits() { return commit_mutex_.Lock({}).value(); }

Status MetaStore::Commit() {
  uint64_t wanted = 0;
  {
    const LockedInTurn lock(turnstile_, mutex_);
    wanted = catalog_->state().sequence + (catalog_->pending_changes() > 0 ? 1 : 0);
  }
  const FairMutex::Guard committing = LockCommits();
  {
    // The commit that this thread has waited for may have taken its changes too.
    const LockedInTurn lock(turnstile_, mutex_);
    const bool is_done = !catalog_->failure() && catalog_->durable_sequence() >= wanted;
    if (is_done && callbacks_.empty()) return {};
  }
  TRY(CommitNow(Checkpoint::kIfDue));
  return {};
}

Status MetaStore::Commit(Txn& txn) {
  txn.lock_.unlock();
  Status committed = Commit();
  txn.lock_ = LockInTurn();
  return committed ? RefuseIfFailed(*txn) : committed;
}

void MetaStore::CommitThen(CommitCallback done) {
  {
    const LockedInTurn lock(turnstile_, mutex_);
    callbacks_.push_back(std::move(done));
  }
  committer_.RunNow();
}

Result<PreparedCommit> MetaStore::CommitNow(Checkpoint checkpoint) {
  std::vector<CommitCallback> callbacks;
  bool has_work = checkpoint != Checkpoint::kIfDue;
  {
    const LockedInTurn lock(turnstile_, mutex_);
    callbacks.swap(callbacks_);
    has_work = has_work || catalog_->pending_changes() > 0 || catalog_->failure();
  }
  std::vector<BlobId> dead;
  Result<PreparedCommit> commit = has_work ? PrepareAndWrite(checkpoint, dead) : PreparedCommit();
  const Status outcome = commit ? Status() : BecomeReadOnly(commit.error());
  if (outcome) {
    for (const BlobId blob : dead) store_.Remove(blob);
  }
  for (const CommitCallback& done : callbacks) done(outcome);
  return commit;
}

Result<PreparedCommit> MetaStore::PrepareAndWrite(Checkpoint checkpoint,
                                                  std::vector<BlobId>& dead) {
  {
    const LockedInTurn lock(turnstile_, mutex_);
    if (catalog_->failure()) return Fail(*catalog_->failure());
  }
  TRY(mirror_.Probe());
  // If the cache disk is too full to refill the reserve, the journal is dropped, so that the
  // remaining space is left for commits. RefillReserve has already emptied the read cache.
  if (RefillReserve().Is(Code::kNoSpace)) catalog_->ShedJournal();

  LockedInTurn lock(turnstile_, mutex_);
  commit_is_scheduled_ = false;
  if (catalog_->pending_changes() > 0) dead = TRY(DropDeadBlobs());
  PreparedCommit commit = TRY(catalog_->PrepareCommit(Now().seconds, checkpoint));
  lock.unlock();

  // The kernel may write the WAL back at any time, so the logged bytes that the commit points at
  // must be durable before any of the commit is in that file.
  TRY(store_.Sync());
  TRY(catalog_->WriteCommit(commit));

  lock.lock();
  catalog_->FinishCommit(commit);
  if (commit.changeset) events_.committed.Emit();
  return commit;
}

Failure MetaStore::BecomeReadOnly(const Error& error) {
  const LockedInTurn lock(turnstile_, mutex_);
  catalog_->Abandon(error);
  if (!std::exchange(failure_is_logged_, true)) {
    LogError("the pool is read-only until it is mounted again: {}", error.message);
  }
  return Fail(error);
}

std::optional<JournalSlice> MetaStore::ChangesSince(uint64_t sequence, uint64_t offset) {
  const FairMutex::Guard committing = LockCommits();
  return catalog_->ChangesSince(sequence, offset);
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
  Image image = TRY(CommitAndOpenImage());
  image.guard = std::move(guard);
  return image;
}

Result<MetaStore::Image> MetaStore::CommitAndOpenImage() {
  const FairMutex::Guard committing = LockCommits();
  const PreparedCommit commit = TRY(CommitNow(Checkpoint::kNow));
  std::unique_ptr<CatalogImage> file = TRY(catalog_->OpenImage(commit));
  return Image{nullptr, std::move(file), commit.sequence, catalog_->journal_end()};
}

Status MetaStore::ShrinkCatalog(const std::stop_token& stop) {
  TRY(Commit());
  if (!IsWorthShrinking(*Lock(), 4)) return {};
  const FairMutex::Guard no_other_image = TRY(image_mutex_.Lock(stop));
  return ShrinkOrExplain();
}

void MetaStore::ShrinkCatalogIfQuick() {
  {
    const LockedInTurn lock(turnstile_, mutex_);
    if (catalog_->failure() || catalog_->used_size() > kMaxQuickShrink) return;
    if (!IsWorthShrinking(*catalog_, 2) || clock_.Now() < next_quick_shrink_) return;
  }
  std::stop_source never_wait;
  never_wait.request_stop();
  const Result<FairMutex::Guard> no_other_image = image_mutex_.Lock(never_wait.get_token());
  if (!no_other_image) return;
  const Status shrunk = ShrinkOrExplain();
  if (shrunk) return;
  LogWarning("{}", shrunk.error().message);
  const LockedInTurn lock(turnstile_, mutex_);
  next_quick_shrink_ = clock_.Now() + kShrinkRetryDelay;
}

Status MetaStore::ShrinkOrExplain() {
  Status shrunk = Shrink();
  if (shrunk.Is(Code::kNoSpace) && store_.EvictAll() > 0) shrunk = Shrink();
  if (shrunk.Is(Code::kNoSpace)) {
    return Fail(
        Code::kNoSpace,
        "the catalog cannot be shrunk; free {} on the cache disk and run `archivectl compact`",
        FormatBytes(2 * Lock()->used_size()));
  }
  return shrunk ? shrunk : Fail("the catalog cannot be shrunk", shrunk.error());
}

Status MetaStore::Shrink() {
  Image image = TRY(CommitAndOpenImage());
  // The copy must not take the reserve, which the commits that go on meanwhile may need.
  const auto shrink =
      TRY(CatalogShrink::Begin(mirror_, *image.file, image.sequence, image.journal_end));
  // Most of the catching up is done before commits are held back.
  if (Lock()->durable_sequence() > shrink->sequence()) {
    TRY(CatchUpWith(*shrink, ChangesSince(shrink->sequence(), shrink->journal_end())));
  }

  const FairMutex::Guard committing = LockCommits();
  if (TRY(CommitNow(Checkpoint::kTruncate)).sequence > shrink->sequence()) {
    TRY(CatchUpWith(*shrink, catalog_->ChangesSince(shrink->sequence(), shrink->journal_end())));
  }
  image.file.reset();  // Until now it has kept the journal from being emptied.
  std::unique_ptr<File> copy = TRY(shrink->Finish());

  const Status installed = [&]() -> Status {
    LockedInTurn lock(turnstile_, mutex_);
    // A change that was accepted now could not be committed in time.
    changes_must_wait_ = catalog_->used_size() > kMaxQuickShrink;
    Result<PreparedCommit> commit = catalog_->PrepareShrink(std::move(copy));
    // Pending changes may have been lost, so no other thread may add to them.
    if (!commit) catalog_->Abandon(commit.error());
    lock.unlock();
    return catalog_->WriteCommit(TRY(std::move(commit)));
  }();
  changes_must_wait_ = false;
  return installed ? installed : BecomeReadOnly(installed.error());
}

}  // namespace archivefs
