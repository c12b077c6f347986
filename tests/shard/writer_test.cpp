#include "shard/writer.h"

#include <atomic>
#include <latch>

#include "stored_blob.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

constexpr uint64_t kThreeBatches = 12 * kMiB + 77;  // At 4+2.

TEST(WriteShards, ShardsAreDurable) {
  StoredBlob blob(4, 2, kMiB + 1);
  blob.env.PowerCut(FakeEnv::Unsynced::kDropped);
  const auto reader = blob.Reader();
  EXPECT_EQ(Must(reader->Verify({})), Ranges());
  EXPECT_EQ(Blamed(*reader), Indexes());
}

TEST(WriteShards, AsksForWholeStripesInOrderAndInBoundedPieces) {
  StoredBlob blob(4, 2, kThreeBatches);
  ThreadPool threads(8);
  blob.executor = &threads;
  uint64_t next = 0;
  const auto source = [&](uint64_t offset, MutableBytes out) {
    EXPECT_EQ(offset, next);
    EXPECT_EQ(offset % blob.set.stripe_size(), 0);
    EXPECT_LE(out.size(), 8 * kMiB);
    next += out.size();
    return SourceOf(blob.bytes)(offset, out);
  };
  const auto results = Must(blob.Write(blob.set, source, blob.All()));
  EXPECT_EQ(next, blob.set.length);
  for (const uint32_t index : blob.All()) EXPECT_EQ(Must(results[index]), blob.checksums[index]);
  Must(blob.ReadsBack(*blob.Reader({0, 3})));
}

TEST(WriteShards, AllDisksAndTheSourceWorkAtOnce) {
  StoredBlob blob(4, 2, kThreeBatches);
  ThreadPool threads(8);
  blob.executor = &threads;
  std::latch everyone(7);  // Hangs unless all seven are in progress together.
  std::atomic<int> met = 0;
  const auto meet = [&] {
    everyone.arrive_and_wait();
    ++met;
  };
  blob.env.SetFault([&](FakeEnv::Op op, const Path&) {
    if (op == FakeEnv::Op::kWrite && !everyone.try_wait()) meet();
    return std::nullopt;
  });
  const auto source = [&](uint64_t offset, MutableBytes out) {
    if (offset > 0 && !everyone.try_wait()) meet();
    return SourceOf(blob.bytes)(offset, out);
  };
  Must(blob.Write(blob.set, source, blob.All()));
  EXPECT_EQ(met, 7);
}

TEST(WriteShards, RebuiltShardIsIdentical) {
  StoredBlob blob(4, 2, 6 * kMiB + 12345);
  for (const uint32_t index : blob.All()) {
    const std::string original = blob.Contents(index);
    const uint32_t other = (index + 1) % 6;
    const auto reader = blob.Reader({index, other});
    const uint64_t changes = blob.env.MutatingCalls(StoredBlob::PathOf(other));
    const auto source = [&](uint64_t offset, MutableBytes out) {
      return reader->Read(offset, out);
    };
    const auto results = Must(blob.Write(blob.set, source, {index}));
    EXPECT_TRUE(blob.Contents(index) == original);
    EXPECT_EQ(Must(results[index]), blob.checksums[index]);
    EXPECT_EQ(Must(results[other]), blob.checksums[other]);
    EXPECT_EQ(blob.env.MutatingCalls(StoredBlob::PathOf(other)), changes);
  }
}

TEST(WriteShards, AnyFailedCallFailsItsShardAlone) {
  StoredBlob blob(2, 1, 3 * kFragmentSize);
  for (int failing = 0; failing < 5; ++failing) {  // Allocate, two fragments, the header, Sync.
    int calls = 0;
    blob.env.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      if (op == FakeEnv::Op::kOpen || path != StoredBlob::PathOf(1)) return {};
      if (calls++ != failing) return {};
      return Error{Code::kIo, "bad cable"};
    });
    const auto results = Must(blob.Write(blob.set, SourceOf(blob.bytes), blob.All()));
    blob.env.SetFault(nullptr);
    EXPECT_TRUE(FailsWith(results[1], Code::kIo, "bad cable")) << failing;
    EXPECT_EQ(calls, failing + 1);
    EXPECT_TRUE(results[0] && results[2]);
    Must(blob.ReadsBack(*blob.Reader({1})));
  }
}

TEST(WriteShards, FullDisk) {
  StoredBlob blob(4, 2, kThreeBatches);
  const uint64_t needed = RoundUp(blob.set.FileSize(), 4096);
  blob.env.AddDevice("/disk0", needed);
  blob.env.AddDevice("/disk1", needed - 4096);
  const auto results = Must(blob.Write(blob.set, SourceOf(blob.bytes), blob.All()));
  EXPECT_TRUE(results[0]);
  EXPECT_TRUE(FailsWith(results[1], Code::kNoSpace));
}

TEST(WriteShards, FailedSourceLeavesNoSoundShard) {
  StoredBlob blob(4, 2, kThreeBatches);
  for (const uint64_t bad_byte : {uint64_t{0}, kThreeBatches - 1}) {
    const auto source = [&](uint64_t offset, MutableBytes out) -> Status {
      if (offset + out.size() > bad_byte) return Fail(Code::kCorrupt, "bad log");
      return SourceOf(blob.bytes)(offset, out);
    };
    EXPECT_TRUE(FailsWith(blob.Write(blob.set, source, blob.All()), Code::kCorrupt, "bad log"));
    const auto reader = blob.Reader();
    EXPECT_EQ(Must(reader->Verify({})), (Ranges{{0, kThreeBatches}}));
    EXPECT_EQ(Blamed(*reader), blob.All());
  }
}

}  // namespace
}  // namespace archivefs
