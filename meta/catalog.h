// The catalog: everything about the pool but the contents of its files. All SQL is in meta/.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/env.h"
#include "meta/blob_table.h"
#include "meta/catalog_image.h"
#include "meta/disk_table.h"
#include "meta/extent_table.h"
#include "meta/inode_table.h"
#include "meta/journal.h"
#include "meta/load_table.h"
#include "meta/name_table.h"
#include "meta/scrub_table.h"
#include "meta/shard_table.h"
#include "meta/snapshot_table.h"
#include "meta/sqlite/files.h"
#include "meta/state.h"
#include "meta/wake_table.h"

namespace archivefs {

class ChangeRecorder;
class RowHistory;

// Consecutive records of the journal, for a backup. A slice may be read on any thread.
struct JournalSlice {
  ByteSource source;  // Its offsets count from the start of the slice.
  uint64_t size = 0;
  uint64_t after_sequence = 0;
  uint64_t last_sequence = 0;

  // Checks that the slice holds an undamaged record of each commit from after_sequence + 1 to
  // last_sequence, and nothing else.
  Status Verify() const;
};

// Not thread-safe. A transaction is always open: changes gather in it until Commit. After any
// failure of SQLite's, reads may still work but nothing more can be changed or committed.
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

  // Rewrites the main file without its free pages, and truncates it. That changes no row, and is
  // not a commit. It takes time in proportion to used_size(), and needs twice that much free space;
  // after kNoSpace the catalog is unchanged and usable. No changes may be pending. Fails with kBusy
  // while an image exists.
  Status Shrink();

  // An inode number can reach the kernel, and NFS clients, before the inode is committed, so the
  // number must not be reused after a crash. Numbers are therefore reserved durably in batches:
  // when NewInodeId returns nothing, call ReserveInodeIds and Commit. Before closing,
  // ReleaseInodeIds gives back the rest of the batch.
  std::optional<InodeId> NewInodeId();
  Status ReserveInodeIds();
  Status ReleaseInodeIds();
  // Needs no reserving, because without a mount no number can reach a file handle before the
  // commit.
  InodeId NewInodeIdWhileOffline();

  // Takes a pending snapshot of the tree as it is now, in constant time.
  Result<Snapshot> TakeSnapshot(int64_t now);

  // Drops up to `limit` rows of each table's history that only a released snapshot needed, and the
  // snapshot itself after the last. Returns false if no released snapshot is left.
  Result<bool> PurgeHistory(size_t limit);

  // Makes the tree what the recovery point sees, and drops the later snapshots. It reads every row
  // of the tree. The blobs that only later states needed are dropped when the pool next commits.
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

  // Returns the main file with all commits in it. Checkpoints are held off until the image is
  // destroyed, so the file does not change. No changes may be pending, and only one image may exist
  // at a time.
  Result<std::unique_ptr<CatalogImage>> CreateImage();

  // Returns the commits after `sequence`, whose records start at `offset` in the journal, or
  // nothing if the journal no longer has them.
  std::optional<JournalSlice> ChangesSince(uint64_t sequence, uint64_t offset) const;

  // Empties the journal if it is large, to free its space. Each group's next backup is then a full
  // copy.
  void ShedJournal();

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
  Status Checkpoint(bool truncate_wal = false);
  Status LoadSize();
  bool ShouldKeepJournal() const;

  Env& env_;
  Journal journal_;
  const std::unique_ptr<ChangeRecorder> recorder_;
  std::weak_ptr<void> image_token_;  // Expired unless a CatalogImage exists.
  uint64_t next_inode_ = 0;
  uint64_t durable_inode_limit_ = 0;
  uint64_t size_ = 0;
  uint64_t used_size_ = 0;
  int64_t measured_at_ = 0;  // SQLite's count of changed rows when the sizes were loaded.
  int wal_pages_ = 0;
  bool was_closed_cleanly_ = true;
};

}  // namespace archivefs
