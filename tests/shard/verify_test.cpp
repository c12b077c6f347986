#include <array>
#include <stop_token>

#include "shard/reader.h"
#include "stored_blob.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

// The shards that Verify blames, where the same reader must then return all of the blob.
Indexes BlamedByVerify(StoredBlob& blob, const Indexes& missing = {}) {
  const auto reader = blob.Reader(missing);
  EXPECT_EQ(Must(reader->Verify({})), Ranges());
  Indexes blamed = Blamed(*reader);
  Must(blob.ReadsBack(*reader));
  return blamed;
}

TEST(ShardVerify, FindsAFlipInAnyByteOfAFile) {
  StoredBlob blob(2, 1, 70);
  blob.checksums.clear();
  EXPECT_EQ(BlamedByVerify(blob), Indexes());
  for (uint64_t bit = 0; bit < 8 * blob.set.FileSize(); bit += bit < 8 * 72 ? 1 : 7) {
    const auto index = static_cast<uint32_t>(bit % 3);
    blob.env.FlipBit(StoredBlob::PathOf(index), bit / 8, bit % 8);
    ASSERT_EQ(BlamedByVerify(blob), Indexes{index}) << bit;
    blob.env.FlipBit(StoredBlob::PathOf(index), bit / 8, bit % 8);
  }
}

TEST(ShardVerify, FindsAWrongSize) {
  StoredBlob blob(2, 2, 1000);
  blob.SetContents(0, blob.Contents(0) + '\0');
  blob.SetContents(3, blob.Contents(3).substr(0, blob.set.FileSize() - 1));
  EXPECT_EQ(BlamedByVerify(blob), (Indexes{0, 3}));
}

TEST(ShardVerify, RereadsWhatItHasReadBefore) {
  StoredBlob blob(2, 1, 1000);
  const auto reader = blob.Reader();
  Must(blob.ReadsBack(*reader));
  blob.env.FlipBit(StoredBlob::PathOf(0), 20);
  Must(reader->Verify({}));
  EXPECT_EQ(Blamed(*reader), Indexes{0});
}

TEST(ShardVerify, GoesOnPastDamageInEveryShard) {
  StoredBlob blob(4, 2, 12 * kMiB);
  ThreadPool threads(6);
  blob.executor = &threads;
  for (const uint32_t index : blob.All()) blob.Damage(3 + 4 * index, index);
  EXPECT_EQ(BlamedByVerify(blob), blob.All());
}

TEST(ShardVerify, ListsExactlyTheBytesThatAreLost) {
  StoredBlob blob(2, 1, 6 * kFragmentSize + 100);
  blob.Damage(0, 1);
  blob.Damage(1, 0);
  blob.Damage(3, 1);
  const auto reader = blob.Reader({2});
  EXPECT_EQ(Must(reader->Verify({})),
            (Ranges{{kFragmentSize, 2 * kFragmentSize}, {6 * kFragmentSize + 64, 36}}));
  for (const uint64_t lost : {kFragmentSize, 3 * kFragmentSize - 1, 6 * kFragmentSize + 64}) {
    EXPECT_TRUE(FailsWith(ReadRange(*reader, {lost, 1}), Code::kCorrupt));
  }
  for (const uint64_t kept : {kFragmentSize - 1, 3 * kFragmentSize, 6 * kFragmentSize + 63}) {
    EXPECT_EQ(Must(ReadRange(*reader, {kept, 1})), blob.bytes.substr(kept, 1));
  }
}

TEST(ShardVerify, NamesAnyOneFragmentWithARightChecksumAndWrongBytes) {
  for (uint32_t index = 0; index < 6; ++index) {
    StoredBlob blob(4, 2, 4 * kFragmentSize + 1000);
    blob.Forge(index % 2, index);
    EXPECT_EQ(BlamedByVerify(blob), Indexes{index});
  }
}

TEST(ShardVerify, BlamesParityWhereNothingClearsIt) {
  StoredBlob single(3, 1, 1000);
  single.Forge(0, 3);
  EXPECT_EQ(BlamedByVerify(single), Indexes{3});

  StoredBlob both(3, 2, 1000);
  both.Forge(0, 3);
  both.Forge(0, 4);
  EXPECT_EQ(BlamedByVerify(both), (Indexes{3, 4}));
}

TEST(ShardVerify, WrongParityDoesNotRepairDamagedData) {
  StoredBlob blob(3, 2, 1000);
  blob.Forge(0, 3);
  blob.Damage(0, 1);
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*blob.Reader()), Code::kCorrupt, "does not match"));
  EXPECT_EQ(BlamedByVerify(blob), (Indexes{1, 3}));
}

TEST(ShardVerify, WrongParityDoesNotStandInForAShardThatWasPutOff) {
  StoredBlob blob(3, 1, 3 * kFragmentSize);
  blob.Forge(0, 3);
  const auto open = [&](uint32_t index) {
    return blob.env.Open(StoredBlob::PathOf(index), OpenMode::kRead);
  };
  using enum Reluctance;
  for (const std::array given :
       {std::array{kLate, kNone, kNone, kFaulty}, std::array{kLagging, kNone, kNone, kNone}}) {
    ShardReader reader(blob.set, blob.checksums, open, *blob.executor,
                       [&](uint32_t index) { return given.at(index); });
    EXPECT_TRUE(blob.ReadsBack(reader));
  }
}

TEST(ShardVerify, DataIsLostIfOnlyDisagreeingParityIsLeft) {
  StoredBlob blob(3, 2, 3 * 64);
  blob.Forge(0, 3);
  const auto reader = blob.Reader({1});
  EXPECT_EQ(Must(reader->Verify({})), (Ranges{{64, 64}}));
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*reader), Code::kCorrupt));
}

TEST(ShardVerify, StopsWhenCancelled) {
  StoredBlob blob(4, 2, 12 * kMiB);
  std::stop_source stop;
  uint64_t reads = 0;
  blob.env.SetFault([&](FakeEnv::Op op, const Path&) {
    if (op == FakeEnv::Op::kRead && ++reads == 20) stop.request_stop();
    return std::nullopt;
  });
  EXPECT_TRUE(FailsWith(blob.Reader()->Verify(stop.get_token()), Code::kCancelled));
  EXPECT_LT(reads, blob.set.stripes() * blob.set.shards());
}

}  // namespace
}  // namespace archivefs
