// The write log.
#include "cache/cache_index.h"
#include "store_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

TEST_F(StoreTest, ReadsBackEveryAlignment) {
  for (const uint64_t length :
       {uint64_t{1}, kBlockSize - 1, kBlockSize, 2 * kBlockSize + 5, kKiB}) {
    Must(Append(kOne, length));
  }
  const uint64_t size = log[kOne].tail.length;
  const std::vector<uint64_t> edges = {
      0,        1,   kBlockSize - 1, kBlockSize, kBlockSize + 1, 3 * kBlockSize, 4 * kBlockSize,
      size - 1, size};
  for (const bool cold : {false, true}) {
    if (cold) MakeCold(kOne);
    for (const uint64_t from : edges) {
      for (const uint64_t to : edges) {
        if (from <= to) Must(Read(kOne, from, to - from));
      }
    }
    EXPECT_TRUE(FailsWith(Read(kOne, size - 1, 2), Code::kCacheMiss));
    EXPECT_THAT(store->Missing(kOne, {5, size}), ElementsAre(Range{size, 5}));
    EXPECT_EQ(Accounted(), OnDisk());
  }
}

TEST_F(StoreTest, ASealedBlobTakesNoMore) {
  Must(Append(kOne, 10));
  store->Seal(kOne);
  EXPECT_TRUE(FailsWith(Append(kOne, 10), Code::kInvalid));
}

TEST_F(StoreTest, ABlobEndsAtTheLargestSize) {
  // A sparse file stands in for the first 256 MiB.
  Must(Append(kOne, 1));
  log[kOne].tail.length = kMaxBlobSize - kBlockSize;
  Must(Reopen(kGiB));
  Must(Append(kOne, kBlockSize));
  EXPECT_TRUE(FailsWith(Append(kOne, 1), Code::kInvalid));
  MakeCold(kOne);
  Must(Read(kOne, kMaxBlobSize - kBlockSize, kBlockSize));
  EXPECT_THAT(store->Missing(kOne, {kMaxBlobSize - 1, 3}), ElementsAre(Range{kMaxBlobSize, 2}));
}

TEST_F(StoreTest, TheLogStopsAtSevenEighthsUnlessABlobIsAbandoned) {
  for (int i = 0; i < 6; ++i) Must(Append(kOne, kMiB));
  Must(Append(kOne, kMiB - kCachePageSize));
  EXPECT_EQ(store->usage().log, 7 * kMiB);
  EXPECT_TRUE(FailsWith(Append(kOne, 1), Code::kLogFull));
  EXPECT_TRUE(FailsWith(Append(kTwo, 1), Code::kLogFull));
  store->Abandon(kOne);
  Must(Append(kTwo, kMiB - kCachePageSize));
  EXPECT_TRUE(FailsWith(Append(kTwo, 1), Code::kLogFull));
  EXPECT_EQ(OnDisk(), kTestCapacity);
  Must(Read(kOne, 0, kMiB));
}

TEST_F(StoreTest, AnEmptyLogAdmitsAMebibyteWhateverIsPinned) {
  std::set<BlobId> pins;
  for (uint64_t id = 10; id < 18; ++id) {
    ASSERT_TRUE(Fill(BlobId{id}, 0, kMiB - kCachePageSize));
    pins.insert(BlobId{id});
  }
  store->SetPinned(pins);
  ASSERT_EQ(store->usage().pinned, kTestCapacity);
  Must(Append(kOne, kMiB));
  EXPECT_TRUE(FailsWith(Append(kOne, 1), Code::kLogFull));
  EXPECT_LE(OnDisk(), kTestCapacity);
}

TEST_F(MirroredStoreTest, AFullDiskEvictsAndThenLeavesTheBlobAsItWas) {
  ASSERT_TRUE(Fill(kThree, 0, 100 * kKiB));
  Must(Append(kOne, 1000));
  FillDisk(env, "/b/other");
  Must(Append(kOne, 50 * kKiB));
  EXPECT_FALSE(Has(kThree));
  const std::string before = Contents(env, FileOf(kOne));
  EXPECT_TRUE(FailsWith(Append(kOne, kMiB), Code::kNoSpace));
  EXPECT_TRUE(FailsWith(Append(kTwo, kMiB), Code::kNoSpace));
  EXPECT_TRUE(Contents(env, FileOf(kOne)) == before);
  EXPECT_FALSE(Exists(env, FileOf(kTwo)));
  EXPECT_EQ(Accounted(), OnDisk());
  Must(env.Remove("/b/other"));
  Must(Append(kOne, kMiB));
  Must(Read(kOne, 0, log[kOne].tail.length));
  EXPECT_EQ(Health(*mirror), "++");
}

TEST_F(StoreTest, AFailedSyncIsFinal) {
  Must(Append(kOne, 10));
  env.SetFault(FailUnder("/a", Op::kSync));
  EXPECT_TRUE(FailsWith(store->Sync(), Code::kIo));
  env.SetFault(nullptr);
  EXPECT_TRUE(FailsWith(store->Sync(), Code::kIo));
}

TEST_F(StoreTest, ARemovedBlobIsNotSynced) {
  Must(Append(kOne, 10));
  store->Remove(kOne);
  env.SetFault(FailUnder("/a", Op::kSync));
  Must(store->Sync());
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 1), Code::kCacheMiss));
  EXPECT_EQ(Accounted() + OnDisk() + env.OpenHandles("/a/blobs"), 0U);
}

TEST_F(MirroredStoreTest, OpenTakesBackWhatWasNotCommitted) {
  Must(Append(kOne, kBlockSize + 10));
  const auto committed = log;
  const std::string file = Contents(env, FileOf(kOne));
  Must(Append(kOne, 3 * kBlockSize));
  Must(Append(kTwo, 10));
  Must(PutFile(env, "/a/blobs/notes", "somebody else's"));
  Must(store->Sync());
  log = committed;
  Must(Reopen(kTestCapacity, kTwo));
  env.PowerCut(FakeEnv::Unsynced::kDropped);
  for (const Path& directory : directories) {
    EXPECT_TRUE(Contents(env, FileOf(kOne, directory)) == file);
    EXPECT_FALSE(Exists(env, FileOf(kTwo, directory)));
  }
  EXPECT_TRUE(Exists(env, "/a/blobs/notes"));
}

TEST_F(StoreTest, TheTailStandsInForAnEntryThatCannotBeRepaired) {
  Must(Append(kOne, 100));
  const auto committed = log;
  Must(Append(kOne, 100));
  log = committed;
  env.SetFault(FailUnder("/a/blobs", Op::kWrite, ENOSPC));
  Must(Reopen());
  Must(Read(kOne, 0, 100));
}

TEST_F(MirroredStoreTest, OpenWritesNothingAndOpensOnlyOpenBlobsAfterACleanStop) {
  Must(Append(kOne, 1000));
  Must(Append(kTwo, 1000));
  log[kTwo].was_open = false;
  ASSERT_TRUE(Fill(kThree, 0, 1000));
  Must(store->Sync());
  std::vector<Path> written;
  env.SetFault(RecordWrites(written));
  Must(Reopen());
  EXPECT_THAT(written, IsEmpty());
  EXPECT_EQ(env.OpenHandles("/a/blobs"), 1U);
  EXPECT_EQ(Accounted(), OnDisk());
  EXPECT_THAT(store->Cached(), ElementsAre(kThree));
}

TEST_F(StoreTest, OpenFilesAreBoundedAndStillAllSynced) {
  for (uint64_t id = 0; id < 3 * kMaxOpenBlobFiles; ++id) {
    Must(Append(BlobId{id}, 10));
    ASSERT_LE(env.OpenHandles("/a/blobs"), kMaxOpenBlobFiles);
  }
  Must(store->Sync());
  env.PowerCut(FakeEnv::Unsynced::kDropped);
  Must(Reopen());
  for (const auto& [id, blob] : log) Must(Read(id, 0, 10));
  EXPECT_LE(env.OpenHandles("/a/blobs"), kMaxOpenBlobFiles);
}

}  // namespace
}  // namespace archivefs
