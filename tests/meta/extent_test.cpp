#include <functional>
#include <random>

#include "catalog_fixture.h"
#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

class ExtentTest : public CatalogTest {
 protected:
  static constexpr InodeId kFile{10};
  static constexpr InodeId kOther{11};
  static constexpr uint64_t kPage = 4096;

  BlobId AddBlob(uint64_t length) const {
    const BlobId id = catalog->blobs.NewId();
    Must(catalog->blobs.Insert(
        {.id = id, .state = BlobState::kSealed, .length = length, .live = length}));
    return id;
  }

  // A blob that has no live bytes until extents are moved to it.
  BlobId AddTarget(uint64_t length) const {
    const BlobId id = catalog->blobs.NewId();
    Must(catalog->blobs.Insert({.id = id, .state = BlobState::kCold, .length = length}));
    return id;
  }

  // Gives kFile `count` extents of 4 KiB in one blob, no two of which can be joined.
  BlobId AddImage(uint64_t count) const {
    const BlobId blob = AddBlob(count * kPage);
    for (uint64_t i = 0; i < count; ++i) {
      Must(catalog->extents.Add({kFile, i * kPage, kPage, blob, (count - 1 - i) * kPage}));
    }
    return blob;
  }

  void Copy(InodeId from, Range range, InodeId to, uint64_t to_offset) const {
    for (Extent extent : Must(catalog->extents.Within(from, range))) {
      extent.inode = to;
      extent.start = extent.start - range.offset + to_offset;
      Must(catalog->extents.Share(extent));
    }
  }

  void AdvanceRecoveryPoint() const {
    const uint64_t epoch = Must(catalog->TakeSnapshot({.time = 1000})).epoch;
    Must(catalog->snapshots.MakeRecoveryPoint(epoch, Backup::kLazy));
  }

  RangeSet RangesIn(ExtentPlace place, BlobId blob) const {
    RangeSet ranges;
    for (const Range& range :
         Must(catalog->extents.by_blob().RangesAfter(place, blob, {}, INT32_MAX))) {
      ranges.Add(range);
    }
    return ranges;
  }

  // Compares a blob's counts with those that all its extents give.
  void ExpectExactCounts(BlobId id) const {
    const RangeSet in_tree = RangesIn(ExtentPlace::kTree, id);
    const uint64_t held = RangesIn(ExtentPlace::kHistory, id).Without(in_tree).bytes();
    EXPECT_EQ(Live(id), in_tree.bytes() + held);
    EXPECT_EQ(Must(catalog->blobs.Get(id)).held, held);
  }

  uint64_t WorkOf(const std::function<void()>& calls) const {
    const uint64_t before = catalog->work();
    calls();
    return catalog->work() - before;
  }

  // Calls `batch` until it returns false, and returns the number of calls.
  size_t RunBoundedBatches(const std::function<bool()>& batch) const {
    size_t count = 0;
    for (bool more = true; more; ++count) {
      EXPECT_LT(WorkOf([&] { more = batch(); }), 2 * WorkBudget::kWork);
    }
    return count;
  }

  uint64_t Live(BlobId id) const { return Must(catalog->blobs.Get(id)).live; }
};

TEST_F(ExtentTest, AppendsJoinIntoOneExtent) {
  const BlobId blob = AddBlob(30);
  Must(catalog->extents.Add({kFile, 0, 10, blob, 0}));
  Must(catalog->extents.Add({kFile, 10, 10, blob, 10}));
  Must(catalog->extents.Add({kFile, 25, 10, blob, 20}));
  EXPECT_EQ(Must(catalog->extents.Within(kFile, kWholeFile)).size(), 2);
}

TEST_F(ExtentTest, RandomWritesAndHolesMatchAByteMap) {
  constexpr uint64_t kSize = 200;
  using Place = std::pair<BlobId, uint64_t>;
  std::vector<std::optional<Place>> model(kSize);
  std::mt19937_64 random(1);
  for (int step = 0; step < 500; ++step) {
    const uint64_t start = random() % kSize;
    const Range range{start, 1 + random() % std::min<uint64_t>(kSize - start, 40)};
    uint64_t stored = 0;
    for (uint64_t at = range.offset; at < range.end(); ++at) {
      if (std::exchange(model[at], std::nullopt)) ++stored;
    }
    ASSERT_EQ(Must(catalog->extents.Punch(kFile, range)), stored);
    if (random() % 3 != 0) {
      const BlobId blob = AddBlob(range.length);
      Must(catalog->extents.Add({kFile, range.offset, range.length, blob, 0}));
      for (uint64_t i = 0; i < range.length; ++i) model[range.offset + i] = Place(blob, i);
    }

    const uint64_t from = random() % kSize;
    std::vector<std::optional<Place>> found(kSize - from);
    for (const Extent& extent : Must(catalog->extents.Within(kFile, {from, kSize - from}))) {
      for (uint64_t i = 0; i < extent.length; ++i) {
        found.at(extent.start + i - from) = Place(extent.blob, extent.blob_start + i);
      }
    }
    ASSERT_TRUE(std::equal(found.begin(), found.end(), &model[from])) << step;
    ASSERT_EQ(catalog->blobs.logged_bytes(),
              std::count_if(model.begin(), model.end(), [](auto& p) { return p.has_value(); }));
  }
}

TEST_F(ExtentTest, SharedBytesAreLiveOnce) {
  const BlobId blob = AddBlob(100);
  Must(catalog->extents.Add({kFile, 0, 100, blob, 0}));
  Must(catalog->extents.Share({kOther, 0, 20, blob, 10}));
  Must(catalog->extents.Share({kOther, 50, 20, blob, 20}));
  Commit();
  EXPECT_EQ(Live(blob), 100);
  Must(catalog->extents.Punch(kFile, kWholeFile));
  Commit();
  EXPECT_EQ(Live(blob), 30);
  EXPECT_THAT(RangesIn(ExtentPlace::kTree, blob), ElementsAre(Range{10, 30}));
}

TEST_F(ExtentTest, MoveLeavesBehindWhatItWasNotGiven) {
  const BlobId from = AddBlob(100);
  const BlobId to = AddTarget(70);
  Must(catalog->extents.Add({kFile, 1000, 100, from, 0}));
  ExtentMove move{from, to, 0, {{0, 40}, {70, 30}}};
  Must(catalog->extents.BeginMove(move));
  EXPECT_THAT(Must(catalog->blobs.Dead()), testing::IsEmpty());
  EXPECT_FALSE(Must(catalog->extents.ContinueMove(move)));
  const std::vector<Extent> extents = Must(catalog->extents.Within(kFile, kWholeFile));
  ASSERT_EQ(extents.size(), 3);
  EXPECT_EQ(extents[1].blob, from);
  EXPECT_EQ(extents[2].blob, to);
  EXPECT_EQ(extents[2].start, 1070);
  EXPECT_EQ(extents[2].in_blob(), (Range{40, 30}));
  EXPECT_EQ(Live(from), 30);
  EXPECT_EQ(Live(to), 70);
}

TEST_F(ExtentTest, TheCountsOfASharedBlobAreExactAfterEveryChange) {
  constexpr uint64_t kSize = 200 * kMiB;
  const BlobId blob = AddBlob(kSize);
  Must(catalog->extents.Add({kFile, 0, kSize, blob, 0}));
  std::mt19937_64 random(1);
  for (int step = 0; step < 600 && !HasFailure(); ++step) {
    // Lengths of every order of magnitude, since each is searched for in its own way.
    const uint64_t length = 1 + random() % (kSize >> random() % 24);
    const Range range{random() % (kSize - length + 1) >> random() % 8, length};
    const bool forward = random() % 2 == 0;
    Must(catalog->extents.Punch(forward ? kOther : kFile, range));
    if (random() % 8 != 0) {
      const Range source{random() % (kSize - length + 1) >> random() % 8, length};
      Copy(forward ? kFile : kOther, source, forward ? kOther : kFile, range.offset);
    }
    if (step % 40 == 0) AdvanceRecoveryPoint();
    if (step % 7 == 0) Must(catalog->PurgeHistory());
    ExpectExactCounts(blob);
  }
}

TEST_F(ExtentTest, ChangingOneSharedExtentCostsTheSameHoweverManyTheBlobHas) {
  const auto work_to_free_a_page = [&](uint64_t count) {
    for (const InodeId file : {kFile, kOther}) Must(catalog->extents.Punch(file, kWholeFile));
    const BlobId blob = AddImage(count);
    Copy(kFile, kWholeFile, kOther, 0);
    Commit();
    const uint64_t work = WorkOf([&] {
      for (const InodeId file : {kFile, kOther}) Must(catalog->extents.Punch(file, {kPage, kPage}));
      Commit();
    });
    EXPECT_EQ(Live(blob), (count - 1) * kPage);
    return work;
  };
  const uint64_t among_few = work_to_free_a_page(10);
  EXPECT_LT(work_to_free_a_page(10'000), 2 * among_few);
}

TEST_F(ExtentTest, DroppingManyCopiesOfOneBlockTakesLinearWork) {
  constexpr uint64_t kCount = 4000;
  const BlobId blob = AddBlob(kPage);
  Must(catalog->extents.Add({kFile, 0, kPage, blob, 0}));
  for (uint64_t i = 1; i < kCount; ++i) {
    Must(catalog->extents.Share({kFile, i * kPage, kPage, blob, 0}));
  }
  AdvanceRecoveryPoint();
  const uint64_t work = WorkOf([&] {
    Must(catalog->extents.Punch(kFile, kWholeFile));
    AdvanceRecoveryPoint();
    RunBoundedBatches([&] { return Must(catalog->PurgeHistory()); });
  });
  EXPECT_LT(work, 2000 * kCount);
  EXPECT_EQ(Live(blob), 0);
}

TEST_F(ExtentTest, AMoveFindsTheExtentsThatAreCopiedOrCutBetweenItsBatches) {
  constexpr uint64_t kCount = 2000;
  const BlobId from = AddImage(kCount);
  const BlobId to = AddTarget((kCount + 1) * kPage);
  AdvanceRecoveryPoint();
  ExtentMove move{from, to, kPage, {{0, kCount * kPage}}};
  Must(catalog->extents.BeginMove(move));
  std::mt19937_64 random(1);
  size_t batches = 1;
  for (; Must(catalog->extents.ContinueMove(move)); ++batches) {
    for (int i = 0; i < 10; ++i) {
      const Range range{random() % (kCount * kPage), 1 + random() % (3 * kPage)};
      Must(catalog->extents.Punch(kOther, range));
      Copy(kFile, range, kOther, range.offset);
      Must(catalog->extents.Punch(kFile, {range.offset + kPage, kPage}));
    }
    ExpectExactCounts(from);
    ExpectExactCounts(to);
  }
  EXPECT_GT(batches, 2);
  EXPECT_EQ(Live(from), 0);
  EXPECT_EQ(Live(to), kCount * kPage);
  ExpectExactCounts(to);
  for (const InodeId file : {kFile, kOther}) {
    for (const Extent& extent : Must(catalog->extents.Within(file, kWholeFile))) {
      ASSERT_EQ(extent.blob_start, (kCount - extent.start / kPage) * kPage + extent.start % kPage);
    }
  }
  EXPECT_THAT(Must(catalog->extents.UnfinishedMoves()), testing::IsEmpty());
}

TEST_F(ExtentTest, APurgePassesOnceOverTheRowsThatAnEarlierSnapshotKeeps) {
  constexpr uint64_t kCount = 20'000;
  const BlobId kept = AddImage(kCount);
  AdvanceRecoveryPoint();
  const BlobId dropped = AddBlob(1000);
  for (uint64_t i = 0; i < 1000; ++i) Must(catalog->extents.Add({kOther, 2 * i, 1, dropped, i}));
  const uint64_t pending = Must(catalog->TakeSnapshot({.time = 1000})).epoch;
  Must(catalog->extents.Punch(kFile, kWholeFile));
  Must(catalog->extents.Punch(kOther, kWholeFile));
  Must(catalog->snapshots.Release(pending));
  EXPECT_LT(RunBoundedBatches([&] { return Must(catalog->PurgeHistory()); }), 20);
  EXPECT_EQ(Live(kept), kCount * kPage);
  EXPECT_EQ(Live(dropped), 0);
}

TEST_F(ExtentTest, ABatchEndsEarlyIfItsExtentsAreTheLastOfTheirBlobs) {
  for (uint64_t i = 0; i < 200; ++i) {
    const BlobId blob = AddBlob(10);
    Must(catalog->blobs.Modify(blob, [](Blob& row) { row.data = 20; }));
    Must(catalog->extents.Add({kFile, 10 * i, 10, blob, 0}));
  }
  Must(catalog->extents.PunchFront(kFile, kWholeFile));
  EXPECT_THAT(Must(catalog->blobs.Dead()).size(), testing::AllOf(testing::Gt(0), testing::Lt(10)));
}

TEST_F(ExtentTest, AlignedKeysAreRecordedInShortSessionsThatReplay) {
  constexpr uint64_t kCount = 5000;
  catalog->SetClean(true);
  Reopen();
  const std::string old_copy = Contents(kCatalogFile);
  AddImage(kCount);
  Must(catalog->extents.Punch(kFile, {100, 1000 * kPage}));
  Commit();

  // Each changeset has the table's name once.
  const std::string journal = Contents(kJournalFile);
  size_t sessions = 0;
  for (size_t at = 0; (at = journal.find("extents", at + 1)) != std::string::npos;) ++sessions;
  EXPECT_GT(sessions, kCount / 500);

  catalog.reset();
  Must(ReplaceFile(env, kCatalogFile, old_copy));
  Reopen();
  EXPECT_EQ(Must(catalog->extents.Within(kFile, kWholeFile)).size(), kCount - 1000 + 1);
}

}  // namespace
}  // namespace archivefs
