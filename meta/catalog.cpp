#include "meta/catalog.h"

#include <sqlite3.h>

#include <algorithm>
#include <set>
#include <utility>

#include "base/check.h"
#include "base/log.h"
#include "meta/migration.h"
#include "meta/schema.h"
#include "meta/sqlite/changes.h"
#include "meta/sqlite/database.h"
#include "meta/sqlite/frozen_file.h"
#include "meta/sqlite/pages.h"
#include "meta/sqlite/vacuum.h"
#include "meta/sqlite/write_queue.h"
#include "meta/tree/row_history.h"
#include "meta/tree/snapshot_view.h"

namespace archivefs {
namespace {

constexpr uint64_t kInodeIdBatch = 65536;

// The WAL is checkpointed when it grows as large as the catalog, within these bounds. The WAL of a
// small pool must fit in its small reserve of disk space, and a large pool gains from writing each
// page to the main file less often.
constexpr uint64_t kMinWalBytes = kMiB;
constexpr uint64_t kMaxWalBytes = 32 * kMiB;

// Below this size the journal is kept even if it is larger than the catalog.
constexpr uint64_t kMinJournalBytes = kMiB;

// The columns of `state` that may be read before a migration. Every schema must have them.
struct LastCommit {
  uint64_t sequence = 0;
  uint64_t journal_offset = 0;

  static auto Columns(auto& r) { return std::tie(r.sequence, r.journal_offset); }
};

// Fails if one mirror holds an old copy of the main file. The pages of such a copy have sound
// checksums, so nothing else would notice it, and checkpoints would mix new pages into it. Every
// commit changes the state page, and every migration changes the header page.
Status CheckMirrorsAgree(Env& env) {
  const auto file = TRY(env.Open(kCatalogFile, OpenMode::kRead));
  for (const auto read_page : {ReadHeaderPage, ReadStatePage}) {
    std::set<std::string> contents;
    for (size_t copy = 0; copy < file->copies(); ++copy) {
      if (const std::optional<std::string> page = read_page(*file, copy)) contents.insert(*page);
    }
    if (contents.size() > 1) {
      return Fail(Code::kCorrupt, "one cache directory has an old copy of {}", kCatalogFile);
    }
  }
  return {};
}

// Gives back the space that a failed migration took. This loses nothing: Load has checkpointed the
// earlier commits, and those that it replayed are still in the journal.
Status EmptyWal(Env& env) {
  const auto wal = TRY(env.Open(kCatalogWalFile, OpenMode::kReadWrite));
  TRY(wal->Truncate(0));
  return wal->Sync();
}

}  // namespace

Catalog::Catalog(Env& env, std::unique_ptr<Database> db, Journal journal)
    : db_(std::move(db)),
      snapshots(*db_, state_),
      history_(std::make_unique<RowHistory>(*db_, state_, snapshots)),
      view_(std::make_unique<SnapshotView>(*db_, snapshots)),
      inodes(*db_, state_, *history_, *view_),
      names(*db_, state_, *history_, *view_, inodes),
      blobs(*db_, state_),
      extents(*db_, *history_, *view_, blobs),
      disks(*db_),
      shards(*db_, state_, disks),
      wakes(*db_),
      loads(*db_),
      scrubs(*db_),
      env_(env),
      journal_(std::move(journal)),
      recorder_(std::make_unique<ChangeRecorder>(*db_, kOffsetKeyedTables)) {}

Catalog::~Catalog() = default;

Result<std::unique_ptr<Catalog>> Catalog::Create(Env& env) {
  for (const char* file : {kCatalogWalFile, kCatalogFile, kJournalFile}) {
    TRY(RemoveIfPresent(env, file));
  }
  return Load(env, true);
}

Result<std::unique_ptr<Catalog>> Catalog::Open(Env& env) {
  TRY(CheckSchemaVersion(env, kCatalogFile));
  return Load(env, false);
}

Result<std::unique_ptr<Catalog>> Catalog::Load(Env& env, bool create) {
  const bool has_wal = env.Stat(kCatalogWalFile).has_value();
  if (!create && !has_wal) TRY(CheckMirrorsAgree(env));
  auto db = TRY(Database::Open(env, kCatalogFile,
                               create ? Database::Mode::kCreate : Database::Mode::kReadWrite));
  db->KeepWalOnClose(has_wal);
  TRY(CheckSchemaVersion(*db));
  Journal journal = TRY(Journal::Open(env, kJournalFile));
  std::unique_ptr<Catalog> catalog(new Catalog(env, std::move(db), std::move(journal)));
  catalog->was_closed_cleanly_ = !has_wal;

  // A clean shutdown removes the WAL, so the next process detects a crash by finding one. Sync the
  // directory so that the WAL's name survives a power cut.
  TRY(env.SyncDirectory("."));
  // After a failed sync, Linux may keep WAL frames in the page cache that never reached the disk. A
  // power cut would lose them and every commit appended after them, so start a fresh WAL.
  if (has_wal) TRY(catalog->CheckpointAsAsked(Checkpoint::kNow));
  if (has_wal) static_cast<void>(RemoveVacuumFiles(env));  // The next shrink tries again.
  if (has_wal) static_cast<void>(FrozenFile::RemoveSavedPages(env));

  // The order matters. The journal's changesets fit only the schema in which they were recorded,
  // and LoadState and the tables understand only the current schema.
  if (!create) TRY(catalog->CatchUpWithJournal());
  const Result<bool> migrated = Migrate(*catalog->db_);
  if (!create && migrated.Is(Code::kNoSpace)) {
    catalog.reset();
    static_cast<void>(EmptyWal(env));
    return Fail(Code::kNoSpace, "{}; free some space on the cache disk and try again",
                migrated.error().message);
  }
  if (TRY(migrated)) TRY(catalog->FinishMigration());
  TRY(catalog->LoadState());
  TRY(catalog->blobs.LoadTotals());
  TRY(catalog->disks.Load());
  TRY(catalog->snapshots.Load());
  catalog->next_inode_ = catalog->durable_inode_limit_ = catalog->state_.inode_limit;
  catalog->durable_sequence_ = catalog->state_.sequence;
  catalog->db_->writes().Defer();
  TRY(catalog->recorder_->Restart());
  TRY(catalog->db_->Execute("BEGIN"));
  return catalog;
}

Status Catalog::CatchUpWithJournal() {
  if (TRY(db_->One<uint64_t>("PRAGMA page_count")) == 0) {
    return Fail(Code::kCorrupt, "the catalog is empty");
  }
  const auto last = TRY(db_->One<LastCommit>("SELECT sequence, journal_offset FROM state"));
  if (journal_.usable() && journal_.base() > last.sequence) {
    return Fail(Code::kCorrupt, "{} is an old copy: it ends at commit {}, and the pool reached {}",
                kCatalogFile, last.sequence, journal_.base());
  }
  if (last.journal_offset == kNoJournalRecord) {
    journal_.Close();  // Nothing has been committed since a migration. See FinishMigration.
    return {};
  }
  uint64_t offset = Journal::begin();
  if (!journal_.usable() || journal_.base() < last.sequence) {
    const Result<JournalRecord> own = journal_.ReadAt(last.journal_offset);
    if (!own || own->sequence != last.sequence) {
      journal_.Restart(last.sequence);
      return {};
    }
    offset = own->end;
  }
  uint64_t reached = last.sequence;
  while (true) {
    const Result<JournalRecord> record = journal_.ReadAt(offset);
    if (record.Is(Code::kTooNew)) return Fail("the catalog's journal", record.error());
    if (!record || record->sequence != reached + 1) break;
    TRY(ApplyChangeset(*db_, AsBytes(record->changeset)));
    offset = record->end;
    ++reached;
  }
  journal_.CutAt(offset);
  if (reached != last.sequence) {
    LogWarning("{} was an old copy; brought it from commit {} up to {} from the journal",
               kCatalogFile, last.sequence, reached);
  }
  return {};
}

Status Catalog::FinishMigration() {
  // The next commit restarts the journal, with its own number as the base. If the journal were
  // restarted here, its base would also be the last commit of a copy of the catalog made just
  // before the migration. Were that copy put back, it would be given changesets of the new schema.
  // With the later base it is refused as an old copy, by older programs too.
  journal_.Close();
  // This puts the new version in the main file's header, where older programs look for it.
  return CheckpointAsAsked(Checkpoint::kNow);
}

Status Catalog::LoadState() {
  TRY(LoadSize());
  state_ = TRY(db_->One<CatalogState>(
      "SELECT sequence, committed, important_sequence, unsaved_since, journal_offset, inode_limit,"
      " next_blob, next_cookie, generation, inodes, epoch, recovery_time FROM state"));
  return {};
}

Status Catalog::LoadSize() {
  size_ = TRY(db_->One<uint64_t>("PRAGMA page_count")) * kPageSize;
  used_size_ = SaturatingSub(size_, TRY(db_->One<uint64_t>("PRAGMA freelist_count")) * kPageSize);
  measured_at_ = sqlite3_total_changes64(db_->handle());
  return {};
}

Status Catalog::MeasureSize() {
  return sqlite3_total_changes64(db_->handle()) == measured_at_ ? Status() : LoadSize();
}

Result<PreparedCommit> Catalog::PrepareShrink(std::unique_ptr<File> copy) {
  if (failure()) return Fail(*failure());
  CHECK(image_file_.expired());
  const std::string pending = TRY(recorder_->Changeset());
  recorder_.reset();
  const Status replaced = db_->ReplaceCatalog(std::move(copy));
  recorder_ = std::make_unique<ChangeRecorder>(*db_, kOffsetKeyedTables);
  TRY(replaced);
  db_->writes().Release();
  TRY(recorder_->Restart());
  TRY(db_->Execute("BEGIN"));
  if (!pending.empty()) TRY(ApplyChangeset(*db_, AsBytes(pending)));
  TRY(LoadSize());
  return PreparedCommit{state_.sequence, std::nullopt, durable_inode_limit_, size_};
}

Status Catalog::Commit(int64_t now) {
  if (failure()) return Fail(*failure());
  return pending_changes() == 0 ? Status() : WriteAndFinish(TRY(PrepareCommit(now)));
}

Status Catalog::WriteAndFinish(const PreparedCommit& commit) {
  if (const Status written = WriteCommit(commit); !written) return db_->Abandon(written.error());
  FinishCommit(commit);
  return {};
}

Result<PreparedCommit> Catalog::PrepareCommit(int64_t now, Checkpoint checkpoint) {
  if (failure()) return Fail(*failure());
  std::optional<std::string> changeset;
  if (pending_changes() > 0) {
    changeset = TRY(StoreChanges(now));
    // Once this commit is durable, a number above its limit could be given out again.
    durable_inode_limit_ = std::min(durable_inode_limit_, state_.inode_limit);
  }
  TRY(db_->Execute("COMMIT"));
  db_->ResetChanges();
  TRY(LoadSize());
  TRY(CheckpointAsAsked(checkpoint));
  TRY(recorder_->Restart());
  TRY(db_->Execute("BEGIN"));
  db_->writes().Release();
  const uint64_t inode_limit = changeset ? state_.inode_limit : durable_inode_limit_;
  return PreparedCommit{state_.sequence, std::move(changeset), inode_limit, size_};
}

Status Catalog::WriteCommit(const PreparedCommit& commit) {
  TRY(db_->writes().Flush());
  if (commit.changeset) journal_.Append(commit.sequence, *commit.changeset);
  // Only a new commit restarts a journal that is closed. See FinishMigration.
  if ((commit.changeset || journal_.usable()) && !ShouldKeepJournal(commit.size)) {
    journal_.Restart(commit.sequence);
  }
  return {};
}

void Catalog::FinishCommit(const PreparedCommit& commit) {
  durable_sequence_ = commit.sequence;
  durable_inode_limit_ = commit.inode_limit;
}

// Stores what the tables hold in memory, and returns the changeset of the whole transaction.
Result<std::string> Catalog::StoreChanges(int64_t now) {
  TRY(inodes.Flush());
  TRY(blobs.Flush());
  TRY(snapshots.Flush(now));
  ++state_.sequence;
  state_.committed = now;
  state_.journal_offset = journal_.end();
  if (db_->needs_backup()) {
    state_.important_sequence = state_.sequence;
    if (state_.unsaved_since == 0) state_.unsaved_since = now;
  }
  TRY(StoreState());
  return recorder_->Changeset();
}

bool Catalog::ShouldKeepJournal(uint64_t size) const {
  if (!journal_.usable()) return false;
  // While an image exists, a full backup is being made from it. The next backup will need the
  // journal's records from that point on.
  return journal_.end() < std::max(size, kMinJournalBytes) || !image_file_.expired();
}

Status Catalog::StoreState() {
  return db_->Change(
      Backup::kLazy,
      "UPDATE state SET sequence = ?, committed = ?, important_sequence = ?, unsaved_since = ?,"
      " journal_offset = ?, inode_limit = ?, next_blob = ?, next_cookie = ?, generation = ?,"
      " inodes = ?, epoch = ?, recovery_time = ?",
      state_);
}

Status Catalog::CheckpointAsAsked(Checkpoint checkpoint) {
  const uint64_t wal_bytes = db_->wal_bytes();
  const bool is_due = wal_bytes > std::clamp(size_, kMinWalBytes, kMaxWalBytes);
  if (checkpoint == Checkpoint::kIfDue && !is_due) return {};
  // The WAL file keeps its size for reuse, unless it has grown far too big.
  return db_->Checkpoint(checkpoint == Checkpoint::kTruncate || wal_bytes > 2 * kMaxWalBytes);
}

uint64_t Catalog::spilled_bytes() const { return db_->writes().unreleased_bytes(); }

uint64_t Catalog::pending_changes() const { return db_->changes(); }

uint64_t Catalog::pending_bytes() const { return db_->pending_bytes(); }

uint64_t Catalog::work() const { return db_->work(); }

const std::optional<Error>& Catalog::failure() const { return db_->failure(); }

void Catalog::SetClean(bool clean) { db_->KeepWalOnClose(!clean); }

void Catalog::Abandon(const Error& error) { db_->Abandon(error); }

bool Catalog::has_inode_id() const {
  return next_inode_ < std::min(durable_inode_limit_, state_.inode_limit);
}

std::optional<InodeId> Catalog::NewInodeId() {
  if (!has_inode_id()) return std::nullopt;
  return InodeId{next_inode_++};
}

InodeId Catalog::NewInodeIdWhileOffline() {
  next_inode_ = ++state_.inode_limit;
  return InodeId{next_inode_ - 1};
}

Status Catalog::ReserveInodeIds() {
  if (state_.inode_limit > next_inode_ + kInodeIdBatch / 2) return {};
  if (next_inode_ + kInodeIdBatch > kTreeInodeLimit) {
    return Fail(Code::kNoSpace,
                "the pool has used up its inode numbers; copy the files to a new pool");
  }
  state_.inode_limit = next_inode_ + kInodeIdBatch;
  return StoreState();
}

Status Catalog::ReleaseInodeIds() {
  if (state_.inode_limit == next_inode_) return {};
  state_.inode_limit = next_inode_;
  return StoreState();
}

Status Catalog::SkipAhead(uint64_t sequence, uint64_t next_blob, uint32_t generation) {
  durable_sequence_ = state_.sequence = std::max(state_.sequence, sequence);
  state_.next_blob = std::max(state_.next_blob, next_blob);
  state_.generation = std::max(state_.generation + 1, generation);
  journal_.Restart(state_.sequence);
  return StoreState();
}

Result<std::optional<std::string>> Catalog::Setting(std::string_view key) const {
  return db_->Find<std::string>("SELECT value FROM settings WHERE key = ?", key);
}

Status Catalog::SetSetting(std::string_view key, std::string_view value) {
  if (TRY(Setting(key)) == value) return {};
  return db_->Change(Backup::kRequired, "REPLACE INTO settings(key, value) VALUES (?, ?)", key,
                     value);
}

Status Catalog::NoteSetting(std::string_view key, std::string_view value) {
  if (TRY(Setting(key)).value_or("") == value) return {};
  if (value.empty()) return db_->Change(Backup::kLazy, "DELETE FROM settings WHERE key = ?", key);
  return db_->Change(Backup::kLazy, "REPLACE INTO settings(key, value) VALUES (?, ?)", key, value);
}

Result<std::unique_ptr<CatalogImage>> Catalog::CreateImage() {
  if (failure()) return Fail(*failure());
  CHECK(pending_changes() == 0 && image_file_.expired());
  const PreparedCommit commit = TRY(PrepareCommit(state_.committed, Checkpoint::kNow));
  TRY(WriteAndFinish(commit));
  return OpenImage(commit);
}

Result<std::unique_ptr<CatalogImage>> Catalog::OpenImage(const PreparedCommit& commit) {
  CHECK(image_file_.expired());
  std::unique_ptr<File> main = TRY(env_.Open(kCatalogFile, OpenMode::kReadWrite));
  const auto frozen = std::make_shared<FrozenFile>(env_, std::move(main), commit.size);
  db_->writes().SavePagesIn(frozen);
  image_file_ = frozen;
  return std::make_unique<CatalogImage>(env_, frozen, commit.size);
}

std::optional<JournalSlice> Catalog::ChangesSince(uint64_t sequence, uint64_t offset) const {
  if (!journal_.usable() || sequence < journal_.base()) return std::nullopt;
  if (sequence == journal_.base()) offset = Journal::begin();
  if (offset > journal_.end()) return std::nullopt;
  const auto source = [whole = journal_.Source(), offset](uint64_t at, MutableBytes out) {
    return whole(offset + at, out);
  };
  return JournalSlice{source, journal_.end() - offset, sequence, durable_sequence_, journal_.end()};
}

Status Catalog::MarkRecoveryPointSaved() {
  const int64_t time = snapshots.recovery_point().time;
  return std::exchange(state_.recovery_time, time) == time ? Status() : StoreState();
}

Status Catalog::MarkSaved(uint64_t sequence, int64_t time) {
  if (snapshots.recovery_point().sequence <= sequence) TRY(MarkRecoveryPointSaved());
  // A slow backup to one group may finish after a later backup to another, so unsaved_since must
  // never move backwards.
  if (state_.unsaved_since == 0) return {};
  state_.unsaved_since =
      sequence >= state_.important_sequence ? 0 : std::max(time, state_.unsaved_since);
  return StoreState();
}

void Catalog::ShedJournal() {
  if (journal_.end() > kMinJournalBytes) journal_.Restart(durable_sequence_);
}

}  // namespace archivefs
