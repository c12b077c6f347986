#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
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

// The catalog behind its lock. It commits changes in groups, within kCommitDelay. A commit holds
// the lock only to take the changes, in memory. It then syncs the write log and writes the
// catalog's files while queries and the next group of changes go on. Thread-safe.
//
// A transaction therefore sees changes that are not durable. Only the return of Commit says that
// they are.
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
  // For users' changes to rows of the tree that exist. A named snapshot keeps the old rows, so even
  // a deletion then grows the catalog. kNoSpace if that would use up the reserve of a full cache
  // disk.
  Result<Txn> LockForChange();

  // For changes that add names, attributes or data. kNoSpace if the cache disk is full, or if the
  // data disks could not take the catalog's backups.
  Result<Txn> LockForInsert();

  // Like LockForInsert, and makes sure that Catalog::NewInodeId has a number to give.
  Result<Txn> LockForCreate();

  // For recording what a read has found out about disks and damage. This succeeds on a read-only
  // pool too, which must go on reading; changes then fail or stay in memory.
  Txn LockForBookkeeping() { return Txn(*this); }

  // Fails if the pool has become read-only.
  Status CheckWritable();

  // On return, every change made before the call survives a power cut.
  Status Commit() EXCLUDES(mutex_);

  // Like Commit. It gives up the lock meanwhile, so whatever was read through `txn` may be stale.
  Status Commit(Txn& txn);

  // Like Commit, but returns at once, so that any number of fsyncs can wait without a thread each.
  // `done` runs on the thread that commits, and must not use this class. It has run by the time
  // that any later call of Commit returns.
  using CommitCallback = std::function<void(const Status&)>;
  void CommitThen(CommitCallback done);

  // Catalog::ChangesSince, between two commits.
  std::optional<JournalSlice> ChangesSince(uint64_t sequence, uint64_t offset) EXCLUDES(mutex_);

  // Commits, and gives the catalog as of that commit. Waits until any other Image is destroyed.
  Result<Image> CreateImage(const std::stop_token& stop);

  // Commits, and shrinks the catalog's file if a quarter of it is free. Queries go on meanwhile.
  // Commits, and changes to a large catalog, wait only while the smaller file is written into
  // place. Waits until any Image is destroyed. kNoSpace if the cache disk lacks room for the work.
  Status ShrinkCatalog(const std::stop_token& stop);

  // Like ShrinkCatalog, but only if half of the file is free and the work takes a fraction of a
  // second. It waits for no Image, and only logs a failure. The committer calls this by itself.
  void ShrinkCatalogIfQuick();

  Timestamp Now() const { return clock_.WallTime(); }
  BackgroundTask& committer() { return committer_; }

 private:
  MovableLock LockInTurn();
  Status RefillReserve();
  Result<std::vector<BlobId>> DropDeadBlobs() REQUIRES(mutex_);

  FairMutex::Guard LockCommits() EXCLUDES(mutex_);

  // The caller of these two holds commit_mutex_. CommitNow commits, removes the files of dead
  // blobs, and answers the callers of CommitThen.
  Result<PreparedCommit> CommitNow(Checkpoint checkpoint) EXCLUDES(mutex_);
  Result<PreparedCommit> PrepareAndWrite(Checkpoint checkpoint, std::vector<BlobId>& dead)
      EXCLUDES(mutex_);
  Failure BecomeReadOnly(const Error& error) EXCLUDES(mutex_);

  // The caller of these holds image_mutex_.
  Result<Image> CommitAndOpenImage();
  Status ShrinkOrExplain();
  Status Shrink();

  // Reached through a transaction or under mutex_, and on its commit side under commit_mutex_.
  const std::unique_ptr<Catalog> catalog_;
  BlobStore& store_;
  Mirror& mirror_;
  Reserve& reserve_;
  Clock& clock_;
  PoolEvents& events_;
  const uint64_t max_pending_bytes_;

  FairMutex image_mutex_;
  // Held through a whole commit. It is fair, or a stream of fsyncs would starve other callers.
  FairMutex commit_mutex_;
  Mutex turnstile_;  // Held while waiting for mutex_.
  Mutex mutex_;
  std::vector<CommitCallback> callbacks_ GUARDED_BY(mutex_);
  std::function<Status(const Catalog&)> may_grow_ GUARDED_BY(mutex_);
  bool commit_is_scheduled_ GUARDED_BY(mutex_) = false;
  bool failure_is_logged_ GUARDED_BY(mutex_) = false;
  Instant next_quick_shrink_ GUARDED_BY(mutex_){};  // Set when ShrinkCatalogIfQuick fails.
  std::atomic<bool> changes_must_wait_ = false;     // A large shrunken file is being installed.
  BackgroundTask committer_;
};

}  // namespace archivefs
