#include "shard/reader.h"

#include <bit>
#include <latch>
#include <random>
#include <thread>

#include "stored_blob.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using Shape = std::pair<uint32_t, uint32_t>;
class ShardShape : public testing::TestWithParam<Shape> {};

INSTANTIATE_TEST_SUITE_P(Several, ShardShape,
                         testing::Values(Shape{1, 0}, Shape{3, 0}, Shape{1, 1}, Shape{1, 3},
                                         Shape{2, 1}, Shape{4, 2}, Shape{5, 4}, Shape{15, 3}));

TEST_P(ShardShape, SurvivesEveryLossOfParityShardsAndNoMore) {
  const auto [data, parity] = GetParam();
  // The widest shape has thousands of patterns, so it gets a short stripe only.
  StoredBlob blob(data, parity, (data < 10 ? data * kFragmentSize : 0) + data * 1000);
  for (uint32_t mask = 0; mask < 1U << blob.set.shards(); ++mask) {
    if (static_cast<uint32_t>(std::popcount(mask)) > parity + 1) continue;
    Indexes missing = blob.All();
    std::erase_if(missing, [&](uint32_t index) { return (mask >> index & 1) == 0; });
    const Status read = blob.ReadsBack(*blob.Reader(missing));
    ASSERT_TRUE(missing.size() <= parity ? read.has_value() : read.Is(Code::kCorrupt)) << mask;
  }
}

TEST_P(ShardShape, LengthsAroundEveryBoundary) {
  const auto [data, parity] = GetParam();
  const uint64_t stripe = data * kFragmentSize;
  const uint64_t batch = 64 / (data + parity) * stripe;
  const uint64_t step = 64 * uint64_t{data};
  for (const uint64_t boundary : {uint64_t{2}, uint64_t{64}, step, kFragmentSize, stripe - step,
                                  stripe, stripe + step, batch}) {
    for (const uint64_t length : {boundary - 1, boundary, boundary + 1}) {
      SCOPED_TRACE(length);
      StoredBlob blob(data, parity, length);
      for (const Path& path : blob.env.Files("/")) {
        EXPECT_EQ(Must(blob.env.Stat(path)).size, blob.set.FileSize());
      }
      Must(blob.ReadsBack(*blob.Reader()));
      Indexes missing = blob.All();
      missing.resize(parity);
      const auto reader = blob.Reader(missing);
      Must(blob.ReadsBack(*reader));
      EXPECT_EQ(Must(reader->Verify({})), Ranges());
      EXPECT_EQ(Blamed(*reader), missing);
    }
  }
}

TEST(ShardReader, WidestShape) {
  StoredBlob blob(250, 5, 100'000);
  Must(blob.ReadsBack(*blob.Reader({0, 1, 100, 200, 252})));
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*blob.Reader({0, 1, 2, 100, 200, 252})), Code::kCorrupt));
}

TEST(ShardReader, AnyRange) {
  StoredBlob blob(3, 2, 7 * kFragmentSize + 1001);
  blob.Damage(1, 2);
  ThreadPool threads(4);
  blob.executor = &threads;
  std::mt19937_64 random(1);
  for (const Indexes& missing : {Indexes{}, Indexes{0}, Indexes{3}}) {
    const auto reader = blob.Reader(missing);
    uint64_t offset = 0;
    for (int i = 0; i < 300; ++i) {
      if (i % 3 == 0) offset = random() % blob.set.length;
      if (i % 9 == 0) offset = SaturatingSub(RoundDown(offset, kFragmentSize), random() % 2);
      const uint64_t length = std::min(blob.set.length - offset, random() >> (44 + random() % 20));
      ASSERT_TRUE(Must(ReadRange(*reader, {offset, length})) == blob.bytes.substr(offset, length))
          << offset << "+" << length;
      offset += length;
    }
  }
}

TEST(ShardReader, RangeMustBeInsideTheBlob) {
  StoredBlob blob(2, 1, 100);
  const auto reader = blob.Reader();
  EXPECT_EQ(Must(ReadRange(*reader, {100, 0})), "");
  EXPECT_TRUE(FailsWith(ReadRange(*reader, {100, 1}), Code::kInvalid));
  EXPECT_TRUE(FailsWith(ReadRange(*reader, {~uint64_t{0}, 2}), Code::kInvalid));
}

TEST(ShardReader, SmallReadsTakeOneFragmentOnTheCallingThread) {
  StoredBlob blob(4, 2, 2 * kMiB);
  ThreadPool threads(4);
  blob.executor = &threads;
  int reads = 0;
  blob.env.SetFault([&, caller = std::this_thread::get_id()](FakeEnv::Op op, const Path& path) {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    EXPECT_EQ(path, StoredBlob::PathOf(1));
    if (op == FakeEnv::Op::kRead) ++reads;
    return std::nullopt;
  });
  const auto reader = blob.Reader();
  for (uint64_t at = 5 * kFragmentSize; at < 6 * kFragmentSize; at += 4096) {
    EXPECT_EQ(Must(ReadRange(*reader, {at, 4096})), blob.bytes.substr(at, 4096));
  }
  EXPECT_EQ(reads, 2);  // The header and the fragment.
}

TEST(ShardReader, ReadsAllDataDisksAtOnceAndNoParity) {
  StoredBlob blob(4, 2, 2 * kMiB);
  ThreadPool threads(4);
  blob.executor = &threads;
  std::latch everyone(4);  // Hangs unless all four are in progress together.
  blob.env.SetFault([&](FakeEnv::Op op, const Path& path) {
    EXPECT_LT(path, StoredBlob::PathOf(4));
    if (op == FakeEnv::Op::kOpen) everyone.arrive_and_wait();
    return std::nullopt;
  });
  Must(blob.ReadsBack(*blob.Reader()));
  EXPECT_EQ(blob.env.OpenHandles(), 0);
}

TEST(ShardReader, SurvivesDamageInEveryShardWhileStripesHaveEnough) {
  StoredBlob blob(4, 2, 12 * kFragmentSize - 9);
  for (const uint32_t index : blob.All()) blob.Damage(index % 3, index);
  Must(blob.ReadsBack(*blob.Reader()));

  blob.Damage(1, 0);  // With 1 and 4.
  const auto reader = blob.Reader();
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*reader), Code::kCorrupt, "stripe 1 of blob 7"));
  const Range rest{6 * kFragmentSize, 6 * kFragmentSize - 9};
  EXPECT_TRUE(Must(ReadRange(*reader, rest)) == blob.bytes.substr(rest.offset));
}

TEST(ShardReader, SurvivesReadErrorsAndTruncation) {
  StoredBlob blob(4, 2, kMiB);
  blob.SetContents(0, blob.Contents(0).substr(0, blob.set.FileSize() - 1));
  int reads = 0;
  blob.env.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kRead || path != StoredBlob::PathOf(2) || ++reads == 1) return {};
    return Error{Code::kIo, fmt::format("bad sector {}", reads)};
  });
  const auto reader = blob.Reader();
  Must(blob.ReadsBack(*reader));
  EXPECT_EQ(Blamed(*reader), (Indexes{0, 2}));
  EXPECT_EQ(reader->faults().at(1).error.message, "bad sector 2");
}

TEST(ShardReader, RefusesShardsOfAnotherSetEvenWithoutACatalog) {
  const std::vector<std::pair<std::string, void (*)(ShardSet&)>> changes = {
      {"another attempt", [](ShardSet& set) { ++set.attempt; }},
      {"another attempt", [](ShardSet& set) { ++set.parity; }},
      {"another attempt", [](ShardSet& set) { --set.length; }},
      {"another blob", [](ShardSet& set) { set.blob = BlobId{8}; }},
      {"another blob", [](ShardSet& set) { set.kind = BlobKind::kCatalogCopy; }},
      {"another pool", [](ShardSet& set) { set.pool.bytes[15] ^= 1; }},
  };
  const std::string other_bytes = RandomBytes(5000, 1);
  for (const auto& [reason, change] : changes) {
    StoredBlob blob(3, 2, 5000);
    blob.checksums.clear();
    ShardSet other = blob.set;
    change(other);
    Must(blob.Write(other, SourceOf(other_bytes), {0, 3}));
    const auto reader = blob.Reader();
    Must(blob.ReadsBack(*reader));
    EXPECT_EQ(Blamed(*reader), (Indexes{0, 3}));
    Must(blob.Write(other, SourceOf(other_bytes), {1}));
    EXPECT_TRUE(FailsWith(blob.ReadsBack(*blob.Reader()), Code::kCorrupt, reason));
  }
}

TEST(ShardReader, RefusesSwappedShards) {
  StoredBlob blob(3, 2, 5000);
  blob.checksums.clear();
  const std::string first = blob.Contents(0);
  blob.SetContents(0, blob.Contents(1));
  blob.SetContents(1, first);
  const auto reader = blob.Reader();
  Must(blob.ReadsBack(*reader));
  EXPECT_EQ(Blamed(*reader), (Indexes{0, 1}));
  EXPECT_EQ(reader->faults().at(0).error.message, "shard 1 is in the place of shard 0");
}

TEST(ShardReader, CatalogChecksumCatchesOtherBytesUnderTheSameName) {
  StoredBlob blob(3, 2, 5000);
  Must(blob.Write(blob.set, SourceOf(RandomBytes(5000, 1)), {1}));
  const auto reader = blob.Reader();
  Must(blob.ReadsBack(*reader));
  EXPECT_THAT(reader->faults().at(0).error.message, testing::HasSubstr("catalog"));
}

TEST(ShardReader, UnreachableDiskIsNoFaultAndIsAskedAgain) {
  StoredBlob blob(2, 1, 5000);
  blob.env.SetFault([&](FakeEnv::Op, const Path& path) -> std::optional<Error> {
    if (path == StoredBlob::PathOf(1)) return {};
    return Error{Code::kUnavailable, "asleep"};
  });
  const auto reader = blob.Reader();
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*reader), Code::kCorrupt, "out of reach"));
  EXPECT_TRUE(
      FailsWith(blob.ReadsBack(*reader), Code::kCorrupt,
                "has 1; shard 0: its disk is out of reach; shard 2: its disk is out of reach"));

  blob.env.SetFault(nullptr);
  Must(blob.ReadsBack(*reader));
  EXPECT_EQ(Must(reader->Verify({})), Ranges());
  EXPECT_EQ(Blamed(*reader), Indexes());
}

TEST(ShardReader, ImpossibleRecordIsAnError) {
  InlineExecutor executor;
  ShardReader no_data(TestSet(0, 2, 10), {}, nullptr, executor);
  EXPECT_TRUE(FailsWith(ReadRange(no_data, {0, 1}), Code::kCorrupt));
  ShardReader few_checksums(TestSet(2, 2, 10), {1, 2, 3}, nullptr, executor);
  EXPECT_TRUE(FailsWith(ReadRange(few_checksums, {0, 1}), Code::kCorrupt));
  EXPECT_EQ(Must(few_checksums.Verify({})), (Ranges{{0, 10}}));
}

}  // namespace
}  // namespace archivefs
