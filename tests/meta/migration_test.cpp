// What Migrate guarantees for any step.
#include "meta/migration.h"

#include "catalog_fixture.h"
#include "meta/sqlite/changes.h"

namespace archivefs {
namespace {

class MigrationTest : public CatalogTest {
 protected:
  MigrationTest() {
    const InodeId first = AddFile("first");
    Must(catalog->extents.Add({first, 0, 10, BlobId{1}, 0}));
    Must(catalog->extents.Add({AddFile("second"), 0, 10, BlobId{1}, 10}));
    Must(catalog->inodes.SetPinned(first, true));
    Commit();
    catalog.reset();
  }

  std::unique_ptr<Database> Open(const char* file = kCatalogFile) {
    return Must(Database::Open(env, file, Database::Mode::kReadWrite));
  }

  Result<bool> MigrateWith(const char* step) {
    std::vector<const char*> steps(SchemaSteps().begin(), SchemaSteps().end());
    steps.push_back(step);
    return Migrate(*Open(), steps);
  }

  void CopyCatalog() { Must(ReplaceFile(env, "copy.db", Contents(kCatalogFile))); }

  std::string Record(const char* sql) {
    const auto db = Open();
    ChangeRecorder recorder(*db, {});
    Must(recorder.Restart());
    Must(db->Execute(sql));
    return Must(recorder.Changeset());
  }
};

// The tables have a rowid, no rowid, and nothing but a key.
TEST_F(MigrationTest, UpdatesAndDeletesOfOldRowsCanBeReplayed) {
  Must(MigrateWith(R"(
    ALTER TABLE inodes ADD COLUMN added INT NOT NULL DEFAULT 7;
    ALTER TABLE names ADD COLUMN added INT NOT NULL DEFAULT 7;
    ALTER TABLE extents ADD COLUMN added INT NOT NULL DEFAULT 7;
    ALTER TABLE extents ADD COLUMN tag BLOB NOT NULL DEFAULT x'01';
    ALTER TABLE pins ADD COLUMN added INT NOT NULL DEFAULT 7;
    ALTER TABLE state ADD COLUMN added INT NOT NULL DEFAULT 7;)"));
  CopyCatalog();
  const std::string changeset = Record(R"(
    UPDATE inodes SET size = 10 WHERE id = 2;
    UPDATE names SET added = 8 WHERE inode = 2;
    UPDATE extents SET length = 5 WHERE inode = 2;
    UPDATE state SET sequence = sequence + 1;
    DELETE FROM inodes WHERE id = 3;
    DELETE FROM names WHERE inode = 3;
    DELETE FROM extents WHERE inode = 3;
    DELETE FROM pins;)");
  const auto copy = Open("copy.db");
  Must(ApplyChangeset(*copy, AsBytes(changeset)));
  EXPECT_THAT(Must(copy->All<int>("SELECT size + added FROM inodes")), testing::ElementsAre(7, 17));
  EXPECT_THAT(Must(copy->All<int>("SELECT added FROM names")), testing::ElementsAre(8));
  EXPECT_THAT(Must(copy->All<int>("SELECT length FROM extents")), testing::ElementsAre(5));
  EXPECT_EQ(Must(copy->One<int>("SELECT count(*) FROM pins")), 0);
}

TEST_F(MigrationTest, AStepThatWouldBreakTheJournalIsRefused) {
  const std::vector<std::pair<const char*, const char*>> steps = {
      {"CREATE TABLE t(a INT)", "t has no primary key"},
      {"CREATE TABLE t(a INTEGER PRIMARY KEY, b INT UNIQUE)", "t has a second unique index"},
      {"CREATE UNIQUE INDEX i ON names(parent, name)", "names has a second unique index"},
      {"ALTER TABLE inodes ADD COLUMN twice INT AS (2 * size)", "inodes has a generated column"},
      {"CREATE TRIGGER t AFTER DELETE ON inodes BEGIN DELETE FROM pins; END",
       "inodes has a trigger"},
      {"CREATE TABLE s(id INTEGER PRIMARY KEY, journal_offset INT); DROP TABLE state;"
       " ALTER TABLE s RENAME TO state",
       "state has left page 2"},
  };
  const std::string before = Contents(kCatalogFile);
  for (const auto& [step, message] : steps) {
    EXPECT_TRUE(FailsWith(MigrateWith(step), Code::kInvalid, message)) << step;
    EXPECT_TRUE(Contents(kCatalogFile) == before) << step;
  }
}

TEST_F(MigrationTest, AChangesetOfAnotherSchemaIsRefusedWhole) {
  CopyCatalog();
  Must(MigrateWith(
      "ALTER TABLE inodes ADD COLUMN added INT; CREATE TABLE t(a INTEGER PRIMARY KEY)"));
  for (const char* sql : {"DELETE FROM names WHERE inode = 2; UPDATE inodes SET size = 1",
                          "DELETE FROM names WHERE inode = 3; INSERT INTO t VALUES (1)"}) {
    const std::string changeset = Record(sql);
    const auto copy = Open("copy.db");
    EXPECT_TRUE(FailsWith(ApplyChangeset(*copy, AsBytes(changeset)), Code::kCorrupt)) << sql;
    EXPECT_EQ(Must(copy->One<int>("SELECT count(*) FROM names")), 2);
  }
}

}  // namespace
}  // namespace archivefs
