// Filling and evicting.
#include "cache/cache_index.h"
#include "store_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// Eight blobs of this size fill the cache exactly.
constexpr uint64_t kEighth = kMiB - kCachePageSize;

// Recalls and reads each blob once.
void Scan(StoreRig& rig, uint64_t first, uint64_t count) {
  for (uint64_t id = first; id < first + count; ++id) {
    ASSERT_TRUE(rig.Fill(BlobId{id}, 0, kEighth));
    Must(rig.Read(BlobId{id}, 0, 1));
    Must(rig.Read(BlobId{id}, kEighth - 1, 1));
    ASSERT_LE(rig.OnDisk(), kTestCapacity);
  }
}

TEST_F(StoreTest, KeepsPartsOfABlobAndCountsTheirPages) {
  const uint64_t far = 200 * kMiB;
  ASSERT_TRUE(Fill(kOne, far, kBlockSize + 5));
  ASSERT_TRUE(Fill(kOne, far - 2 * kBlockSize, kBlockSize));
  EXPECT_THAT(store->Missing(kOne, {10, far + 2 * kBlockSize - 10}),
              ElementsAre(Range{10, far - 2 * kBlockSize - 10}, Range{far - kBlockSize, kBlockSize},
                          Range{far + kBlockSize + 5, kBlockSize - 5}));
  Must(Read(kOne, far + 1, kBlockSize + 4));
  EXPECT_TRUE(FailsWith(Read(kOne, far - 1, 2), Code::kCacheMiss));
  EXPECT_THAT(store->Missing(kTwo, {1, 2}), ElementsAre(Range{1, 2}));
  EXPECT_EQ(Accounted(), OnDisk());
  ASSERT_TRUE(Fill(kOne, far - 3 * kBlockSize, 4 * kBlockSize));
  EXPECT_EQ(Accounted(), OnDisk());
}

TEST_F(StoreTest, FillWritesNeitherPresentBlocksNorLoggedBlobs) {
  Must(Append(kOne, 100));
  ASSERT_TRUE(Fill(kTwo, 0, kBlockSize + 1));
  const uint64_t calls = env.MutatingCalls();
  EXPECT_TRUE(Fill(kOne, 0, kBlockSize));
  EXPECT_TRUE(Fill(kTwo, 0, kBlockSize + 1));
  EXPECT_EQ(env.MutatingCalls(), calls);
}

TEST_F(StoreTest, FillNeverEvictsItsOwnBlobNorOthersInVain) {
  for (uint64_t i = 0; i < 7; ++i) ASSERT_TRUE(Fill(kOne, i * kMiB, kMiB));
  ASSERT_TRUE(Fill(kTwo, 0, kBlockSize));
  EXPECT_FALSE(Fill(kOne, 7 * kMiB, kMiB));
  EXPECT_THAT(store->Cached(), ElementsAre(kOne, kTwo));
  EXPECT_TRUE(Fill(kOne, 7 * kMiB, kEighth));
  EXPECT_THAT(store->Cached(), ElementsAre(kOne));
}

TEST_F(StoreTest, AFailedFillKeepsWhatWasThere) {
  ASSERT_TRUE(Fill(kOne, 0, kBlockSize));
  env.SetFault(FailUnder("/a", Op::kWrite));
  EXPECT_FALSE(Fill(kOne, kBlockSize, kMiB));
  EXPECT_FALSE(Fill(kTwo, 0, kMiB));
  Must(Read(kOne, 0, kBlockSize));
  EXPECT_THAT(store->Cached(), ElementsAre(kOne));
  EXPECT_EQ(Accounted(), OnDisk());
}

TEST_F(StoreTest, FillLeavesAMarginOnTheDisk) {
  FillDisk(env, "/a/other", 65 * kMiB);
  EXPECT_FALSE(Fill(kOne, 0, kEighth + 1));
  EXPECT_TRUE(Fill(kOne, 0, kEighth));
  EXPECT_FALSE(Fill(kTwo, 0, kEighth + 1));
  EXPECT_TRUE(Has(kOne));
  EXPECT_TRUE(Fill(kTwo, 0, kEighth));
  EXPECT_THAT(store->Cached(), ElementsAre(kTwo));
}

TEST_F(StoreTest, EvictsTheLeastRecentlyUsed) {
  Scan(*this, 1, 8);
  Must(Read(kOne, 0, 1));
  const Buffer byte(1);
  Must(store->Read(kTwo, 0, byte.span(), false));
  Scan(*this, 9, 1);
  EXPECT_TRUE(Has(kOne));
  EXPECT_FALSE(Has(kTwo));
  EXPECT_TRUE(Has(kThree));
}

TEST_F(StoreTest, AScanSparesWhatWasReadAgainAfterAPause) {
  Scan(*this, 1, 2);
  clock.Advance(kReusePause - 1s);
  Must(Read(kOne, 0, 1));
  clock.Advance(1s);
  Must(Read(kTwo, 0, 1));
  Scan(*this, 10, 10);
  EXPECT_FALSE(Has(kOne));
  EXPECT_TRUE(Has(kTwo));
}

TEST_F(StoreTest, AtMostHalfOfTheCacheIsProtected) {
  Scan(*this, 1, 5);
  clock.Advance(kReusePause);
  Scan(*this, 1, 5);
  Scan(*this, 10, 8);
  EXPECT_FALSE(Has(kOne));
  EXPECT_TRUE(Has(kTwo));
}

TEST_F(StoreTest, ReadAheadWaitsForItsReaderButNotForEver) {
  ASSERT_TRUE(Fill(kOne, 0, kEighth));
  clock.Advance(kReadAheadGrace - 1s);
  Scan(*this, 10, 9);
  EXPECT_TRUE(Has(kOne));
  clock.Advance(1s);
  Scan(*this, 20, 1);
  EXPECT_FALSE(Has(kOne));
}

TEST_F(StoreTest, NeitherTheLogNorPinsAreEvicted) {
  store->SetPinned({kOne, kTwo});
  ASSERT_TRUE(Fill(kOne, 0, kEighth));
  Must(Append(kTwo, kEighth));
  MakeCold(kTwo);
  Must(Append(kThree, kEighth));
  Scan(*this, 10, 8);
  EXPECT_EQ(store->usage().pinned, 2 * kMiB);
  EXPECT_EQ(store->Evict(kOne) + store->Evict(kThree), 0U);
  EXPECT_EQ(store->EvictAll(), 5 * kMiB);
  for (int i = 0; i < 4; ++i) Must(Append(kThree, kMiB));
  EXPECT_TRUE(FailsWith(Append(kThree, 1), Code::kLogFull));
  store->SetPinned({kTwo});
  Must(Append(kThree, 1));
  EXPECT_EQ(store->Evict(kOne), kMiB);
  EXPECT_THAT(store->Cached(), ElementsAre(kTwo));
}

TEST_F(StoreTest, PinsLeaveRoomForTheLog) {
  store->SetPinned({kOne});
  for (uint64_t i = 0; i < 6; ++i) ASSERT_TRUE(Fill(kOne, i * kMiB, kMiB));
  EXPECT_TRUE(Fill(kOne, 6 * kMiB, kMiB - kBlockSize));
  EXPECT_FALSE(Fill(kOne, 7 * kMiB - kBlockSize, kBlockSize));
  Must(Append(kTwo, kMiB));
  EXPECT_TRUE(Has(kOne));
}

TEST_F(StoreTest, AFileThatCannotBeRemovedKeepsItsSpace) {
  Scan(*this, 1, 8);
  env.SetFault(FailUnder("/a", Op::kRemove));
  store->Remove(kOne);
  EXPECT_FALSE(Has(kOne));
  EXPECT_FALSE(Fill(BlobId{9}, 0, kEighth));
  EXPECT_EQ(Accounted(), OnDisk());
  env.SetFault(nullptr);
  Scan(*this, 10, 8);
  EXPECT_EQ(env.Files("/a/blobs").size(), 8U);
}

TEST_F(StoreTest, OpenEvictsDownToASmallerCapacity) {
  Scan(*this, 1, 8);
  Must(Reopen(3 * kMiB));
  EXPECT_EQ(OnDisk(), 3 * kMiB);
  EXPECT_EQ(store->EvictAll(), 3 * kMiB);
  EXPECT_THAT(env.Files("/a/blobs"), IsEmpty());
}

TEST_F(StoreTest, TheNumberOfCachedFilesIsBounded) {
  for (uint64_t id = 0; id <= kMaxCachedBlobs; ++id) {
    Must(env.Open(FileOf(BlobId{id}), OpenMode::kCreate));
  }
  Must(Reopen());
  EXPECT_EQ(store->Cached().size(), kMaxCachedBlobs);
  ASSERT_TRUE(Fill(BlobId{50'000}, 0, 1));
  Must(Append(BlobId{50'001}, 1));
  MakeCold(BlobId{50'001});
  EXPECT_EQ(store->Cached().size(), kMaxCachedBlobs);
  EXPECT_TRUE(Has(BlobId{50'000}));
}

}  // namespace
}  // namespace archivefs
