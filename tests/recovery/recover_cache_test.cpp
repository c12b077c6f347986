// Recovery where something is left of the cache directories.
#include <cerrno>

#include "meta/sqlite/pages.h"
#include "pool/maintenance/backup.h"
#include "recover_fixture.h"

namespace archivefs::disaster {
namespace {

constexpr uint64_t kSchemaVersionByte = 63;

void PutColdAndLogged(TestPool& test) {
  test.Put("cold", "cold data");
  test.MakeCold();
  test.Put("logged", "logged data");
  Must(test.meta().Commit());
}

void ExpectColdAndLogged(TestPool& test) {
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("cold")), "cold data");
  EXPECT_EQ(Must(test.Get("logged")), "logged data");
  EXPECT_EQ(test.Report().health, Health::kOk);
}

// The pool as it was is in /old, and a flush has come after.
void KeepCopyAndGoOn(TestPool& test) {
  test.Put("early", "early");
  test.Flush();
  test.Close();
  test.env.CopyTree("/cache1", "/old");
  Must(test.Open());
  PutColdAndLogged(test);
}

TEST(RecoverCache, ChangesNothingOnAHealthyPoolEvenAfterACrash) {
  TestPool test({.caches = 2});
  PutColdAndLogged(test);
  test.CutPower();
  const auto before = FilesUnder(test, "/");
  const RecoverReport report = MustRecover(test);
  EXPECT_EQ(report.source, RecoverySource::kNothingToDo);
  EXPECT_FALSE(report.degraded);
  EXPECT_TRUE(FilesUnder(test, "/") == before);
}

TEST(RecoverCache, RefusesWhileThePoolIsOpen) {
  TestPool test;
  EXPECT_TRUE(FailsWith(Recover(test.config(), {}, test.platform()), Code::kBusy, "unmount"));
}

TEST(RecoverCache, RefillsAnEmptiedMirrorTheFirstIncluded) {
  TestPool test({.caches = 2});
  PutColdAndLogged(test);
  for (const char* cache : {"/cache1", "/cache2"}) {
    test.CutPower();
    EmptyCache(test, cache);
    const RecoverReport report = MustRecover(test);
    EXPECT_EQ(report.source, RecoverySource::kMirror);
    EXPECT_THAT(report.refilled, testing::ElementsAre(cache));
    EXPECT_FALSE(report.degraded);
    ExpectColdAndLogged(test);
  }
}

TEST(RecoverCache, KeepsACatalogWhoseLabelsAreLost) {
  TestPool test;
  PutColdAndLogged(test);
  test.Close();
  test.env.FlipBit("/cache1/label", 20);
  test.env.RemoveTree("/cache1/label.spare");
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kMirror);
  ExpectColdAndLogged(test);
}

TEST(RecoverCache, PrefersTheMirrorToAnOldCopyInTheFirst) {
  TestPool test({.caches = 2});
  KeepCopyAndGoOn(test);
  test.Close();
  test.env.CopyTree("/old", "/cache1");
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kMirror);
  ExpectColdAndLogged(test);
}

TEST(RecoverCache, TakesTheCatalogFromOneMirrorAndTheLogFromAnother) {
  TestPool test({.caches = 2});
  PutColdAndLogged(test);
  test.Close();
  test.env.FlipBit("/cache1/catalog.db", 2 * kPageSize + 100);
  test.env.RemoveTree("/cache2/blobs");
  EXPECT_THAT(MustRecover(test).warnings, Mentions("the catalog in /cache1"));
  ExpectColdAndLogged(test);
}

TEST(RecoverCache, RepairsMirrorsThatAreDamagedInDifferentPages) {
  TestPool test({.caches = 2});
  PutColdAndLogged(test);
  test.Close();
  test.env.FlipBit("/cache1/catalog.db", 2 * kPageSize + 100);
  test.env.FlipBit("/cache2/catalog.db", 3 * kPageSize + 100);
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kMirror);
  ExpectColdAndLogged(test);
}

TEST(RecoverCache, TellsAFlippedBitFromALaterVersion) {
  TestPool test;
  PutColdAndLogged(test);
  test.Close();
  test.env.FlipBit("/cache1/catalog.db", kSchemaVersionByte, 6);
  const std::string damaged = Must(ReadFile(test.env, "/cache1/catalog.db", kGiB));
  std::string later = damaged;
  StampPage(0, AsMutableBytes(later).first(kPageSize));
  Must(ReplaceFile(test.env, "/cache1/catalog.db", later));
  EXPECT_TRUE(FailsWith(Recover(test.config(), {}, test.platform()), Code::kTooNew, "upgrade"));

  Must(ReplaceFile(test.env, "/cache1/catalog.db", damaged));
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kDisks);
  EXPECT_TRUE(IsSetAside(test, damaged));
  EXPECT_TRUE(IsSetAside(test, "logged data"));
}

TEST(RecoverCache, UsesTheLogThatTheBackupKnowsAndKeepsWhatCameAfter) {
  TestPool test;
  PutColdAndLogged(test);
  test.BackUpCatalog();
  test.Put("after", "appended to the same blob");
  test.Close();
  test.env.RemoveTree("/cache1/catalog.db");
  EXPECT_THAT(MustRecover(test).lost.files, testing::IsEmpty());
  ExpectColdAndLogged(test);
  test.MakeCold();
  EXPECT_EQ(Must(test.Get("logged")), "logged data");
  EXPECT_TRUE(IsSetAside(test, "appended to the same blob"));
}

TEST(StaleCatalog, JustTheFileIsBroughtForwardFromTheJournal) {
  TestPool test;
  KeepCopyAndGoOn(test);
  test.Close();
  test.env.CopyTree("/old/catalog.db", "/cache1/catalog.db");
  EXPECT_NE(MustRecover(test).source, RecoverySource::kDisks);
  ExpectColdAndLogged(test);
}

TEST(StaleCatalog, JustTheFileIsRefusedWhereTheJournalDoesNotReach) {
  TestPool test;
  KeepCopyAndGoOn(test);
  test.Close();
  test.env.RemoveTree("/cache1/journal");
  Must(test.Open());
  test.Close();
  test.env.CopyTree("/old/catalog.db", "/cache1/catalog.db");
  EXPECT_TRUE(FailsWith(test.Open(), Code::kCorrupt, "archivectl recover"));
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kDisks);
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("cold")), "cold data");
  EXPECT_TRUE(IsSetAside(test, "logged data"));
}

TEST(StaleCatalog, IsUsedIfTheBackupsAreOlderStill) {
  TestPool test;
  PutColdAndLogged(test);
  test.Close();
  test.env.CopyTree("/cache1/catalog.db", "/old.db");
  Must(test.Open());
  test.Put("latest", "latest data");
  test.Close();
  test.env.RemoveTree("/cache1/journal");
  Must(test.Open());
  test.Close();
  test.env.CopyTree("/old.db", "/cache1/catalog.db");
  EXPECT_THAT(MustRecover(test).warnings, Mentions("no backup is later"));
  ExpectColdAndLogged(test);
  EXPECT_TRUE(IsSetAside(test, "latest data"));
}

// It is used for a while, so it counts past the backup and gives out the same blob id again.
void PutBackOldDirectoryAndUseIt(TestPool& test) {
  KeepCopyAndGoOn(test);
  test.Close();
  test.env.CopyTree("/old", "/cache1");
  Must(test.Open());
  test.Put("astray", "astray!!!");
  for (int i = 0; i < 20; ++i) {
    test.Create(std::to_string(i));
    Must(test.meta().Commit());
  }
}

TEST(StaleCatalog, TheWholeDirectoryIsNoticedAndDestroysNothing) {
  TestPool test;
  PutBackOldDirectoryAndUseIt(test);
  test.Delete("early");
  const auto disks = FilesUnder(test, "/disks");
  EXPECT_TRUE(
      FailsWith(test->destager().Destage(DestageScope::kAll, {}), Code::kIo, "archivectl recover"));
  test.Forget();
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kDisks);
  EXPECT_TRUE(FilesUnder(test, "/disks") == disks);
  EXPECT_TRUE(IsSetAside(test, "astray!!!"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("early")), "early");
  EXPECT_EQ(Must(test.Get("cold")), "cold data");
}

TEST(StaleCatalog, IsKeptIfTheLaterBackupCannotBeRead) {
  TestPool test;
  PutBackOldDirectoryAndUseIt(test);
  test.Close();
  SpoilBackup(test, BackupsOn(test, 1).front(), {1, 2, 3});
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kMirror);
  Must(test.Open());
  test.MakeCold();
  EXPECT_EQ(Must(test.Get("astray")), "astray!!!");
}

// Cuts the power at each mutating call of a recovery, from the same start each time.
void CutRecoveryEverywhere(TestPool& test, const std::vector<std::string>& caches,
                           const std::function<void()>& check_mount,
                           const std::function<void()>& check_recovered) {
  for (const std::string& cache : caches) test.env.CopyTree(cache, cache + ".start");
  for (uint64_t cut = 1;; ++cut) {
    SCOPED_TRACE(cut);
    for (const std::string& cache : caches) test.env.CopyTree(cache + ".start", cache);
    const Config config = test.config();
    test.env.CutPowerAfter(cut);
    const bool finished = Recover(config, {}, test.platform()).has_value();
    const bool was_cut = test.env.PowerIsOff();
    ASSERT_TRUE(finished || was_cut);
    test.env.PowerCut(cut % 3 == 0 ? FakeEnv::Unsynced::kDropped : FakeEnv::Unsynced::kRandom);
    if (test.Open()) {
      check_mount();
      test.Forget();
    } else {
      EXPECT_FALSE(finished);
    }
    MustRecover(test);
    Must(test.Open());
    check_recovered();
    test.Forget();
    if (!was_cut) {
      EXPECT_GT(cut, 20);
      return;
    }
  }
}

TEST(RecoverPowerCut, FromTheDisks) {
  TestPool test({.disks = 3, .data = 2, .parity = 1, .group_size = 3, .caches = 2});
  PutColdAndLogged(test);
  test.BackUpCatalog();
  test.Reopen();
  test.Put("unknown", "only in the log");
  test.Close();
  test.env.FlipBit("/cache1/catalog.db", 200);
  test.env.RemoveTree("/cache2/catalog.db");
  const auto check = [&] {
    EXPECT_EQ(Must(test.Get("cold")), "cold data");
    EXPECT_EQ(Must(test.Get("logged")), "logged data");
    EXPECT_EQ(test.meta().Lock()->disks[GroupId{}].backup_first, 0);
    EXPECT_TRUE(IsSetAside(test, "only in the log"));
  };
  CutRecoveryEverywhere(test, {"/cache1", "/cache2"}, check, check);
}

TEST(RecoverPowerCut, FromAMirror) {
  TestPool test({.disks = 3, .data = 2, .parity = 1, .group_size = 3, .caches = 2});
  PutColdAndLogged(test);
  test.CutPower();
  test.env.RemoveTree("/cache1/catalog.db-wal");
  test.env.RemoveTree("/cache1/catalog.db");
  const auto check = [&] { EXPECT_EQ(Must(test.Get("logged")), "logged data"); };
  CutRecoveryEverywhere(test, {"/cache1", "/cache2"}, check, [&] {
    check();
    EXPECT_EQ(test.Report().health, Health::kOk);
  });
}

}  // namespace
}  // namespace archivefs::disaster
