#include <sqlite3.h>

#include <array>

#include "base/directory_env.h"
#include "catalog_fixture.h"
#include "meta/migration.h"
#include "meta/restore.h"
#include "meta/sqlite/database.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

TEST_F(CatalogTest, KeepsWhatIsCommittedAndNothingElse) {
  AddFile("kept");
  Commit();
  AddFile("dropped");
  Reopen();
  EXPECT_TRUE(Has("kept"));
  EXPECT_FALSE(Has("dropped"));
  EXPECT_EQ(catalog->state().inodes, 2);
}

TEST_F(CatalogTest, NamesAreBytes) {
  const std::array<std::string, 5> names = {"\xff\xfe", "a'; DROP TABLE names; --", "A", "a", "%"};
  for (const std::string& name : names) AddFile(name);
  Commit();
  Reopen();
  const std::vector<DirectoryEntry> entries = Must(catalog->names.List(kRootInode, 0, 100));
  ASSERT_EQ(entries.size(), names.size());
  for (size_t i = 0; i < names.size(); ++i) {
    EXPECT_EQ(entries[i].name, names[i]);
    EXPECT_EQ(Must(catalog->names.PathOf(entries[i].inode.id)), "/" + names[i]);
  }
}

TEST_F(CatalogTest, AnInodeNumberIsNeverGivenOutTwice) {
  const InodeId deleted = AddFile("deleted");
  Must(catalog->names.Remove(*Must(catalog->names.Find(kRootInode, "deleted"))));
  Must(catalog->inodes.Remove(deleted));
  Must(catalog->ReleaseInodeIds());
  Commit();
  Reopen();
  const InodeId uncommitted = AddFile("uncommitted");
  EXPECT_EQ(Raw(uncommitted), Raw(deleted) + 1);
  Reopen();
  EXPECT_GT(AddFile("after the crash"), uncommitted);
}

TEST_F(CatalogTest, ACommitWithNoChangesWritesNothing) {
  const std::string wal = Contents(kCatalogWalFile);
  const uint64_t sequence = catalog->state().sequence;
  Has("anything");
  Commit();
  EXPECT_EQ(catalog->state().sequence, sequence);
  EXPECT_TRUE(Contents(kCatalogWalFile) == wal);
}

TEST_F(CatalogTest, OpeningAndClosingDoesNotHideACrash) {
  catalog->SetClean(false);
  for (int i = 0; i < 2; ++i) {
    Reopen();
    EXPECT_FALSE(catalog->was_closed_cleanly());
  }
  catalog->SetClean(true);
  for (int i = 0; i < 2; ++i) {
    Reopen();
    EXPECT_TRUE(catalog->was_closed_cleanly());
  }
}

TEST_F(CatalogTest, HousekeepingNeedsNoBackup) {
  Must(catalog->MarkSaved(catalog->state().sequence, 1));
  Must(catalog->wakes.Add({.reason = "read"}));
  Commit();
  EXPECT_EQ(catalog->state().unsaved_since, 0);
  AddFile("file");
  Commit();
  EXPECT_EQ(catalog->state().unsaved_since, 1000);
}

TEST_F(CatalogTest, TheHistoryOfWakesIsBounded) {
  for (int64_t i = 1; i <= static_cast<int64_t>(WakeTable::kMaxWakes) + 5; ++i) {
    Must(catalog->wakes.Add({.time = i}));
  }
  const std::vector<Wake> wakes = Must(catalog->wakes.All());
  EXPECT_EQ(wakes.size(), WakeTable::kMaxWakes);
  EXPECT_EQ(wakes.front().time, 6);
}

TEST_F(CatalogTest, AfterAnErrorNothingMoreIsCommitted) {
  AddFile("half an operation");
  EXPECT_FALSE(catalog->inodes.Insert({.id = kRootInode}));
  EXPECT_FALSE(catalog->Commit(1));
  Reopen();
  EXPECT_FALSE(Has("half an operation"));
}

TEST_F(CatalogTest, ANewerSchemaIsRefusedUntouched) {
  catalog.reset();
  Must(Must(Database::Open(env, kCatalogFile, Database::Mode::kReadWrite))
           ->Execute("PRAGMA user_version = 99"));
  const std::string before = Contents(kCatalogFile);
  EXPECT_TRUE(FailsWith(Catalog::Open(env), Code::kTooNew, "upgrade archivefs"));
  EXPECT_TRUE(Contents(kCatalogFile) == before);
}

TEST_F(CatalogTest, AMigrationKeepsTheDataOrChangesNothing) {
  AddFile("file");
  Commit();
  catalog.reset();
  std::vector<const char*> steps(SchemaSteps().begin(), SchemaSteps().end());
  steps.push_back("ALTER TABLE names ADD COLUMN extra INT DEFAULT 7");
  steps.push_back("this is not SQL");
  const auto open = [&] {
    return Must(Database::Open(env, kCatalogFile, Database::Mode::kReadWrite));
  };
  EXPECT_FALSE(Migrate(*open(), steps));
  EXPECT_EQ(Must(open()->One<size_t>("PRAGMA user_version")), SchemaSteps().size());

  steps.pop_back();
  EXPECT_TRUE(Must(Migrate(*open(), steps)));
  EXPECT_FALSE(Must(Migrate(*open(), steps)));
  EXPECT_EQ(Must(open()->One<int>("SELECT extra FROM names")), 7);
}

TEST_F(CatalogTest, PlainSqliteCanReadIt) {
  AddFile("file");
  Commit();
  catalog.reset();
  sqlite3* db = nullptr;
  ASSERT_EQ(sqlite3_open((scratch.path() / kCatalogFile).c_str(), &db), SQLITE_OK);
  std::string name;
  const auto keep = [](void* out, int, char** values, char**) {
    *static_cast<std::string*>(out) = values[0];
    return 0;
  };
  EXPECT_EQ(sqlite3_exec(db, "SELECT name FROM names", keep, &name, nullptr), SQLITE_OK);
  sqlite3_close(db);
  EXPECT_EQ(name, "file");
}

TEST_F(CatalogTest, AFlippedBitInAPageIsAnErrorAndNeverAWrongName) {
  AddFile("a name to damage");
  Commit();
  catalog.reset();
  std::string file = Contents(kCatalogFile);
  for (size_t at = 0; (at = file.find("to damage", at)) != std::string::npos;) file[at] ^= 1;
  Must(ReplaceFile(env, kCatalogFile, file));
  catalog = Must(Catalog::Open(env));
  EXPECT_EQ(Must(Must(catalog->CreateImage())->Scrub({})).lost, 2);
  EXPECT_TRUE(FailsWith(catalog->names.List(kRootInode, 0, 10), Code::kCorrupt));
}

TEST_F(CatalogTest, AnOldCopyIsBroughtForwardFromTheJournal) {
  Reopen();
  const std::string old = Contents(kCatalogFile);
  AddFile("newer");
  Commit();
  catalog.reset();
  Must(ReplaceFile(env, kCatalogFile, old));
  Reopen();
  EXPECT_TRUE(Has("newer"));
}

TEST_F(CatalogTest, AnOldCopyThatTheJournalDoesNotReachIsRefused) {
  Reopen();
  const std::string old = Contents(kCatalogFile);
  Must(catalog->SetSetting("large", RandomBytes(2 * kMiB, 1)));
  Commit();
  Must(catalog->SetSetting("large", RandomBytes(2 * kMiB, 2)));
  Commit();
  catalog.reset();
  Must(ReplaceFile(env, kCatalogFile, old));
  EXPECT_TRUE(FailsWith(Catalog::Open(env), Code::kCorrupt, "old copy"));
}

TEST_F(CatalogTest, AJournalThatLostItsEndGivesNoChanges) {
  const uint64_t sequence = catalog->state().sequence;
  const uint64_t offset = catalog->journal_end();
  AddFile("file");
  Commit();
  Must(catalog->ChangesSince(sequence, offset).value().Verify());
  catalog.reset();
  const std::string journal = Contents(kJournalFile);
  Must(ReplaceFile(env, kJournalFile, journal.substr(0, journal.size() - 1)));
  Reopen();
  EXPECT_TRUE(Has("file"));
  EXPECT_FALSE(catalog->ChangesSince(sequence, offset));
}

TEST_F(CatalogTest, ASnapshotAndTheChangesSinceRestoreIt) {
  AddFile("a");
  AddFile("b");
  Commit();
  std::unique_ptr<CatalogImage> image = Must(catalog->CreateImage());
  const uint64_t sequence = catalog->state().sequence;
  const uint64_t offset = catalog->journal_end();

  // A swap of two names, and enough besides that a checkpoint would be due.
  Name a = *Must(catalog->names.Find(kRootInode, "a"));
  Name b = *Must(catalog->names.Find(kRootInode, "b"));
  std::swap(a.name, b.name);
  Must(catalog->names.Update(a));
  Must(catalog->names.Update(b));
  Must(catalog->SetSetting("large", RandomBytes(3 * kMiB, 1)));
  Commit();
  AddFile("c");
  Commit();
  const JournalSlice changes = catalog->ChangesSince(sequence, offset).value();

  const ScratchDirectory elsewhere;
  const auto other = MakeDirectoryEnv(Env::Posix(), elsewhere.path());
  const auto copy = [&](uint64_t at, MutableBytes out) { return image->Read(at, out); };
  auto restorer = Must(CatalogRestorer::Begin(*other, copy, image->size()));
  EXPECT_EQ(restorer->sequence(), sequence);
  Must(restorer->Replay(changes.source, changes.size));
  Must(restorer->Replay(changes.source, changes.size));  // Twice does no harm.
  Must(CatalogRestorer::Install(std::move(restorer), ".old"));
  const auto restored = Must(Catalog::Open(*other));
  EXPECT_EQ(restored->state().sequence, catalog->state().sequence);
  EXPECT_EQ(Must(restored->names.Find(kRootInode, "b"))->inode, a.inode);
  EXPECT_TRUE(Must(restored->names.Find(kRootInode, "c")));
}

TEST_F(CatalogTest, TheAuditFindsTablesThatDisagree) {
  const InodeId file = AddFile("file");
  Commit();
  EXPECT_THAT(Must(Must(catalog->CreateImage())->Audit({})), IsEmpty());
  Must(catalog->names.Insert(kRootInode, "file", file));
  Must(catalog->extents.Add({file, 0, 10, BlobId{9}, 0}));
  Commit();
  EXPECT_THAT(Must(Must(catalog->CreateImage())->Audit({})),
              ElementsAre(HasSubstr("twice"), HasSubstr("link count"), HasSubstr("outside"),
                          HasSubstr("stored bytes")));
}

}  // namespace
}  // namespace archivefs
