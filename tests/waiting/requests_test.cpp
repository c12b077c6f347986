// Requests that wait for a disk which does not start.
#include <pthread.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <future>
#include <thread>

#include "waiting_fixture.h"

namespace archivefs {
namespace {

class WaitingRequestTest : public WaitingTest {
 protected:
  // Keeps sending a handled signal to `call`, and lets the disks start some time after they have
  // been asked to. Returns what `call` does.
  ssize_t RunUnderSignals(const std::function<ssize_t()>& call) {
    struct sigaction action {};
    struct sigaction previous {};
    action.sa_handler = [](int) {};
    sigaction(SIGUSR1, &action, &previous);
    std::packaged_task<ssize_t()> task(call);
    std::future<ssize_t> result = task.get_future();
    std::thread thread(std::move(task));
    for (int signals = 0; result.wait_for(20ms) != std::future_status::ready;) {
      pthread_kill(thread.native_handle(), SIGUSR1);
      if (SpinningDisks() > 0 && ++signals == 25) HoldSpinUps(false);
    }
    thread.join();
    sigaction(SIGUSR1, &previous, nullptr);
    return result.get();
  }

  void ExpectOthersAreServed() {
    const auto others = Spawn({"bash", "-ec", "ls -l mnt; df mnt; mkdir mnt/new; cat mnt/warm"});
    ASSERT_TRUE(Ends(*others));
    EXPECT_THAT(others->Wait().out, testing::EndsWith("\nwarm"));
  }
};

TEST_F(WaitingRequestTest, AHandledSignalDoesNotFailARead) {
  StartWithStuckDisks();
  const Descriptor file = OpenPath(mount() / "cold", O_RDONLY | O_DIRECT);
  char byte = 0;
  EXPECT_EQ(RunUnderSignals([&] { return pread(file.get(), &byte, 1, 0); }), 1);
  EXPECT_EQ(byte, 'c');
}

TEST_F(WaitingRequestTest, AHandledSignalDoesNotFailOrShortenAWrite) {
  StartWithStuckDisks();
  const std::string data = RandomBytes(12 * kMiB, 4);
  const Descriptor file = OpenPath(mount() / "new", O_WRONLY | O_CREAT);
  EXPECT_EQ(RunUnderSignals([&] { return write(file.get(), data.data(), data.size()); }),
            data.size());
  EXPECT_TRUE(ReadWholeFile(mount() / "new") == data);
}

// dd handles SIGUSR1. The kernel tells the daemon of that signal, and of none after it.
TEST_F(WaitingRequestTest, AFatalSignalEndsAWaitEvenAfterAHandledOne) {
  StartWithStuckDisks();
  const auto filler = FillLog();
  for (const int signal : {SIGKILL, SIGTERM, SIGQUIT}) {
    const auto writer = Spawn({"prlimit", "--core=0", "dd", "if=/dev/zero", "of=mnt/new", "bs=1M"});
    const auto reader =
        Spawn({"prlimit", "--core=0", "dd", "if=mnt/cold", "iflag=direct", "of=/dev/null"});
    for (const auto& [process, call] :
         {std::pair(writer.get(), SYS_write), std::pair(reader.get(), SYS_read)}) {
      AwaitBlockedIn(call, process->pid());
      process->Signal(SIGUSR1);
      AwaitBlockedIn(call, process->pid());
      process->Signal(signal);
      ASSERT_TRUE(Ends(*process));
      EXPECT_EQ(process->Wait().code, 128 + signal);
    }
  }
  filler->Signal(SIGKILL);
  EXPECT_TRUE(Ends(*filler));
  HoldSpinUps(false);
  EXPECT_EQ(ReadWholeFile(mount() / "cold"), "cold");
}

TEST_F(WaitingRequestTest, ManyWritersHoldUpNobodyTakeNoThreadsAndLoseNothing) {
  constexpr size_t kWriters = 120;
  StartWithStuckDisks();
  WriteWholeFile(root() / "data", RandomBytes(kMiB, 4));
  const auto filler = FillLog();
  std::vector<std::unique_ptr<Process>> writers;
  for (size_t i = 0; i < kWriters; ++i) {
    writers.push_back(Spawn({"dd", "if=data", fmt::format("of=mnt/w{}", i), "bs=1M"}));
  }
  ASSERT_NO_FATAL_FAILURE(AwaitBlockedIn(SYS_write, writers.back()->pid()));
  ExpectOthersAreServed();
  EXPECT_LT(DaemonStatus("Threads:"), 90);

  // All but each tenth are killed.
  for (size_t i = 0; i < kWriters; ++i) writers[i]->Signal(i % 10 == 0 ? 0 : SIGKILL);
  for (size_t i = 0; i < kWriters; ++i) ASSERT_TRUE(i % 10 == 0 || Ends(*writers[i]));
  HoldSpinUps(false);
  for (size_t i = 0; i < kWriters; i += 10) {
    EXPECT_EQ(writers[i]->Wait().code, 0);
    MustShell(fmt::format("cmp data mnt/w{}", i));
  }
}

TEST_F(WaitingRequestTest, WritesGetRoomInOrderOfArrival) {
  StartWithStuckDisks();
  const auto filler = FillLog();
  std::vector<std::unique_ptr<Process>> writers;
  for (const char* size : {"900000", "500000", "1"}) {
    writers.push_back(Spawn({"dd", "if=/dev/zero", fmt::format("of=mnt/w{}", size),
                             fmt::format("bs={}", size), "count=1"}));
    AwaitBlockedIn(SYS_write, writers.back()->pid());
  }
  HoldSpinUps(false);
  for (const auto& writer : writers) EXPECT_EQ(writer->Wait().code, 0);
  EXPECT_EQ(MustShell("cd mnt; ls -tr w[0-9]*"), "w900000\nw500000\nw1\n");
}

TEST_F(WaitingRequestTest, WriteBackOfAMappingHoldsUpNobodyAndLosesNothing) {
  StartWithStuckDisks();
  const std::string data = RandomBytes(12 * kMiB, 4);
  const Descriptor file = OpenPath(mount() / "mapped", O_RDWR | O_CREAT);
  MustSucceed(ftruncate(file.get(), static_cast<off_t>(data.size())));
  SharedMapping mapping(file, data.size());
  auto synced = std::async(std::launch::async, [&] {
    mapping.Store(0, data);
    mapping.Sync();
  });
  AwaitSpinUp();
  ExpectOthersAreServed();
  HoldSpinUps(false);
  synced.get();
  const Descriptor uncached = OpenPath(mount() / "mapped", O_RDONLY | O_DIRECT);
  EXPECT_TRUE(ReadAt(uncached, 0, data.size()) == data);
}

// If each write began its wait only when it reached the head of the queue, the last would not end
// within the limit of Eventually.
TEST_F(WaitingRequestTest, WhenTheLogCannotDrainTheWholeQueueFailsTogether) {
  Start({.cache_size = "8MiB", .pool_toml = "max_wait = '2s'"});
  const auto writers = Spawn({"bash", "-c", R"(
    archivectl sleep; rm -r d?/archivefs
    for i in {1..150}; do dd if=/dev/zero of=mnt/w$i bs=256k count=40 & done; wait)"});
  ASSERT_TRUE(Ends(*writers));
  EXPECT_THAT(writers->Wait().err, testing::HasSubstr("error writing"));
}

TEST_F(WaitingRequestTest, SigtermEndsTheDaemonWhileReadsAndWritesWait) {
  StartWithStuckDisks();
  const auto reader = Spawn({"cat", (mount() / "cold").string()});
  AwaitSpinUp();
  const auto writer = Spawn({"dd", "if=/dev/zero", "of=mnt/endless", "bs=1000000"});
  EXPECT_TRUE(Eventually(
      [&] { return CtlJson({"status"}).at("unprotected_bytes").get<uint64_t>() > 4 * kMiB; }));

  const Exit daemon = StopDaemon(SIGTERM);
  EXPECT_EQ(daemon.code, 0) << daemon;
  EXPECT_FALSE(IsMounted());
  EXPECT_EQ(reader->Wait().code, 1);
  EXPECT_EQ(writer->Wait().code, 1);
  EXPECT_EQ(MustShell("ls power/starting | wc -l"), "6\n") << "it waited for the disks";

  HoldSpinUps(false);
  Mount();
  EXPECT_EQ(ReadWholeFile(mount() / "warm"), "warm");
  EXPECT_GT(StatOf(mount() / "endless").st_size, 0);
}

}  // namespace
}  // namespace archivefs
