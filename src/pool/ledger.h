// The catalog behind its lock, committed in step with the log.
#pragma once

#include <functional>
#include <memory>
#include <mutex>

#include "base/clock.h"
#include "cache/blob_store.h"
#include "cache/mirror.h"
#include "cache/reserve.h"
#include "meta/catalog.h"
#include "pool/gate.h"
#include "pool/worker.h"

namespace archivefs {

// Thread-safe. Changes are committed together, within kCommitDelay. Once a commit or a sync of the
// log has failed, the ledger refuses every change, and nothing more is deleted.
class Ledger {
 public:
  static constexpr Duration kCommitDelay = 2s;

  // Holds the lock. What is changed through one Access is committed as a whole or not at all, so
  // check everything that can be refused before changing anything. Never wait for a disk with one.
  class Access {
   public:
    Access(Access&&) = default;
    ~Access();

    Catalog* operator->() const { return ledger_->catalog_.get(); }
    Catalog& operator*() const { return *ledger_->catalog_; }

   private:
    friend class Ledger;
    explicit Access(Ledger& ledger) : ledger_(&ledger), lock_(ledger.mutex_) {}

    Ledger* ledger_;
    std::unique_lock<std::mutex> lock_;
  };

  // `on_commit` runs after each commit, perhaps under the lock.
  Ledger(std::unique_ptr<Catalog> catalog, BlobStore& store, Mirror& mirror, Reserve& reserve,
         Clock& clock, std::function<void()> on_commit);

  // Gives Grow one more condition, asked under the lock. Call it before any other thread has the
  // ledger.
  void LimitGrowth(std::function<Status(const Catalog&)> may_grow) {
    may_grow_ = std::move(may_grow);
  }

  Access Read();

  // For changes that free space or take next to none. They work on a full cache disk.
  Result<Access> Write();

  // For changes that add names, attributes or data. kNoSpace if the cache disk is full, or the
  // data disks could not take the catalog's backups.
  Result<Access> Grow();

  // May commit, so call it before changing anything.
  Result<InodeId> NewInodeId(Access& access);

  // On return, every change made before the call survives a power cut. This is fsync.
  Status Commit();
  Status Commit(Access& access);

  // Writers pass this before they append to the log. It holds them while a commit syncs, so that
  // the commit has next to nothing left to sync once it has the lock that everybody needs.
  void PassTurnstile() { const std::lock_guard pass(turnstile_); }

  // The catalog as of now. Waits for any other image to end.
  struct Frozen {
    Gate::Pass pass;
    std::unique_ptr<CatalogImage> image;
    uint64_t sequence = 0;
    uint64_t journal_end = 0;
  };
  Result<Frozen> CreateImage(const std::stop_token& stop);

  Timestamp Now() const { return clock_.WallTime(); }
  Worker& committer() { return committer_; }

 private:
  Status RefillReserve();
  Result<std::vector<BlobId>> CommitLocked();
  Result<std::vector<BlobId>> DropDeadBlobs();

  const std::unique_ptr<Catalog> catalog_;
  BlobStore& store_;
  Mirror& mirror_;
  Reserve& reserve_;
  Clock& clock_;
  const std::function<void()> on_commit_;
  std::function<Status(const Catalog&)> may_grow_;
  std::mutex turnstile_;  // Before mutex_.
  std::mutex mutex_;
  bool commit_is_scheduled_ = false;
  bool failure_is_logged_ = false;
  Gate image_gate_;
  Worker committer_;
};

}  // namespace archivefs
