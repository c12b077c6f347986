// The catalog: everything about the pool but the contents of its files. All SQL is in meta/.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/env.h"
#include "meta/activity/load_table.h"
#include "meta/activity/scrub_table.h"
#include "meta/activity/wake_table.h"
#include "meta/blob_table.h"
#include "meta/catalog_image.h"
#include "meta/disk_table.h"
#include "meta/extent_table.h"
#include "meta/journal.h"
#include "meta/shard_table.h"
#include "meta/sqlite/files.h"
#include "meta/tree/inode_table.h"
#include "meta/tree/name_table.h"
#include "meta/tree/snapshot_table.h"
#include "meta/tree/state.h"

namespace archivefs {

class ChangeRecorder;
class HistoryReader;
class RowHistory;
class SnapshotView;

enum class Checkpoint {
  kIfDue,  // If the WAL is large.
  kNow,
  kTruncate,  // Like kNow, and leaves the WAL file empty.
};

// A commit that has been made in memory, and is not durable yet.
struct PreparedCommit {
  uint64_t sequence = 0;
  std::optional<std::string> changeset;  // Absent if nothing had changed.
  uint64_t inode_limit = 0;
  uint64_t size = 0;  // Of the main file, after a checkpoint.
};

// Not thread-safe. A transaction is always open: changes gather in it until Commit. After any
// failure of SQLite's, reads may still work but nothing more can be changed or committed.
//
// An open catalog writes to its files only in WriteCommit, ShedJournal and its destructor. Those
// functions that are marked "commit side" may run on one thread while another thread makes queries
// and changes. They must not overlap each other, PrepareCommit or PrepareShrink.
class Catalog {
 public:
  // Creates an empty catalog, replacing any that is there.
  static Result<std::unique_ptr<Catalog>> Create(Env& env);

  // A catalog that is behind its journal, for example an old copy that was put back by hand, is
  // first brought forward, or refused with kCorrupt if the journal no longer reaches back to it.
  // Then an older schema is migrated, atomically. A later schema is refused with kTooNew.
  static Result<std::unique_ptr<Catalog>> Open(Env& env);

  // Drops what is not committed.
  ~Catalog();

  // Makes all changes durable at once. Writes nothing if there are none.
  Status Commit(int64_t now);

  // The three steps of Commit. PrepareCommit takes the changes so far, and opens the next
  // transaction. WriteCommit, on the commit side, makes them durable; after its failure call
  // Abandon. All three must be done before the next commit is prepared.
  Result<PreparedCommit> PrepareCommit(int64_t now, Checkpoint checkpoint = Checkpoint::kIfDue);
  Status WriteCommit(const PreparedCommit& commit);
  void FinishCommit(const PreparedCommit& commit);

  // The number of the last commit that is known to survive a power cut.
  uint64_t durable_sequence() const { return durable_sequence_; }

  // The bytes of changed pages that did not fit in SQLite's cache, and wait in memory for a commit.
  uint64_t spilled_bytes() const;

  uint64_t pending_changes() const;
  const CatalogState& state() const { return state_; }
  const std::optional<Error>& failure() const;

  // Refuses all further changes and commits.
  void Abandon(const Error& error);

  // Whether the last process that had the catalog open shut down cleanly.
  bool was_closed_cleanly() const { return was_closed_cleanly_; }

  // Sets whether closing the catalog counts as a clean shutdown. At first that is the same as
  // was_closed_cleanly, so that opening and closing the catalog does not hide a crash.
  void SetClean(bool clean);

  // The bytes of the main file, and of those of its pages that are in use. Both are as of the last
  // call of Commit or MeasureSize.
  uint64_t size() const { return size_; }
  uint64_t used_size() const { return used_size_; }

  // Brings both sizes up to date with the changes that are not committed yet.
  Status MeasureSize();

  // Goes on with `copy`, from CatalogShrink::Finish, in place of the main file. Pending changes
  // stay pending. WriteCommit then installs the copy; that changes no row, and is not a new commit.
  Result<PreparedCommit> PrepareShrink(std::unique_ptr<File> copy);

  // An inode number can reach the kernel, and NFS clients, before the inode is committed, so the
  // number must not be reused after a crash. Numbers are therefore reserved durably in batches:
  // ReserveInodeIds starts a new batch once half of the last is used, and the next commit makes it
  // available. Before closing, ReleaseInodeIds gives back the rest of the batch.
  bool has_inode_id() const;
  std::optional<InodeId> NewInodeId();
  Status ReserveInodeIds();
  Status ReleaseInodeIds();
  // Needs no reserving, because without a mount no number can reach a file handle before the
  // commit.
  InodeId NewInodeIdWhileOffline();

  // Removes one batch of the extents under a file's deferred punches (ExtentTable::BeginPunch).
  // Returns false if the file had none.
  Result<bool> ContinuePunch(InodeId file);

  // Finishes all deferred punches in one go, which is for a catalog that nobody waits for.
  Status FinishPunches();
  // Also finishes the moves. For a catalog that no other thread uses.
  Status FinishExtentJobs();

  // Takes a snapshot of the tree as it is now; SnapshotTable::Insert says which fields to set. That
  // takes constant time, unless there are deferred punches to finish first.
  Result<Snapshot> TakeSnapshot(Snapshot snapshot);

  // Does one batch of the work that deleted and released snapshots leave: it makes their bytes held
  // instead of retained, and then drops the history that only they needed, and their rows. Returns
  // false if nothing is left to do until the recovery point advances.
  Result<bool> PurgeHistory();

  // For comparing snapshots, and for measuring what each one keeps.
  HistoryReader history() const;

  // The size of the open transaction, to which its memory and the time of its commit are
  // proportional. Every changed row counts, for about 100 bytes and its values.
  uint64_t pending_bytes() const;

  // All that the catalog has done since it was opened, in the unit of WorkBudget.
  uint64_t work() const;

  // Makes the tree and the named snapshots what they were at the recovery point. Locks stay as they
  // are. It reads every row of the tree. The blobs that only later states needed are dropped when
  // the pool next commits.
  Status RollBackToRecoveryPoint();

  // Notes that losing the caches would now give a state no earlier than the recovery point.
  Status MarkRecoveryPointSaved();

  // For a catalog restored from a backup: raises its counters past the numbers that commits after
  // the backup may have used.
  Status SkipAhead(uint64_t sequence, uint64_t next_blob, uint32_t generation);

  Result<std::optional<std::string>> Setting(std::string_view key) const;
  Status SetSetting(std::string_view key, std::string_view value);
  // Like SetSetting, but does not make a backup due. An empty value deletes the setting.
  Status NoteSetting(std::string_view key, std::string_view value);

  // Checkpoints, and returns the main file. No changes may be pending.
  Result<std::unique_ptr<CatalogImage>> CreateImage();

  // Commit side. Returns the main file as of `commit`, which must be the last one, written with
  // a checkpoint. Only one image may exist at a time.
  Result<std::unique_ptr<CatalogImage>> OpenImage(const PreparedCommit& commit);

  // Commit side. Returns the durable commits after `sequence`, whose records start at `offset` in
  // the journal, or nothing if the journal no longer has them.
  std::optional<JournalSlice> ChangesSince(uint64_t sequence, uint64_t offset) const;

  // Commit side. Empties the journal if it is large, to free its space. Each group's next backup is
  // then a full copy.
  void ShedJournal();

  // Commit side.
  uint64_t journal_end() const { return journal_.end(); }

  // Records that a backup begun at `time` has every commit up to `sequence`.
  Status MarkSaved(uint64_t sequence, int64_t time);

 private:
  // These are declared before the tables, whose constructors take references to them.
  const std::unique_ptr<Database> db_;
  CatalogState state_;

 public:
  SnapshotTable snapshots;

 private:
  const std::unique_ptr<RowHistory> history_;
  const std::unique_ptr<SnapshotView> view_;

 public:
  InodeTable inodes;
  NameTable names;
  BlobTable blobs;
  ExtentTable extents;
  DiskTable disks;
  ShardTable shards;
  WakeTable wakes;
  LoadTable loads;
  ScrubTable scrubs;

 private:
  Catalog(Env& env, std::unique_ptr<Database> db, Journal journal);

  static Result<std::unique_ptr<Catalog>> Load(Env& env, bool create);
  Status CatchUpWithJournal();
  Status FinishMigration();
  Status LoadState();
  Status StoreState();
  Result<std::string> StoreChanges(int64_t now);
  Status CheckpointAsAsked(Checkpoint checkpoint);
  Status WriteAndFinish(const PreparedCommit& commit);
  Status LoadSize();
  bool ShouldKeepJournal(uint64_t size) const;

  Env& env_;
  Journal journal_;
  std::unique_ptr<ChangeRecorder> recorder_;
  std::weak_ptr<File> image_file_;  // Expired unless a CatalogImage exists.
  uint64_t durable_sequence_ = 0;
  uint64_t next_inode_ = 0;
  uint64_t durable_inode_limit_ = 0;
  uint64_t size_ = 0;
  uint64_t used_size_ = 0;
  int64_t measured_at_ = 0;  // SQLite's count of changed rows when the sizes were loaded.
  bool was_closed_cleanly_ = true;
};

}  // namespace archivefs
