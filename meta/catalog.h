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
#include "meta/files.h"
#include "meta/inode_table.h"
#include "meta/journal.h"
#include "meta/load_table.h"
#include "meta/name_table.h"
#include "meta/shard_table.h"
#include "meta/state.h"
#include "meta/wake_table.h"

namespace archivefs {

class ChangeRecorder;

// A run of the journal's records, for a backup. Usable on any thread.
struct JournalSlice {
  ByteSource source;  // Its offsets count from the start of the slice.
  uint64_t size = 0;
  uint64_t after_sequence = 0;
  uint64_t last_sequence = 0;

  // Checks that it holds each of those commits, soundly.
  Status Verify() const;
};

// Not thread-safe. A transaction is always open: changes gather in it until Commit. After any
// failure of SQLite's, reads may still work but nothing more can be changed or committed.
class Catalog {
 public:
  // An empty catalog, in place of any that is there.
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

  // Whether the last process closed it in good order.
  bool was_closed_cleanly() const { return was_closed_cleanly_; }

  uint64_t size() const { return size_; }  // Bytes, as of the last commit.

  // A number reaches file handles before its inode is committed, so it must never come round again
  // after a crash. Numbers are therefore reserved in runs: when NewInodeId has none, call
  // ReserveInodeIds and Commit. ReleaseInodeIds gives back the rest of the run, before closing.
  std::optional<InodeId> NewInodeId();
  Status ReserveInodeIds();
  Status ReleaseInodeIds();

  // For a catalog restored from a backup: keeps clear of the ids that later commits gave out.
  Status SkipAhead(uint64_t sequence, uint64_t next_blob, uint32_t generation);

  Result<std::optional<std::string>> Setting(std::string_view key) const;
  Status SetSetting(std::string_view key, std::string_view value);
  // For a value that is not worth waking a disk to back up. An empty one is no setting.
  Status NoteSetting(std::string_view key, std::string_view value);

  // The committed state, as a file that stays as it is until the image is destroyed. Nothing may
  // be pending, and only one image may exist at a time.
  Result<std::unique_ptr<CatalogImage>> CreateImage();

  // The commits after `sequence`, which start at `offset`. Empty if the journal has lost them.
  std::optional<JournalSlice> ChangesSince(uint64_t sequence, uint64_t offset) const;

  // Frees the journal's space, if it has much, at the price of full backups.
  void ShedJournal();

  uint64_t journal_end() const { return journal_.end(); }

  // Notes that a backup has every commit up to `sequence`, as it stood at `time`.
  Status MarkSaved(uint64_t sequence, int64_t time);

 private:
  // Before the tables, which refer to them.
  const std::unique_ptr<Database> db_;
  CatalogState state_;

 public:
  InodeTable inodes;
  NameTable names;
  BlobTable blobs;
  ExtentTable extents;
  DiskTable disks;
  ShardTable shards;
  WakeTable wakes;
  LoadTable loads;

 private:
  Catalog(Env& env, std::unique_ptr<Database> db, Journal journal);

  static Result<std::unique_ptr<Catalog>> Load(Env& env, bool create);
  Status CatchUpWithJournal();
  Status FinishMigration();
  Status LoadState();
  Status StoreState();
  Status Checkpoint();
  bool JournalIsWorthKeeping() const;

  Env& env_;
  Journal journal_;
  const std::unique_ptr<ChangeRecorder> recorder_;
  std::weak_ptr<void> image_token_;  // Alive while an image is.
  uint64_t next_inode_ = 0;
  uint64_t durable_inode_limit_ = 0;
  uint64_t size_ = 0;
  int wal_pages_ = 0;
  bool was_closed_cleanly_ = true;
};

}  // namespace archivefs
