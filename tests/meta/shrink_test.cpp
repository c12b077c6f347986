// Giving back the pages of deleted rows: in the catalog's file, and in its images.
#include <algorithm>

#include "catalog_fixture.h"
#include "meta/catalog_shrink.h"
#include "meta/restore.h"
#include "meta/sqlite/pages.h"
#include "support/faults.h"

namespace archivefs {
namespace {

// A catalog that has had 2 MiB of settings, of which one is left.
class ShrinkTest : public testing::Test {
 protected:
  static constexpr size_t kValueSize = 32 * kKiB;

  struct Sample {
    explicit Sample(uint64_t seed = 0) : disk(seed) {
      disk.AddDevice("/cache", 64 * kMiB);
      catalog = Must(Catalog::Create(*env));
      Must(catalog->inodes.Insert({.id = kRootInode, .mode = S_IFDIR | 0755, .links = 2}));
      Must(catalog->SetSetting("kept", RandomBytes(kValueSize, 1)));
      for (const size_t size : {2 * kMiB, uint64_t{0}}) {
        Must(catalog->NoteSetting("deleted", std::string(size, 'x')));
        Must(catalog->Commit(1));
      }
    }

    void ExpectIntact() const {
      EXPECT_TRUE(Must(catalog->Setting("kept")) == RandomBytes(kValueSize, 1));
      const auto image = Must(catalog->CreateImage());
      EXPECT_EQ(Must(image->Scrub({})).lost, 0);
      EXPECT_THAT(Must(image->Audit({})), testing::IsEmpty());
    }

    Status Shrink() const {
      const PreparedCommit last = TRY(catalog->PrepareCommit(1, Checkpoint::kTruncate));
      TRY(catalog->WriteCommit(last));
      catalog->FinishCommit(last);
      const auto shrink = TRY(CatalogShrink::Begin(*env, *TRY(catalog->OpenImage(last)),
                                                   last.sequence, catalog->journal_end()));
      std::unique_ptr<File> copy = TRY(shrink->Finish());
      return catalog->WriteCommit(TRY(catalog->PrepareShrink(std::move(copy))));
    }

    uint64_t BytesOnDisk() { return 64 * kMiB - Must(disk.Space("/cache")).available; }

    FakeEnv disk;
    const std::unique_ptr<Env> env = MakeDirectoryEnv(disk, "/cache");
    std::unique_ptr<Catalog> catalog;
  };

  Sample sample;
  Catalog& catalog = *sample.catalog;
};

TEST_F(ShrinkTest, UsedSizeFollowsChangesBeforeTheyAreCommitted) {
  EXPECT_GT(catalog.size(), 2 * kMiB);
  EXPECT_LT(catalog.used_size(), kMiB / 2);
  Must(catalog.NoteSetting("new", std::string(kMiB, 'x')));
  Must(catalog.MeasureSize());
  EXPECT_GT(catalog.used_size(), kMiB);
}

TEST_F(ShrinkTest, TruncatesTheFileAndKeepsTheJournalReplayable) {
  const auto state_page = [&] {
    return ReadStatePage(*Must(sample.env->Open(kCatalogFile, OpenMode::kRead)));
  };
  Must(sample.Shrink());
  EXPECT_EQ(catalog.size(), catalog.used_size());
  EXPECT_LT(sample.BytesOnDisk(), kMiB / 2);

  const std::optional<std::string> before = state_page();
  sample.disk.CopyTree("/cache/catalog.db", "/old.db");
  Must(catalog.SetSetting("later", "value"));
  Must(catalog.Commit(2));
  sample.ExpectIntact();
  EXPECT_NE(state_page(), before);

  sample.catalog.reset();
  sample.disk.CopyTree("/old.db", "/cache/catalog.db");
  EXPECT_EQ(Must(Must(Catalog::Open(*sample.env))->Setting("later")), "value");
}

TEST_F(ShrinkTest, LeavesTheCatalogUsableOnAFullDisk) {
  Must(catalog.CreateImage());
  // The first attempt has no room for the copy, and the second none for the WAL.
  for (const char* path : {"/cache/vacuum.db", "/cache/catalog.db-wal"}) {
    const bool is_wal = std::string_view(path).ends_with("wal");
    sample.disk.SetFault(
        FailUnder(path, is_wal ? FakeEnv::Op::kAllocate : FakeEnv::Op::kWrite, ENOSPC));
    EXPECT_TRUE(FailsWith(sample.Shrink(), Code::kNoSpace));
    sample.disk.SetFault(nullptr);
    EXPECT_FALSE(sample.env->Stat("vacuum.db"));
    Must(catalog.SetSetting("later", path));
    Must(catalog.Commit(2));
  }
  Must(sample.Shrink());
  sample.ExpectIntact();
}

TEST_F(ShrinkTest, SurvivesAPowerCutAtEachStep) {
  for (uint64_t step = 1; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Sample cut(step);
    cut.disk.CutPowerAfter(step);
    static_cast<void>(cut.Shrink());
    if (!cut.disk.PowerIsOff()) break;
    cut.catalog.reset();
    cut.disk.PowerCut();
    cut.catalog = Must(Catalog::Open(*cut.env));
    EXPECT_FALSE(cut.env->Stat("vacuum.db"));
    cut.ExpectIntact();
  }
}

TEST_F(ShrinkTest, TheWalStaysSmallWhileAnImageExistsAndTheImageStaysTheSame) {
  auto image = Must(catalog.CreateImage());
  const auto contents = [&] {
    std::string bytes(image->size(), '\0');
    Must(image->Read(0, AsMutableBytes(bytes)));
    return bytes;
  };
  const std::string before = contents();
  for (uint64_t round = 0; round < 12; ++round) {
    Must(catalog.NoteSetting("churn", RandomBytes(kMiB, round)));
    Must(catalog.Commit(2));
  }
  EXPECT_LT(Must(sample.env->Stat(kCatalogWalFile)).size, 5 * kMiB);
  EXPECT_TRUE(contents() == before);
  EXPECT_EQ(Must(image->Scrub({})).lost, 0);
  EXPECT_THAT(Must(image->Audit({})), testing::IsEmpty());
  image.reset();
  EXPECT_FALSE(sample.env->Stat("saved-pages"));
  sample.ExpectIntact();
}

TEST_F(ShrinkTest, AnImageWhosePagesCannotBeSavedFailsAndTheCommitDoesNot) {
  auto image = Must(catalog.CreateImage());
  sample.disk.SetFault(FailUnder("/cache/saved-pages", FakeEnv::Op::kWrite, ENOSPC));
  for (uint64_t round = 0; round < 4; ++round) {
    Must(catalog.NoteSetting("churn", RandomBytes(kMiB, round)));
    Must(catalog.Commit(2));
  }
  const Buffer page(kPageSize);
  EXPECT_TRUE(FailsWith(image->Read(0, page.span()), Code::kNoSpace));
  EXPECT_TRUE(FailsWith(image->Scrub({}), Code::kNoSpace));
  image.reset();
  sample.ExpectIntact();
}

TEST_F(ShrinkTest, AnImageWithBlankedFreePagesRestoresToASoundCatalog) {
  const auto image = Must(catalog.CreateImage());
  Must(image->BlankFreePages());
  std::string bytes(image->size(), '\0');
  Must(image->Read(0, AsMutableBytes(bytes)));
  EXPECT_LT(std::ranges::count(bytes, 'x'), 4 * kPageSize);

  Sample other;
  other.catalog.reset();
  const ByteSource source = std::bind_front(&CatalogImage::Read, image.get());
  Must(CatalogRestorer::Install(Must(CatalogRestorer::Begin(*other.env, source, image->size())),
                                ".old"));
  other.catalog = Must(Catalog::Open(*other.env));
  Must(other.catalog->SetSetting("reuses the pages", std::string(kMiB, 'y')));
  Must(other.catalog->Commit(2));
  other.ExpectIntact();
}

}  // namespace
}  // namespace archivefs
