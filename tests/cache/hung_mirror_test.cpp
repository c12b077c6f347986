// A mirror that hangs or crawls.
#include <atomic>
#include <map>
#include <thread>

#include "helpers.h"
#include "support/fake_clock.h"
#include "support/hanging_executor.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

constexpr Duration kMirrorPatience = 10s;
constexpr Duration kMirrorTimeout = 60s;

// A FakeClock that runs an action after each wait that takes time. No wait lasts over a second.
class ScriptedClock final : public Clock {
 public:
  Instant Now() override { return time.Now(); }
  Timestamp WallTime() override { return time.WallTime(); }
  bool WaitUntil(std::condition_variable_any& signal, std::unique_lock<std::mutex>& lock,
                 Instant deadline, const std::stop_token& stop,
                 const std::function<bool()>& ready) override {
    deadline = std::min(deadline, Now() + 1s);
    if (time.WaitUntil(signal, lock, deadline, stop, ready) || !after_wait) return ready();
    lock.unlock();
    after_wait();
    lock.lock();
    return ready();
  }

  FakeClock time;
  std::function<void()> after_wait;
};

// The directories "/a" and "/b" each hold "db" and "wal".
class HungMirrorTest : public testing::Test {
 protected:
  using Op = FakeEnv::Op;

  struct Stall {
    std::optional<Op> only;
    Duration delay{};  // Zero means for ever.
    int calls_before = 0;
  };

  HungMirrorTest() {
    Must(Mirror::Format(env_, directories_, kTestPool));
    env_.SetFault([this](Op op, const Path& path) { return MeetStalls(op, path); });
    Reload();
    Must(PutFile(*mirror_, "db", "old"));
    Must(PutFile(*mirror_, "wal", "old"));
  }

  std::optional<Error> MeetStalls(Op op, const Path& path) {
    for (auto& [prefix, stall] : stalls_) {
      if (!path.string().starts_with(prefix) || op != stall.only.value_or(op)) continue;
      if (stall.calls_before-- > 0) continue;
      if (stall.delay == Duration::zero()) throw HangingExecutor::Hang();
      clock_.time.Advance(stall.delay);
    }
    return std::nullopt;
  }

  Result<std::unique_ptr<Mirror>> Load(const std::vector<Path>& directories) {
    Mirror::Options options = PoolLikeOptions();
    options.score = [](File& file) { return file.Size().value_or(0); };
    options.on_failure = [this] { ++failures_; };
    options.deadlines = {&clock_, &executor_, kMirrorTimeout};
    return Mirror::Load(env_, directories, options);
  }

  void Reload() {
    mirror_.reset();
    mirror_ = Must(Load(directories_));
  }

  void EndStalls() {
    stalls_.clear();
    executor_.Resume();
  }

  // Keeps the stalls, but ends the process, and with it the calls that hang.
  void Crash() {
    env_.CutPowerAfter(1);
    mirror_.reset();
    executor_.Forget();
    env_.PowerCut(FakeEnv::Unsynced::kDropped);
  }

  Duration TimeOf(const std::function<void()>& work) {
    const Instant start = clock_.Now();
    work();
    return clock_.Now() - start;
  }

  std::string Problem(size_t member) const { return mirror_->Directories().at(member).problem; }

  void UseEveryCall() {
    Must(mirror_->Probe());
    Must(mirror_->MakeDirectory("blobs"));
    Must(ReplaceFile(*mirror_, "db", "new"));
    Must(Must(mirror_->Open("blobs/x", OpenMode::kCreate))->Allocate(10));
    Must(Must(mirror_->Open("blobs/x", OpenMode::kReadWrite))->Truncate(5));
    EXPECT_EQ(Must(mirror_->Stat("blobs/x")).size, 5U);
    EXPECT_THAT(Must(mirror_->List("blobs")), testing::ElementsAre("x"));
    Must(mirror_->Remove("blobs/x"));
    Must(mirror_->Space("."));
    Must(mirror_->Lock("other"));
    EXPECT_EQ(Contents(*mirror_, "db"), "new");
  }

  FakeEnv env_;
  ScriptedClock clock_;
  HangingExecutor executor_;
  std::vector<Path> directories_ = {"/a", "/b"};
  std::map<std::string, Stall> stalls_;  // By the start of a path.
  int failures_ = 0;
  std::unique_ptr<Mirror> mirror_;
};

TEST_F(HungMirrorTest, IsDroppedSoonWhicheverCallHangs) {
  for (const size_t member : {0U, 1U}) {
    for (int op = 0; op <= static_cast<int>(Op::kLock); ++op) {
      SCOPED_TRACE(fmt::format("member {}, call {}", member, op));
      failures_ = 0;
      stalls_[directories_[member].string()] = {static_cast<Op>(op)};
      EXPECT_LT(TimeOf([&] { UseEveryCall(); }), kMirrorPatience + 2s);
      EXPECT_EQ(Health(*mirror_), member == 0 ? "-+" : "+-");
      EXPECT_THAT(Problem(member), HasSubstr("hung"));
      EXPECT_EQ(failures_, 1);
      EXPECT_EQ(TimeOf([&] { UseEveryCall(); }), 0s);
      EXPECT_EQ(executor_.hung(), 1U);
      EndStalls();
      Reload();
      ASSERT_EQ(Health(*mirror_), "++");
    }
  }
}

TEST_F(HungMirrorTest, ReadsTurnToTheOtherCopyAtOnce) {
  const auto file = Must(mirror_->Open("db", OpenMode::kRead));
  stalls_["/a/db"] = {Op::kRead};
  const auto read_often = [&] {
    for (int i = 0; i < 100; ++i) {
      std::string bytes(3, '\0');
      Must(file->ReadExactly(0, AsMutableBytes(bytes)));
      EXPECT_EQ(bytes, "old");
    }
  };
  EXPECT_LT(TimeOf(read_often), 100ms);
  EXPECT_EQ(executor_.hung(), 1U);
  EXPECT_EQ(Health(*mirror_), "++");

  clock_.time.Advance(kMirrorTimeout);
  Must(mirror_->Probe());
  EXPECT_THAT(Problem(0), HasSubstr("hung"));
}

TEST_F(HungMirrorTest, AReadOfOneCopyHasADeadlineToo) {
  const auto file = Must(mirror_->Open("db", OpenMode::kRead));
  stalls_["/b/db"] = {Op::kRead};
  std::string bytes(3, '\0');
  Must(file->ReadCopy(1, 0, AsMutableBytes(bytes)));
  EXPECT_EQ(bytes, "old");
  EXPECT_EQ(Health(*mirror_), "+-");
}

TEST_F(HungMirrorTest, ALateReadLeavesTheCallersMemoryAlone) {
  const auto file = Must(mirror_->Open("db", OpenMode::kRead));
  stalls_["/a/db"] = {Op::kRead};
  std::string bytes(3, '\0');
  Must(file->ReadExactly(0, AsMutableBytes(bytes)));
  bytes = "own";
  EndStalls();
  EXPECT_EQ(bytes, "own");
  clock_.time.Advance(kMirrorTimeout);
  Must(mirror_->Probe());
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(HungMirrorTest, OneThatCrawlsIsDroppedAsSlow) {
  for (const Stall& stall : {Stall{Op::kWrite, 200ms}, Stall{Op::kSync, 9s}, Stall{{}, 100ms}}) {
    stalls_["/b"] = stall;
    const Duration time = TimeOf([&] {
      for (int i = 0; i < 1000; ++i) Must(PutFile(*mirror_, "db", "new"));
    });
    EXPECT_LT(time, 5 * kMirrorPatience);
    EXPECT_THAT(Problem(1), HasSubstr("slow"));
    EndStalls();
    Reload();
  }
}

TEST_F(HungMirrorTest, OneWhoseSyncsTakeSomeSecondsLongerIsKept) {
  stalls_["/b/db"] = {Op::kSync, 4s};
  stalls_["/b"] = {{}, 10ms};
  for (int i = 0; i < 200; ++i) Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "++");

  stalls_ = {{"/b", {Op::kSync}}};
  clock_.after_wait = [&, end = clock_.Now() + 8s] {
    if (clock_.Now() >= end) EndStalls();
  };
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(HungMirrorTest, NoneIsDroppedWhileAllHang) {
  stalls_["/"] = {Op::kSync};
  clock_.after_wait = [&, end = clock_.Now() + 10 * kMirrorTimeout] {
    if (clock_.Now() >= end) EndStalls();
  };
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(HungMirrorTest, NoneIsDroppedBecauseTheMachinePaused) {
  stalls_["/b"] = {Op::kWrite};
  int waits = 0;
  clock_.after_wait = [&] {
    if (++waits == 2) clock_.time.Advance(1h);
    if (waits == 3) EndStalls();
  };
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(HungMirrorTest, IsWaitedForIfItsPeerHasFailed) {
  bool hangs = true;
  env_.SetFault([&](Op op, const Path& path) {
    if (hangs && op == Op::kSync && path == "/a/db") throw HangingExecutor::Hang();
    return FailUnder("/b", Op::kSync)(op, path);
  });
  clock_.after_wait = [&, end = clock_.Now() + 10 * kMirrorTimeout] {
    hangs = clock_.Now() < end;
    executor_.Resume();
  };
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "+-");
  env_.SetFault(nullptr);
}

// A Hang that no executor catches shows that the caller's own thread made the call.
TEST_F(HungMirrorTest, TheLastDirectoryIsCalledDirectly) {
  env_.RemoveTree("/b");
  Must(mirror_->Probe());
  stalls_["/a"] = {Op::kWrite, 10 * kMirrorTimeout};
  for (int i = 0; i < 5; ++i) Must(PutFile(*mirror_, "db", "new"));
  stalls_["/a"] = {Op::kWrite};
  EXPECT_THROW(static_cast<void>(PutFile(*mirror_, "db", "new")), HangingExecutor::Hang);
  stalls_.clear();
  directories_ = {"/a"};
  Reload();
  stalls_["/a"] = {Op::kStat};
  EXPECT_THROW(static_cast<void>(mirror_->Stat("db")), HangingExecutor::Hang);
}

TEST_F(HungMirrorTest, ALateWriteNeverMakesItPassForCurrent) {
  stalls_["/a"] = {Op::kWrite};
  Must(PutFile(*mirror_, "wal", "a long log that was given up"));
  Must(PutFile(*mirror_, "wal", "new"));
  EndStalls();
  mirror_.reset();
  EXPECT_EQ(Contents(env_, "/a/wal"), "a long log that was given up");
  EXPECT_FALSE(Load({"/a", "/absent"}));
  Reload();
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_EQ(Contents(env_, "/a/wal"), "new");
}

TEST_F(HungMirrorTest, IsNotRefilledWhileAWriteOfTheLastProcessMayLand) {
  stalls_["/a"] = {Op::kWrite};
  Must(PutFile(*mirror_, "db", "mid"));
  Must(PutFile(*mirror_, "db", "new"));
  stalls_.clear();
  Reload();
  EXPECT_EQ(Health(*mirror_), "-+");
  EXPECT_THAT(Problem(0), HasSubstr("hung"));
  EXPECT_TRUE(FailsWith(Load(directories_), Code::kBusy));
  EndStalls();
  Reload();
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_EQ(Contents(env_, "/a/db"), "new");
}

TEST_F(HungMirrorTest, ALateLabelNeverMakesItPassForCurrent) {
  mirror_.reset();
  directories_ = {"/a", "/b", "/c"};
  Mirror::Options adopting = PoolLikeOptions(true);
  Must(Mirror::Load(env_, directories_, adopting));
  Reload();
  stalls_ = {{"/c", {Op::kWrite}}, {"/a/label", {Op::kRename}}};
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "-+-");
  stalls_.erase("/a/label");
  executor_.Resume();
  Crash();
  stalls_.clear();
  EXPECT_FALSE(Load({"/a", "/c"}));
  Reload();
  EXPECT_EQ(Health(*mirror_), "+++");
  for (const Path& directory : directories_) EXPECT_EQ(Contents(env_, directory / "db"), "new");
}

// The copies of "wal" differ, so that Load has to copy one over the other.
TEST_F(HungMirrorTest, LoadGoesOnWhicheverOfItsCallsHangs) {
  for (const Path& longer : {Path("/a"), Path("/b")}) {
    for (const size_t member : {0U, 1U}) {
      for (int calls = 0;; ++calls) {
        SCOPED_TRACE(fmt::format("{} is longer, {} hangs at {}", longer.string(), member, calls));
        mirror_.reset();
        Must(PutFile(env_, "/a/wal", "old"));
        Must(PutFile(env_, "/b/wal", "old"));
        Must(PutFile(env_, longer / "wal", "older"));
        stalls_[directories_[member].string()] = {.calls_before = calls};
        EXPECT_LT(TimeOf([&] { Reload(); }), kMirrorTimeout + 2s);
        const bool has_hung = executor_.hung() > 0;
        if (has_hung) {
          EXPECT_THAT(Problem(member), HasSubstr("hung"));
          Must(PutFile(*mirror_, "wal", "new"));
        }
        EndStalls();
        if (!has_hung) break;
        Reload();
        ASSERT_EQ(Health(*mirror_), "++");
        ASSERT_EQ(Contents(env_, directories_[member] / "wal"), "new");
      }
    }
  }
}

TEST_F(HungMirrorTest, LoadWaitsOnlyBrieflyForOneThatIsOutOfDate) {
  stalls_["/a"] = {};
  Must(PutFile(*mirror_, "db", "new"));
  Crash();
  EXPECT_LT(TimeOf([&] { Reload(); }), 3s);
  EXPECT_THAT(Problem(0), HasSubstr("hung"));
}

TEST_F(HungMirrorTest, ARefillThatHangsAtAnyCallIsGivenUp) {
  for (int calls = 0;; ++calls) {
    SCOPED_TRACE(calls);
    mirror_.reset();
    const std::string contents = std::to_string(calls);
    Must(PutFile(*Must(Load({"/b"})), "db", contents));
    stalls_["/a"] = {.calls_before = calls};
    Reload();
    const bool has_hung = executor_.hung() > 0;
    EXPECT_EQ(Health(*mirror_), has_hung ? "-+" : "++");
    if (!has_hung) break;
    Must(PutFile(*mirror_, "db", contents + " and more"));
    EndStalls();
    Reload();
    ASSERT_EQ(Health(*mirror_), "++");
    ASSERT_EQ(Contents(env_, "/a/db"), contents + " and more");
  }
}

TEST_F(HungMirrorTest, ARefillThatCrawlsIsGivenUp) {
  mirror_.reset();
  Must(PutFile(*Must(Load({"/b"})), "db", std::string(16 * kMiB, 'x')));
  // Each write hangs for a second, and then lands.
  stalls_["/a/db"] = {Op::kWrite};
  clock_.after_wait = [&, due = clock_.Now() + 1s]() mutable {
    if (clock_.Now() < due) return;
    due += 1s;
    stalls_["/a/db"].calls_before = 1;
    executor_.Resume();
  };
  EXPECT_LT(TimeOf([&] { Reload(); }), 2 * kMirrorPatience);
  EXPECT_THAT(Problem(0), HasSubstr("slow"));
}

TEST(HungMirrorThreads, OnlyTheCallsInProgressGetStuck) {
  constexpr int kWriters = 8;
  FakeEnv env;
  const std::vector<Path> directories = {"/a", "/b"};
  Must(Mirror::Format(env, directories, kTestPool));
  std::atomic<bool> hangs = true;
  std::atomic<int> stuck = 0;
  ThreadPool threads(1000);
  Mirror::Options options = PoolLikeOptions();
  options.deadlines = {.executor = &threads, .timeout = 2s};
  auto mirror = Must(Mirror::Load(env, directories, options));
  env.SetFault([&](FakeEnv::Op /*op*/, const Path& path) -> std::optional<Error> {
    if (!path.string().starts_with("/a")) return std::nullopt;
    ++stuck;
    hangs.wait(true);
    return std::nullopt;
  });
  {
    std::vector<std::jthread> writers;
    writers.reserve(kWriters);
    for (int i = 0; i < kWriters; ++i) {
      writers.emplace_back([&, i] {
        for (int n = 0; n < 50; ++n) EXPECT_TRUE(PutFile(*mirror, std::to_string(i), "bytes"));
      });
    }
  }
  EXPECT_EQ(Health(*mirror), "-+");
  mirror.reset();
  EXPECT_LE(stuck, kWriters);
  hangs = false;
  hangs.notify_all();
}

}  // namespace
}  // namespace archivefs
