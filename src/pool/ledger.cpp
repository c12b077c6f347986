#include "pool/ledger.h"

#include "base/log.h"

namespace archivefs {
namespace {

// Bounds the memory of a transaction, and the time for which its commit holds the lock.
constexpr uint64_t kMaxPendingChanges = 100'000;

}  // namespace

Ledger::Access::~Access() {
  if (!lock_.owns_lock() || ledger_->commit_is_scheduled_) return;
  if (ledger_->catalog_->pending_changes() == 0) return;
  ledger_->commit_is_scheduled_ = true;
  ledger_->committer_.Schedule(ledger_->clock_.Now() + kCommitDelay);
}

Ledger::Ledger(std::unique_ptr<Catalog> catalog, BlobStore& store, Mirror& mirror, Reserve& reserve,
               Clock& clock, std::function<void()> on_commit)
    : catalog_(std::move(catalog)),
      store_(store),
      mirror_(mirror),
      reserve_(reserve),
      clock_(clock),
      on_commit_(std::move(on_commit)),
      committer_(clock, [this](const std::stop_token&) {
        static_cast<void>(Commit());  // A failure is logged, and stays for the next caller.
        return kNever;
      }) {}

Ledger::Access Ledger::Read() { return Access(*this); }

Result<Ledger::Access> Ledger::Write() {
  Access access(*this);
  if (catalog_->failure()) {
    return Fail(Code::kIo, "the pool is read-only: {}", catalog_->failure()->message);
  }
  if (catalog_->pending_changes() >= kMaxPendingChanges) TRY(Commit(access));
  return access;
}

Result<Ledger::Access> Ledger::Grow() {
  const Status refilled = RefillReserve();
  if (refilled.Is(Code::kNoSpace)) return Fail("the cache disk is full", refilled.error());
  Access access = TRY(Write());
  if (may_grow_) TRY(may_grow_(*catalog_));
  return access;
}

Status Ledger::RefillReserve() {
  Status refilled = reserve_.Refill();
  return refilled.Is(Code::kNoSpace) && store_.EvictAll() > 0 ? reserve_.Refill() : refilled;
}

Result<InodeId> Ledger::NewInodeId(Access& access) {
  if (const std::optional<InodeId> id = catalog_->NewInodeId()) return *id;
  TRY(catalog_->ReserveInodeIds());
  TRY(Commit(access));
  return catalog_->NewInodeId().value();
}

Status Ledger::Commit() {
  // Most of the log is synced before the lock is taken. A failure shows again under it.
  static_cast<void>(store_.Sync());
  const std::vector<BlobId> dead = TRY([&] {
    const std::lock_guard no_appends(turnstile_);
    static_cast<void>(store_.Sync());
    const std::lock_guard lock(mutex_);
    return CommitLocked();
  }());
  for (const BlobId blob : dead) store_.Remove(blob);
  return {};
}

Status Ledger::Commit(Access& /*access*/) {
  for (const BlobId blob : TRY(CommitLocked())) store_.Remove(blob);
  return {};
}

Result<std::vector<BlobId>> Ledger::CommitLocked() {
  commit_is_scheduled_ = false;
  if (!catalog_->failure() && catalog_->pending_changes() == 0) return {};
  auto dead = [&]() -> Result<std::vector<BlobId>> {
    if (catalog_->failure()) return Fail(*catalog_->failure());
    TRY(mirror_.Probe());
    // On a full disk the reserve is for commits, which the read cache and the journal must not
    // starve.
    if (RefillReserve().Is(Code::kNoSpace)) catalog_->ShedJournal();
    std::vector<BlobId> dropped = TRY(DropDeadBlobs());
    TRY(store_.Sync());  // Log bytes are durable before the commit that points at them.
    TRY(catalog_->Commit(Now().seconds));
    return dropped;
  }();
  if (dead) {
    on_commit_();
    return dead;
  }
  catalog_->Abandon(dead.error());
  if (!std::exchange(failure_is_logged_, true)) {
    LogError("the pool is read-only until it is mounted again: {}", dead.error().message);
  }
  return dead;
}

Result<std::vector<BlobId>> Ledger::DropDeadBlobs() {
  TRY(catalog_->extents.Recount());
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

Result<Ledger::Frozen> Ledger::CreateImage(const std::stop_token& stop) {
  Gate::Pass pass = TRY(image_gate_.Enter(stop));
  TRY(Commit());
  Access access = TRY(Write());
  TRY(Commit(access));
  return Frozen{std::move(pass), TRY(catalog_->CreateImage()), catalog_->state().sequence,
                catalog_->journal_end()};
}

}  // namespace archivefs
