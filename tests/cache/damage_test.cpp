// Flipped bits, lost files and read errors, in the log and in the read cache.
#include "store_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr uint64_t kDamagedSize = 3 * kBlockSize + 100;

constexpr uint64_t DataAt(uint64_t block) { return kBlobDataOffset + block * kBlockSize + 7; }
constexpr uint64_t EntryAt(uint64_t block) { return kBlockTableOffset + block * kBlockEntrySize; }

TEST_F(StoreTest, ABadBlockInTheLogIsCorruptAndSparesTheOthers) {
  Must(Append(kOne, kDamagedSize));
  env.FlipBit(FileOf(kOne), DataAt(1));
  env.FlipBit(FileOf(kOne), DataAt(3));
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 2 * kBlockSize), Code::kCorrupt));
  EXPECT_TRUE(FailsWith(Read(kOne, kDamagedSize - 1, 1), Code::kCorrupt));
  Must(Read(kOne, 2 * kBlockSize, kBlockSize));
  EXPECT_THAT(Must(store->Verify(kOne)).lost,
              ElementsAre(Range{kBlockSize, kBlockSize}, Range{3 * kBlockSize, 100}));
}

TEST_F(StoreTest, ALostFileOfTheLogIsCorruptAndAReadErrorIsNot) {
  Must(Append(kOne, 100));
  Must(Append(kTwo, 100));
  env.RemoveTree(FileOf(kOne));
  Must(Reopen());
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 1), Code::kCorrupt, "missing"));
  EXPECT_THAT(Must(store->Verify(kOne)).lost, ElementsAre(Range{0, 100}));
  env.SetFault(FailUnder("/a", Op::kRead));
  EXPECT_TRUE(FailsWith(Read(kTwo, 0, 1), Code::kIo));
}

TEST_F(StoreTest, TheLogIsReadFromADiskThatTurnedReadOnly) {
  Must(Append(kOne, 100));
  log[kOne].was_open = false;
  Must(Reopen());
  int opens = 0;
  env.SetFault([&](Op op, const Path& path) {
    return op == Op::kOpen && ++opens == 1 ? FailUnder("/a", op, EROFS)(op, path) : std::nullopt;
  });
  Must(Read(kOne, 0, 100));
}

TEST_F(StoreTest, SoundBlocksInTheWrongPlaceAreCaught) {
  Must(Append(kOne, kDamagedSize));
  Must(Append(kTwo, kDamagedSize));
  std::string file = Contents(env, FileOf(kOne));
  Must(PutFile(env, FileOf(kTwo), file));
  file.replace(EntryAt(0), kBlockEntrySize, file.substr(EntryAt(1), kBlockEntrySize));
  file.replace(kBlobDataOffset, kBlockSize, file.substr(kBlobDataOffset + kBlockSize, kBlockSize));
  Must(PutFile(env, FileOf(kOne), file));
  Must(Reopen());
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 1), Code::kCorrupt));
  EXPECT_TRUE(FailsWith(Read(kTwo, 0, 1), Code::kCorrupt));
}

TEST_F(StoreTest, ABadHeaderDropsACachedFileAndNotALoggedOne) {
  Must(Append(kOne, 100));
  ASSERT_TRUE(Fill(kTwo, 0, 100));
  env.FlipBit(FileOf(kOne), 20);
  env.FlipBit(FileOf(kTwo), 20);
  Must(Reopen());
  Must(Read(kOne, 0, 100));
  EXPECT_EQ(Must(store->Verify(kOne)).repaired_blocks, 1U);
  EXPECT_TRUE(FailsWith(Read(kTwo, 0, 100), Code::kCacheMiss));
  EXPECT_FALSE(Exists(env, FileOf(kTwo)));
}

TEST_F(StoreTest, OneBadCachedBlockDropsAllBadOnes) {
  ASSERT_TRUE(Fill(kOne, 0, kDamagedSize));
  env.FlipBit(FileOf(kOne), DataAt(0));
  env.FlipBit(FileOf(kOne), EntryAt(2));
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 1), Code::kCacheMiss));
  EXPECT_THAT(store->Missing(kOne, {0, kDamagedSize}),
              ElementsAre(Range{0, kBlockSize}, Range{2 * kBlockSize, kBlockSize}));
  ASSERT_TRUE(Fill(kOne, 0, kDamagedSize));
  Must(Read(kOne, 0, kDamagedSize));
}

TEST_F(StoreTest, ABadBlockThatCannotBeDroppedTakesItsFileAlong) {
  ASSERT_TRUE(Fill(kOne, 0, kDamagedSize));
  env.FlipBit(FileOf(kOne), DataAt(0));
  env.SetFault(FailUnder("/a", Op::kWrite));
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 1), Code::kCacheMiss));
  EXPECT_FALSE(Has(kOne));
}

TEST_F(StoreTest, NoFlippedBitInTheTableGivesWrongBytesOrSticks) {
  for (unsigned bit = 0; bit < 4 * kBlockEntrySize * 8; ++bit) {
    store->Remove(kOne);
    ASSERT_TRUE(Fill(kOne, 0, kDamagedSize));
    env.FlipBit(FileOf(kOne), EntryAt(0) + bit / 8, bit % 8);
    EXPECT_TRUE(FailsWith(Read(kOne, 0, kDamagedSize), Code::kCacheMiss)) << bit;
    ASSERT_TRUE(Fill(kOne, 0, kDamagedSize));
    Must(Read(kOne, 0, kDamagedSize));
  }
}

TEST_F(MirroredStoreTest, AReadRepairsFromTheOtherCopy) {
  Must(Append(kOne, kDamagedSize));
  ASSERT_TRUE(Fill(kTwo, 0, kDamagedSize));
  for (const BlobId blob : {kOne, kTwo}) {
    for (const uint64_t at : {DataAt(0), EntryAt(1), DataAt(3)}) env.FlipBit(FileOf(blob), at);
    env.FlipBit(FileOf(blob, "/b"), DataAt(1));  // Block 1 needs a half from each copy.
    Must(Read(blob, 1, kDamagedSize - 1));
    EXPECT_TRUE(Contents(env, FileOf(blob)) == Contents(env, FileOf(blob, "/b")));
  }
}

TEST_F(MirroredStoreTest, AShorterSoundCopyDoesNotKeepABadBlockPresent) {
  ASSERT_TRUE(Fill(kOne, 0, 100));
  const std::string shorter = Contents(env, FileOf(kOne));
  ASSERT_TRUE(Fill(kOne, 0, 200));
  Must(PutFile(env, FileOf(kOne, "/b"), shorter));
  env.FlipBit(FileOf(kOne), DataAt(0));
  EXPECT_TRUE(FailsWith(Read(kOne, 0, 200), Code::kCacheMiss));
  EXPECT_FALSE(Has(kOne));
}

TEST_F(MirroredStoreTest, VerifyRepairsTheSecondCopyDurably) {
  Must(Append(kOne, kDamagedSize));
  Must(store->Sync());
  for (const uint64_t at : {uint64_t{3}, DataAt(0), EntryAt(1) + 5, DataAt(3)}) {
    env.FlipBit(FileOf(kOne, "/b"), at);
  }
  const LogDamage damage = Must(store->Verify(kOne));
  EXPECT_THAT(damage.lost, IsEmpty());
  EXPECT_EQ(damage.repaired_blocks, 4U);
  EXPECT_EQ(Must(store->Verify(kOne)).repaired_blocks, 0U);
  env.PowerCut(FakeEnv::Unsynced::kDropped);
  EXPECT_TRUE(Contents(env, FileOf(kOne)) == Contents(env, FileOf(kOne, "/b")));
}

TEST_F(MirroredStoreTest, VerifyRestoresALostCopy) {
  Must(Append(kOne, kDamagedSize));
  log[kOne].was_open = false;
  env.RemoveTree(FileOf(kOne));
  Must(Reopen());
  Must(Read(kOne, 0, kDamagedSize));
  EXPECT_GT(Must(store->Verify(kOne)).repaired_blocks, 0U);
  EXPECT_TRUE(Contents(env, FileOf(kOne)) == Contents(env, FileOf(kOne, "/b")));
  EXPECT_EQ(Health(*mirror), "++");
}

}  // namespace
}  // namespace archivefs
