// Requests that wait for a disk which never starts.
#include <pthread.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <future>
#include <thread>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

class PosixWaitingTest : public MountTest {
 protected:
  // With a file named "cold" on the disks, and one named "warm" in the log.
  void StartWithStuckDisks() {
    Start({.cache_size = "8MiB", .witness = true});
    WriteWholeFile(mount() / "cold", "cold");
    MakeCold();
    MustCtl({"sleep"});
    WriteWholeFile(mount() / "warm", "warm");
    HoldSpinUps(true);
  }

  void AwaitSpinUp() {
    ASSERT_TRUE(Eventually([&] { return SpinningDisks() > 0; }));
  }

  // Sends a handled signal to `call` until it returns.
  static int Interrupted(const std::function<int()>& call) {
    struct sigaction action {};
    struct sigaction previous {};
    action.sa_handler = [](int) {};
    sigaction(SIGUSR1, &action, &previous);
    std::packaged_task<int()> task(call);
    std::future<int> result = task.get_future();
    std::thread thread(std::move(task));
    while (result.wait_for(20ms) != std::future_status::ready) {
      pthread_kill(thread.native_handle(), SIGUSR1);
    }
    thread.join();
    sigaction(SIGUSR1, &previous, nullptr);
    return result.get();
  }
};

TEST_F(PosixWaitingTest, AWaitingReadCanBeInterruptedAndTriedAgain) {
  StartWithStuckDisks();
  const Descriptor file = OpenPath(mount() / "cold", O_RDONLY | O_DIRECT);
  char byte = 0;
  EXPECT_EQ(Interrupted([&] { return ErrnoAfter(pread(file.get(), &byte, 1, 0)); }), EINTR);
  EXPECT_EQ(Shell(R"(timeout 0.2 cat "$MNT/cold")").code, 124);
  HoldSpinUps(false);
  EXPECT_EQ(ReadAt(file, 0, 100), "cold");
  EXPECT_EQ(ReadWholeFile(mount() / "cold"), "cold");
}

TEST_F(PosixWaitingTest, WritersToAFullLogHoldUpNobodyElseAndLoseNothing) {
  StartWithStuckDisks();
  const std::string data = RandomBytes(300'001, 4);
  WriteWholeFile(root() / "data", data);
  const Descriptor filler = OpenPath(mount() / "filler", O_WRONLY | O_CREAT);
  const auto fill_log = [&] {
    while (write(filler.get(), data.data(), data.size()) > 0) continue;
    return errno;
  };
  EXPECT_EQ(Interrupted(fill_log), EINTR);

  // More writers than the daemon has threads for requests.
  const auto writers = Spawn({"bash", "-c", R"(
    for i in {1..48}; do dd if=data of="$MNT/w$i" bs=1M status=none || echo failed & done; wait)"});
  EXPECT_TRUE(Eventually([&] { return MustShell(R"(ls "$MNT" | wc -l)") == "51\n"; }));
  EXPECT_EQ(ReadAt(OpenPath(mount() / "warm", O_RDONLY | O_DIRECT), 0, 100), "warm");
  EXPECT_FALSE(writers->HasEnded());

  HoldSpinUps(false);
  const Exit exit = writers->Wait();
  EXPECT_EQ(exit.out + exit.err, "");
  MustShell(R"(for i in {1..48}; do cmp data "$MNT/w$i"; done)");
}

TEST_F(PosixWaitingTest, SigtermEndsTheDaemonWhileReadsAndWritesWait) {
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
