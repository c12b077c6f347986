#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/background_task.h"
#include "base/clock.h"
#include "base/fair_mutex.h"
#include "base/mutex.h"
#include "cache/blob_store.h"
#include "cache/mirror.h"
#include "cache/reserve.h"
#include "meta/catalog.h"
#include "pool/runtime/events.h"

namespace archivefs {

// The catalog behind its lock. It commits changes in groups, within kCommitDelay, and syncs the
// write log before each commit. Thread-safe.
//
// A thread that releases the lock and asks for it again waits behind those that were waiting. So a
// long job lets others in simply by taking a new transaction for each batch. LockForUpdate commits
// a transaction that has grown large, so such a job need not commit either.
//
// Once a commit or a sync of the log has failed, the pool is read-only: every change is refused,
// and nothing more is deleted.
class MetaStore {
 public:
  static constexpr Duration kCommitDelay = 2s;

  // Holds the lock, and allows queries only. Never wait for a data disk while holding one.
  class ReadTxn {
   public:
    const Catalog* operator->() const { return store_->catalog_.get(); }
    const Catalog& operator*() const { return *store_->catalog_; }

   private:
    friend class MetaStore;
    explicit ReadTxn(MetaStore& store) : store_(&store), lock_(store.LockInTurn()) {}

    MetaStore* store_;
    MovableLock lock_;
  };

  // Holds the lock, and allows changes. All changes made through one Txn are committed together.
  // There is no rollback, so check everything that can be refused before changing anything.
  class Txn {
   public:
    Txn(Txn&&) = default;
    ~Txn();

    Catalog* operator->() const { return store_->catalog_.get(); }
    Catalog& operator*() const { return *store_->catalog_; }

   private:
    friend class MetaStore;
    explicit Txn(MetaStore& store) : store_(&store), lock_(store.LockInTurn()) {}

    MetaStore* store_;
    MovableLock lock_;
  };

  // The catalog's file as of one commit. Only one exists at a time.
  struct Image {
    FairMutex::Guard guard;  // Holds image_mutex_.
    std::unique_ptr<CatalogImage> file;
    uint64_t sequence = 0;
    uint64_t journal_end = 0;
  };

  MetaStore(std::unique_ptr<Catalog> catalog, BlobStore& store, Mirror& mirror, Reserve& reserve,
            Clock& clock, PoolEvents& events);

  // Gives LockForInsert one more condition, which is checked under the lock.
  void LimitGrowth(std::function<Status(const Catalog&)> may_grow);

  ReadTxn Lock() { return ReadTxn(*this); }

  // For changes that free space or take next to none. These work on a full cache disk.
  Result<Txn> LockForUpdate();

  // For changes that add names, attributes or data. kNoSpace if the cache disk is full, or if the
  // data disks could not take the catalog's backups.
  Result<Txn> LockForInsert();

  // For recording what a read has found out about disks and damage. This succeeds on a read-only
  // pool too, which must go on reading; changes then fail or stay in memory.
  Txn LockForBookkeeping() { return Txn(*this); }

  // Fails if the pool has become read-only.
  Status CheckWritable();

  // May commit `txn`, so call it before changing anything.
  Result<InodeId> NewInodeId(Txn& txn);

  // On return, every change made before the call survives a power cut. This implements fsync.
  Status Commit() EXCLUDES(mutex_);
  Status Commit(Txn& txn);

  // Writers call this before each append to the log. It blocks them while Commit() syncs the log,
  // so that next to nothing is left to sync once the commit has taken the catalog's lock.
  void WaitForCommitBarrier() { const MutexLock lock(commit_barrier_); }

  // Commits, and gives the catalog as of that commit. Waits until any other Image is destroyed.
  Result<Image> CreateImage(const std::stop_token& stop);

  // Commits, and shrinks the catalog's file if a quarter of it is free. Every other use of the
  // catalog waits meanwhile. Waits until any Image is destroyed. kNoSpace if the cache disk lacks
  // room for the work.
  Status ShrinkCatalog(const std::stop_token& stop);

  // Like ShrinkCatalog, but only if half of the file is free and the work takes a fraction of a
  // second. It waits for no Image, and only logs a failure. The committer calls this by itself.
  void ShrinkCatalogIfQuick();

  Timestamp Now() const { return clock_.WallTime(); }
  BackgroundTask& committer() { return committer_; }

 private:
  MovableLock LockInTurn();
  Status RefillReserve();
  Status CommitAndShrink(Txn& txn);
  // These two return the blobs that no extent refers to any more. Their files in the cache may be
  // removed once the commit is durable.
  Result<std::vector<BlobId>> CommitLocked() REQUIRES(mutex_);
  Result<std::vector<BlobId>> DropDeadBlobs() REQUIRES(mutex_);

  const std::unique_ptr<Catalog> catalog_;  // Reached only through a transaction, or under mutex_.
  BlobStore& store_;
  Mirror& mirror_;
  Reserve& reserve_;
  Clock& clock_;
  PoolEvents& events_;
  const uint64_t max_pending_bytes_;

  FairMutex image_mutex_;
  Mutex commit_barrier_;
  Mutex turnstile_;  // Held while waiting for mutex_.
  Mutex mutex_;
  std::function<Status(const Catalog&)> may_grow_ GUARDED_BY(mutex_);
  bool commit_is_scheduled_ GUARDED_BY(mutex_) = false;
  bool failure_is_logged_ GUARDED_BY(mutex_) = false;
  Instant next_quick_shrink_ GUARDED_BY(mutex_){};  // Set when ShrinkCatalogIfQuick fails.
  BackgroundTask committer_;
};

}  // namespace archivefs
