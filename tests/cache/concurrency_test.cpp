#include <array>
#include <atomic>
#include <future>
#include <random>
#include <thread>

#include "base/device_watch.h"
#include "store_fixture.h"

namespace archivefs {
namespace {

// Holds up the first call of one kind on one file.
class CallGate {
 public:
  CallGate(FakeEnv& env, FakeEnv::Op held, const Path& file) {
    env.SetFault([this, held, file](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      if (op == held && path == file && !used_.exchange(true)) {
        arrived_.set_value();
        opened_.get_future().wait();
      }
      return std::nullopt;
    });
  }

  void AwaitCaller() { arrived_.get_future().wait(); }
  void Open() { opened_.set_value(); }

 private:
  std::atomic<bool> used_ = false;
  std::promise<void> arrived_;
  std::promise<void> opened_;
};

TEST_F(StoreTest, ASyncHoldsUpNoAppendAndALaterSyncWaitsForIt) {
  Must(Append(kOne, 100));
  CallGate gate(env, Op::kSync, FileOf(kOne));
  auto first = std::async(std::launch::async, [&] { return store->Sync(); });
  gate.AwaitCaller();
  auto second = std::async(std::launch::async, [&] { return store->Sync(); });
  EXPECT_EQ(second.wait_for(20ms), std::future_status::timeout);
  EXPECT_TRUE(Append(kOne, 100));
  EXPECT_TRUE(Append(kTwo, 100));
  EXPECT_TRUE(Read(kOne, 0, 200));
  gate.Open();
  Must(first.get());
  Must(second.get());
}

TEST_F(StoreTest, RoomIsNotReusedBeforeTheFileIsGone) {
  for (uint64_t i = 0; i < 7; ++i) ASSERT_TRUE(Fill(kOne, i * kMiB, kMiB));
  CallGate gate(env, Op::kRemove, FileOf(kOne));
  auto removal = std::async(std::launch::async, [&] { store->Remove(kOne); });
  gate.AwaitCaller();
  auto append = std::async(std::launch::async, [&] { return Append(kTwo, kMiB); });
  EXPECT_EQ(append.wait_for(20ms), std::future_status::timeout);
  gate.Open();
  Must(append.get());
}

// Writers, readers of growing blobs, recalls and removals, all short of room.
class StoreCrowd {
 public:
  static constexpr uint64_t kWriters = 3;
  static constexpr uint64_t kBlobsEach = 12;

  explicit StoreCrowd(BlobStore& store) : store_(store) {}

  void Run() {
    std::vector<std::jthread> others;
    for (uint64_t seed = 0; seed < 3; ++seed) others.emplace_back([this, seed] { Meddle(seed); });
    std::vector<std::jthread> writers;
    for (uint64_t i = 0; i < kWriters; ++i) writers.emplace_back([this, i] { Write(i); });
    writers.clear();
    done_ = true;
  }

 private:
  void Write(uint64_t writer) {
    std::mt19937_64 random(writer);
    for (uint64_t id = writer; id < lengths_.size(); id += kWriters) {
      const BlobId blob{id};
      while (lengths_[id] < kMiB) {
        const uint64_t size = 1 + random() % (random() % 2 == 0 ? 4 * kKiB : 100 * kKiB);
        const Result<LogTail> tail = store_.Append(blob, Pattern(blob, lengths_[id], size));
        ASSERT_TRUE(tail) << tail.error().message;
        lengths_[id] = tail->length;
        latest_ = id;
        ASSERT_TRUE(random() % 8 != 0 || store_.Sync());
      }
      store_.Seal(blob);
      EXPECT_TRUE(ReadBack(store_, blob, 0, lengths_[id]));
      cold_[id] = true;
      store_.MarkCold(blob);
    }
  }

  void Meddle(uint64_t seed) {
    std::mt19937_64 random(100 + seed);
    while (!done_) {
      const uint64_t id = latest_;
      const uint64_t length = lengths_[id];
      const uint64_t size = std::min(length, random() % (2 * kBlockSize));
      const Status read = ReadBack(store_, BlobId{id}, length - size, size);
      EXPECT_TRUE(read || (read.Is(Code::kCacheMiss) && cold_[id]));

      const BlobId other{1000 + random() % 12};
      const uint64_t offset = random() % 64 * kBlockSize;
      store_.Fill(other, offset, Pattern(other, offset, 8 * kBlockSize));
      const Status cached = ReadBack(store_, other, offset + 1, kBlockSize);
      EXPECT_TRUE(cached || cached.Is(Code::kCacheMiss));
      if (random() % 16 == 0) store_.Remove(other);
      if (random() % 16 == 0) store_.SetPinned({other});

      const CacheUsage usage = store_.usage();
      EXPECT_LE(usage.log + usage.cached, usage.capacity);
    }
  }

  BlobStore& store_;
  std::array<std::atomic<uint64_t>, kWriters * kBlobsEach> lengths_{};
  std::array<std::atomic<bool>, kWriters * kBlobsEach> cold_{};
  std::atomic<uint64_t> latest_ = 0;
  std::atomic<bool> done_ = false;
};

TEST_F(MirroredStoreTest, ServesACrowdWhileADirectoryFails) {
  std::atomic<int> writes = 0;
  env.SetFault([&](Op op, const Path& path) {
    if (op == Op::kWrite) ++writes;
    return writes > 2000 ? FailUnder("/b")(op, path) : std::nullopt;
  });
  StoreCrowd(*store).Run();
  EXPECT_EQ(Health(*mirror), "+-");
  EXPECT_EQ(Accounted(), OnDisk());
}

TEST(StoreOnDisk, ServesACrowd) {
  const ScratchDirectory scratch;
  const std::vector<Path> directories = {scratch.path() / "a", scratch.path() / "b"};
  Must(Mirror::Format(Env::Posix(), directories, kTestPool));
  Mirror::Options options = PoolLikeOptions();
  options.deadlines.executor = &DeviceWatch::SharedExecutor();
  const auto mirror = Must(Mirror::Load(Env::Posix(), directories, options));
  const auto store =
      Must(BlobStore::Open(*mirror, "blobs", Clock::System(), kTestPool, kTestCapacity, {}, kOne));
  StoreCrowd(*store).Run();
  EXPECT_EQ(Health(*mirror), "++");
}

}  // namespace
}  // namespace archivefs
