// The migration of a frozen pool's catalog: interrupted, short of space, and beside old copies.
#include <algorithm>
#include <set>

#include "base/directory_env.h"
#include "meta/sqlite/database.h"
#include "pool/ondisk/backup_files.h"
#include "sample_pool.h"
#include "support/faults.h"

namespace archivefs {
namespace {

enum class Interruption { kKill, kPowerCut, kTornWrites, kKillThenPowerCut };

class Migration : public SampleTest {
 protected:
  static Path InCache(const char* name) { return Path(SamplePool::kCache) / name; }

  // Leaves the catalog as a clean shutdown of the old release would have: with no WAL.
  void CheckpointOldCatalog() {
    const auto cache = MakeDirectoryEnv(pool.env, SamplePool::kCache);
    Must(Database::Open(*cache, kCatalogFile, Database::Mode::kReadWrite));
  }

  // Mounts and makes the first commit, which is what replaces the old journal.
  static Status MountAndCommit(SamplePool& sample) {
    TRY(sample.Open());
    return sample->meta().Commit();
  }

  static void ExpectUpgradeCompletes(SamplePool& sample) {
    Must(sample.Open());
    EXPECT_EQ(sample.SchemaIn(), versions().catalog_schema);
    sample.ExpectOriginalFiles();
    sample.ChangeFlushAndRecover();
  }

  // Stops the process at each call that changes a file. Stopping at any other call leaves the same
  // files as stopping at the next one that does.
  void InterruptAtEachStep(bool mirrored, Interruption how) const {
    std::set<uint32_t> schemas_left;
    for (uint64_t step = 1; !HasFailure(); ++step) {
      SCOPED_TRACE(fmt::format("step {}, interruption {}", step, static_cast<int>(how)));
      SamplePool sample(format(), step);
      if (mirrored) sample.AddMirror();
      sample.env.CutPowerAfter(step);
      static_cast<void>(MountAndCommit(sample));
      if (!sample.env.PowerIsOff()) break;
      sample.Forget();
      Interrupt(sample, how, step);
      schemas_left.insert(sample.SchemaIn());
      ExpectUpgradeCompletes(sample);
    }
    EXPECT_EQ(schemas_left, (std::set{old_schema, versions().catalog_schema}));
  }

  static void Interrupt(SamplePool& sample, Interruption how, uint64_t step) {
    if (how == Interruption::kPowerCut) return sample.env.PowerCut(FakeEnv::Unsynced::kDropped);
    if (how == Interruption::kTornWrites) return sample.env.PowerCut();
    sample.env.KillProcess();
    if (how == Interruption::kKill) return;
    // The second attempt builds on what the first left unsynced, and is cut short too.
    sample.env.CutPowerAfter(step / 2 + 1);
    static_cast<void>(MountAndCommit(sample));
    sample.env.CutPowerAfter(1);
    sample.Forget();
    sample.env.PowerCut();
  }

  SamplePool pool{format()};
  const uint32_t old_schema = pool.SchemaIn();
};

TEST_P(Migration, SurvivesAKillAtEachStep) { InterruptAtEachStep(false, Interruption::kKill); }

TEST_P(Migration, SurvivesAPowerCutAtEachStep) {
  InterruptAtEachStep(false, Interruption::kPowerCut);
  InterruptAtEachStep(false, Interruption::kTornWrites);
}

TEST_P(Migration, SurvivesAKillAndThenAPowerCut) {
  InterruptAtEachStep(false, Interruption::kKillThenPowerCut);
}

TEST_P(Migration, OfMirrorsSurvivesAKillAtEachStep) {
  InterruptAtEachStep(true, Interruption::kKill);
}

TEST_P(Migration, OfMirrorsSurvivesAPowerCutAtEachStep) {
  InterruptAtEachStep(true, Interruption::kTornWrites);
}

TEST_P(Migration, SurvivesAnErrorFromEachCall) {
  uint64_t refusals = 0;
  for (uint64_t failing = 1; !HasFailure(); ++failing) {
    SCOPED_TRACE(fmt::format("call {}", failing));
    SamplePool sample(format());
    uint64_t calls = 0;
    sample.env.SetFault([&](FakeEnv::Op, const Path& path) -> std::optional<Error> {
      if (++calls != failing) return std::nullopt;
      return SystemError(path.string(), EIO).value();
    });
    if (!MountAndCommit(sample)) ++refusals;
    sample.env.SetFault(nullptr);
    if (calls < failing) break;
    sample.Forget();
    ExpectUpgradeCompletes(sample);
  }
  EXPECT_GT(refusals, 0);
}

TEST_P(Migration, StartsANewChainOfBackupsWithoutMakingOneDue) {
  const BackupName old_last = std::ranges::max(Must(ListBackups(DiskStore(pool.env, "/pool/d1"))));
  const CatalogState old_state = [&] {
    const auto overlay = MakeOverlayEnv(pool.env, SamplePool::kCache);
    const auto db = Must(Database::Open(*overlay, kCatalogFile, Database::Mode::kReadWrite));
    return CatalogState{.sequence = Must(db->One<uint64_t>("SELECT sequence FROM state")),
                        .unsaved_since = Must(db->One<int64_t>("SELECT unsaved_since FROM state"))};
  }();
  // The first process ends after the migration and before any commit.
  Must(pool.Open());
  pool.Forget();
  Must(pool.Open());
  EXPECT_EQ(pool->meta().Lock()->state().sequence, old_state.sequence);
  EXPECT_EQ(pool->meta().Lock()->state().unsaved_since, old_state.unsaved_since);
  EXPECT_EQ(pool->meta().Lock()->disks.groups().at(0).backup_first, 0);

  Must(pool->Flush({}));
  const std::vector<BackupName> backups = Must(ListBackups(DiskStore(pool.env, "/pool/d1")));
  EXPECT_TRUE(std::ranges::upper_bound(backups, old_last)->is_copy());
  EXPECT_THAT(backups, testing::Contains(old_last));  // The old chain stays, to fall back on.
}

// Without its WAL, the main file lacks commits that the journal has, in the old schema.
TEST_P(Migration, FirstBringsAnOldCopyForwardFromTheOldJournal) {
  pool.env.RemoveTree(InCache(kCatalogWalFile));
  ExpectUpgradeCompletes(pool);
}

TEST_P(Migration, ACopyFromJustBeforeItIsNeverGivenNewChangesets) {
  CheckpointOldCatalog();
  pool.env.CopyTree(InCache(kCatalogFile), "/before.db");
  Must(pool.Open());
  pool.Forget();  // The next mount must not start the journal from the old commit either.
  Must(pool.Open());
  Must(pool->Flush({}));
  pool.ChangeOldRows();
  Must(pool->Flush({}));
  pool.Close();

  pool.env.CopyTree("/before.db", InCache(kCatalogFile));
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kCorrupt, "old copy"));
  EXPECT_EQ(Must(pool.Recover()).source, RecoverySource::kDisks);
  Must(pool.Open());
  pool.ExpectChangedFiles();
  pool.ExpectSound();
}

TEST_P(Migration, AMirrorWithTheUnmigratedCopyIsNoticed) {
  CheckpointOldCatalog();
  pool.AddMirror();
  const Path copy = Path(SamplePool::kMirror) / kCatalogFile;
  pool.env.CopyTree(copy, "/before.db");
  Must(pool.Open());
  Must(pool->meta().LockForUpdate())->SetClean(true);  // Unlike Close, this commits nothing.
  pool.Forget();
  pool.env.CopyTree("/before.db", copy);
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kCorrupt, "old copy"));
  EXPECT_EQ(Must(pool.Recover()).source, RecoverySource::kMirror);
  ExpectUpgradeCompletes(pool);
}

TEST_P(Migration, AMirrorThatWasAwayIsRefilled) {
  pool.AddMirror();
  pool.env.RenameTree(SamplePool::kMirror, "/away");
  Must(pool.Open());
  pool.Close();
  pool.env.RenameTree("/away", SamplePool::kMirror);
  Must(pool.Open());
  pool.Close();
  EXPECT_EQ(pool.SchemaIn(SamplePool::kMirror), versions().catalog_schema);
  pool.env.RemoveTree(SamplePool::kCache);
  Must(pool.Open());
  pool.ExpectOriginalFiles();
  pool.ChangeFlushAndRecover();
}

// Recovery inspects the catalog through an overlay Env, so it migrates only a copy in memory.
TEST_P(Migration, IsNotMadeByARecoveryThatFindsNothingToDo) {
  const std::string before = Must(ReadFile(pool.env, InCache(kCatalogFile), kGiB));
  const RecoverReport report = Must(pool.Recover());
  EXPECT_EQ(report.source, RecoverySource::kNothingToDo);
  EXPECT_THAT(report.warnings, testing::IsEmpty());
  EXPECT_TRUE(Must(ReadFile(pool.env, InCache(kCatalogFile), kGiB)) == before);
  ExpectUpgradeCompletes(pool);
}

TEST_P(Migration, UsesTheReserveOnAFullCacheDisk) {
  CheckpointOldCatalog();
  Must(Must(pool.env.Open(InCache("reserve"), OpenMode::kCreate))->Allocate(8 * kMiB));
  FillDisk(pool.env, InCache("filler"));
  Must(pool.Open());
  EXPECT_EQ(pool.SchemaIn(), versions().catalog_schema);
  pool.ExpectOriginalFiles();
  pool.Close();
  pool.env.RemoveTree(InCache("filler"));
  ExpectUpgradeCompletes(pool);
}

TEST_P(Migration, WithoutRoomChangesNothingAndGivesTheSpaceBack) {
  CheckpointOldCatalog();
  const std::string before = Must(ReadFile(pool.env, InCache(kCatalogFile), kGiB));
  FillDisk(pool.env, InCache("filler"), 8 * kKiB);
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kNoSpace, "cannot upgrade the catalog"));
  EXPECT_TRUE(Must(ReadFile(pool.env, InCache(kCatalogFile), kGiB)) == before);
  EXPECT_EQ(Must(pool.env.Space(SamplePool::kCache)).available, 8 * kKiB);
  pool.env.RemoveTree(InCache("filler"));
  ExpectUpgradeCompletes(pool);
}

TEST_P(Migration, AProgramWithTheOldSchemaRefusesTheResultAndChangesNothing) {
  Must(MountAndCommit(pool));
  pool.Close();
  const auto files = pool.FilesIn(SamplePool::kCache);
  FormatVersions old_versions = versions();
  old_versions.catalog_schema = old_schema;
  const ScopedVersions old_program(old_versions);
  const std::string named = fmt::format("schema version {}", versions().catalog_schema);
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kTooNew, named));
  EXPECT_TRUE(FailsWith(pool.Recover(), Code::kTooNew, named));
  EXPECT_TRUE(pool.FilesIn(SamplePool::kCache) == files);
}

// Each frozen pool with a trial step, and with today's steps alone if it lacks any of them.
std::vector<Migration::ParamType> MigrationCases() {
  std::vector<Migration::ParamType> cases;
  for (uint32_t format = 1; format <= kFormatVersion; ++format) {
    if (SamplePool(format).SchemaIn() < NoBump().versions.catalog_schema) {
      cases.emplace_back(format, NoBump());
    }
    cases.emplace_back(format, BumpOfAll());
  }
  return cases;
}

INSTANTIATE_TEST_SUITE_P(Trials, Migration, testing::ValuesIn(MigrationCases()), SampleTest::Name);

}  // namespace
}  // namespace archivefs
