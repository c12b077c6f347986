// The ColdReadQueue on real threads and the real clock.
#include <array>
#include <cerrno>
#include <condition_variable>
#include <future>
#include <mutex>

#include "pool/posix/names.h"
#include "test_pool.h"

namespace archivefs {
namespace {

// Holds up the threads that pass it, while it is shut.
class Barrier {
 public:
  void SetShut(bool shut) {
    const std::lock_guard lock(mutex_);
    shut_ = shut;
    changed_.notify_all();
  }

  void Pass(const std::stop_token& stop = {}) {
    std::unique_lock lock(mutex_);
    reached_ |= shut_;
    changed_.notify_all();
    changed_.wait(lock, stop, [&] { return !shut_; });
  }

  void AwaitArrival() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return reached_; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable_any changed_;
  bool shut_ = false;
  bool reached_ = false;
};

struct HeldDisks {
  Barrier starting;
  std::array<std::atomic<bool>, 6> spins{};
  std::atomic<size_t> starts = 0;
};

class HeldDiskPower final : public DiskPower {
 public:
  HeldDiskPower(HeldDisks& disks, Slot slot) : disks_(disks), spins_(disks.spins.at(slot)) {}

  Status Start(const std::stop_token& stop) override {
    disks_.starting.Pass(stop);
    if (!spins_.exchange(true)) ++disks_.starts;
    return {};
  }

  Status Stop(const std::stop_token& /*stop*/) override {
    spins_ = false;
    return {};
  }

  PowerState Query(const std::stop_token& /*stop*/) override {
    return spins_ ? PowerState::kActive : PowerState::kStandby;
  }

  PowerMethod method() const override { return PowerMethod::kEmulated; }

 private:
  HeldDisks& disks_;
  std::atomic<bool>& spins_;
};

class ColdReadQueueTest : public testing::Test {
 protected:
  static constexpr size_t kFiles = 24;
  static constexpr size_t kSize = 100'000;

  struct Parked {
    std::future<Result<std::string>> answer;
    Reader::Cancel cancel;
  };

  explicit ColdReadQueueTest(const TestShape& shape = {}) : made_(shape) {
    for (size_t i = 0; i < kFiles; ++i) files_.push_back(made_.Put(std::to_string(i), Contents(i)));
    made_.MakeCold();
    made_.Close();
    made_.env.SetFault([this](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      const bool is_shard = path.string().find("/shards/") != std::string::npos;
      if (is_shard && op == FakeEnv::Op::kRead && hangs_left_-- > 0) reading_.Pass();
      return std::nullopt;
    });
  }

  ~ColdReadQueueTest() override {
    disks_.starting.SetShut(false);
    reading_.SetShut(false);
  }

  void Open(Duration max_wait = 1min) {
    Config config = made_.config();
    config.pool.max_wait = max_wait;
    config.pool.io_timeout = max_wait / 2;
    const Platform platform{.env = &made_.env,
                            .device_executor = &device_threads_,
                            .make_power = [this](const Config&, Slot slot) {
                              return std::make_unique<HeldDiskPower>(disks_, slot);
                            }};
    pool_ = Must(Pool::Open(config, Pool::Mode::kCommand, platform));
    pool_->spin().AwaitFirstQuery();
  }

  // The next read of a shard hangs.
  void HangOnce() {
    reading_.SetShut(true);
    hangs_left_ = 1;
  }

  // A second answer would throw.
  Parked Park(size_t file) {
    const auto promise = std::make_shared<std::promise<Result<std::string>>>();
    Parked parked{promise->get_future()};
    parked.cancel = pool_->reader().Read({files_[file], 0, kSize}, [promise](Result<Bytes> got) {
      promise->set_value(got ? Result<std::string>(AsText(*got)) : Fail(got.error()));
    });
    return parked;
  }

  static std::string Contents(size_t file) { return RandomBytes(kSize, file); }

  TestPool made_;
  std::vector<InodeId> files_;
  HeldDisks disks_;
  Barrier reading_;
  std::atomic<int64_t> hangs_left_ = 0;
  ThreadPool device_threads_{kMaxThreads};
  std::unique_ptr<Pool> pool_;
};

TEST_F(ColdReadQueueTest, ManyParkedReadsShareOneWake) {
  Open();
  disks_.starting.SetShut(true);
  std::vector<Parked> reads;
  for (size_t i = 0; i < 10 * kFiles; ++i) reads.push_back(Park(i * 7 % kFiles));
  disks_.starting.SetShut(false);
  for (size_t i = 0; i < reads.size(); ++i) {
    EXPECT_TRUE(Must(reads[i].answer.get()) == Contents(i * 7 % kFiles)) << i;
  }
  EXPECT_EQ(disks_.starts, 6);
}

TEST_F(ColdReadQueueTest, ACancelledReadEndsAtOnceAndSparesTheOthers) {
  Open();
  disks_.starting.SetShut(true);
  Parked first = Park(0);
  disks_.starting.AwaitArrival();
  Parked second = Park(1);
  first.cancel();
  EXPECT_EQ(ErrnoOf(first.answer.get()), EINTR);
  disks_.starting.SetShut(false);
  EXPECT_TRUE(Must(second.answer.get()) == Contents(1));
  second.cancel();
}

TEST_F(ColdReadQueueTest, ClosingFailsParkedAndLaterReads) {
  Open();
  disks_.starting.SetShut(true);
  Parked read = Park(0);
  disks_.starting.AwaitArrival();
  Must(pool_->Close());
  EXPECT_TRUE(FailsWith(read.answer.get(), Code::kUnavailable));
  EXPECT_TRUE(FailsWith(Park(1).answer.get(), Code::kUnavailable, "closing"));
}

// The timeout is far longer than the test may take, so only the comparison with peers can help.
TEST_F(ColdReadQueueTest, AHungDiskIsReadAround) {
  Open(10h);
  HangOnce();
  Parked stuck = Park(0);
  reading_.AwaitArrival();
  Parked behind = Park(9);
  EXPECT_TRUE(Must(stuck.answer.get()) == Contents(0));
  EXPECT_TRUE(Must(behind.answer.get()) == Contents(9));
  for (size_t i = 0; i < kFiles; ++i) EXPECT_TRUE(Must(Park(i).answer.get()) == Contents(i));
  EXPECT_EQ(Must(GetStatus(*pool_)).health, Health::kDegraded);

  reading_.SetShut(false);
  while (Must(GetStatus(*pool_)).health != Health::kOk) Clock::System().SleepFor(50ms);
}

TEST_F(ColdReadQueueTest, MoreHungDisksThanTheParityEndInAnError) {
  Open(1s);
  reading_.SetShut(true);
  hangs_left_ = 1000;
  EXPECT_EQ(ErrnoOf(Park(0).answer.get()), EIO);
  EXPECT_EQ(ErrnoOf(Park(9).answer.get()), EIO);

  hangs_left_ = 0;
  reading_.SetShut(false);
  while (!Park(9).answer.get()) Clock::System().SleepFor(10ms);
  EXPECT_TRUE(Must(Park(9).answer.get()) == Contents(9));
}

TEST_F(ColdReadQueueTest, DecodingFromTheDisksThatSpinSavesAWake) {
  for (const Slot slot : {1U, 3U, 4U, 5U}) disks_.spins.at(slot) = true;
  Open();
  for (size_t i = 0; i < kFiles; ++i) EXPECT_TRUE(Must(Park(i).answer.get()) == Contents(i));
  EXPECT_EQ(disks_.starts, 0);
}

TEST_F(ColdReadQueueTest, WithOneDiskFewerTheRestStart) {
  for (const Slot slot : {1U, 3U, 4U}) disks_.spins.at(slot) = true;
  Open();
  EXPECT_TRUE(Must(Park(0).answer.get()) == Contents(0));
  EXPECT_EQ(disks_.starts, 3);
}

TEST_F(ColdReadQueueTest, ReadsFollowBytesThatCompactionMovesUnderThem) {
  Open();
  HangOnce();
  Parked stuck = Park(0);
  reading_.AwaitArrival();
  Parked behind = Park(kFiles - 1);
  for (size_t i = 1; i < kFiles - 1; ++i) {
    Must(Unlink(pool_->meta(), kRootInode, std::to_string(i)));
    Must(PurgeIfOrphan(pool_->meta(), files_[i]));
  }
  EXPECT_GT(Must(pool_->CompactAll({})), 0);
  reading_.SetShut(false);
  EXPECT_TRUE(Must(stuck.answer.get()) == Contents(0));
  EXPECT_TRUE(Must(behind.answer.get()) == Contents(kFiles - 1));
}

class ScriptedWaiter final : public ColdReadQueue::Waiter {
 public:
  explicit ScriptedWaiter(std::function<void()> serve) : serve_(std::move(serve)) {}

  bool abandoned() const override { return false; }
  bool may_wake() const override { return false; }
  WakeCause cause() const override { return {}; }
  void Fail(const Error& error) override { ADD_FAILURE() << error.message; }

  std::optional<ColdRange> Serve(BlobFetcher& /*fetcher*/) override {
    serve_();
    return std::nullopt;
  }

 private:
  const std::function<void()> serve_;
};

class ScriptedJob final : public ColdReadQueue::IdleJob {
 public:
  explicit ScriptedJob(std::function<bool()> step) : step_(std::move(step)) {}

  bool Step(BlobFetcher& /*fetcher*/) override { return step_(); }

 private:
  const std::function<bool()> step_;
};

TEST_F(ColdReadQueueTest, AnIdleJobGetsOneTurnWhileAnotherBlobIsWaitedFor) {
  for (const Slot slot : {0U, 1U, 2U, 3U}) disks_.spins.at(slot) = true;  // Enough for one worker.
  Open();
  std::string order;
  std::promise<void> ended;
  const auto at = [](uint64_t blob, uint64_t mib) {
    return ColdRange{GroupId{0}, BlobId{blob}, {mib * kMiB, kMiB}};
  };
  const auto noting = [&](char name) {
    return std::make_shared<ScriptedWaiter>([&order, name] { order += name; });
  };
  const auto job = std::make_shared<ScriptedJob>([&, steps = 0]() mutable {
    order += '.';
    if (++steps < 20) return true;
    ended.set_value();
    return false;
  });
  ColdReadQueue& cold_reads = pool_->cold_reads();
  const auto first = std::make_shared<ScriptedWaiter>([&] {
    order += 'a';
    cold_reads.AddIdleJob(at(1, 0), job);
    cold_reads.Wait(at(1, 1), noting('a'));
    cold_reads.Wait(at(2, 0), noting('b'));
  });
  cold_reads.Wait(at(1, 0), first);
  ended.get_future().wait();
  pool_.reset();
  EXPECT_EQ(order, "a........ab............");
}

// Six disks at 1+1 serve six reads at once.
class ColdReadWorkersTest : public ColdReadQueueTest {
 protected:
  ColdReadWorkersTest() : ColdReadQueueTest({.data = 1, .parity = 1}) {}
};

TEST_F(ColdReadWorkersTest, OtherBlobsAreReadBesideOneThatIsStuck) {
  Open(2s);
  HangOnce();
  Parked stuck = Park(0);
  reading_.AwaitArrival();
  EXPECT_TRUE(Must(Park(kFiles - 1).answer.get()) == Contents(kFiles - 1));
  EXPECT_TRUE(Must(stuck.answer.get()) == Contents(0));
}

TEST_F(ColdReadWorkersTest, EveryReadOfABurstIsAnswered) {
  Open();
  for (int round = 0; round < 10; ++round) {
    pool_->store().EvictAll();
    std::vector<Parked> reads;
    for (size_t i = 0; i < 2 * kFiles; ++i) reads.push_back(Park(i * 7 % kFiles));
    for (size_t i = 0; i < reads.size(); ++i) {
      EXPECT_TRUE(Must(reads[i].answer.get()) == Contents(i * 7 % kFiles)) << i;
    }
  }
}

}  // namespace
}  // namespace archivefs
