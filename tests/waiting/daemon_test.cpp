// The daemon when it is killed, cannot start threads, or has a disk that is slow to start or hangs.
#include <sys/mount.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <future>

#include "waiting_fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class KilledDaemonTest : public WaitingTest {
 protected:
  void KillAndExpectExit() {
    kill(daemon_pid(), SIGKILL);
    const bool exited = Eventually([&] { return DaemonStatus("Threads:") == 1; });
    EXPECT_TRUE(exited);
    if (!exited) umount2(mount().c_str(), MNT_FORCE);
    KillDaemon();
  }
};

// The guard is killed first, as it would be with the daemon's whole control group.
TEST_F(KilledDaemonTest, ExitsWithoutItsGuardWhileDropsWaitForAColdRead) {
  StartWithStuckDisks();
  const std::string guard = MustShell(fmt::format("cat /proc/{0}/task/{0}/children", daemon_pid()));
  MustSucceed(kill(std::stoi(guard), SIGKILL));
  const auto reader = Spawn({"cat", "mnt/cold"});
  AwaitSpinUp();
  ASSERT_TRUE(Ends(*Spawn({"archivectl", "evict"})));

  // Setting the mtime of a file that may be mapped waits for its pages. That can be killed too.
  const Descriptor mappable = OpenPath(mount() / "cold", O_RDWR);
  const auto touch = Spawn({"touch", "-c", "mnt/cold"});
  AwaitBlockedIn(SYS_utimensat, touch->pid());
  touch->Signal(SIGKILL);
  EXPECT_TRUE(Ends(*touch));

  KillAndExpectExit();
  EXPECT_EQ(reader->Wait().code, 1);
}

TEST_F(KilledDaemonTest, ExitsWhileTheKernelWritesBackAPageForIt) {
  StartWithStuckDisks();
  const Descriptor file = OpenPath(mount() / "warm", O_RDWR);
  const auto filler = FillLog();
  SharedMapping mapping(file, 4);
  mapping.Store(0, "hot");
  std::promise<pid_t> thread;
  auto seek = std::async(std::launch::async, [&] {
    thread.set_value(gettid());
    return lseek(file.get(), 0, SEEK_HOLE);
  });
  AwaitBlockedIn(SYS_lseek, thread.get_future().get());
  KillAndExpectExit();
  EXPECT_EQ(seek.get(), -1);
  EXPECT_EQ(filler->Wait().code, 1);
}

class ThreadLimitTest : public WaitingTest {
 protected:
  void SetUp() override {
#ifdef SANITIZED
    GTEST_SKIP() << "a sanitized program cannot run with a limit on its address space";
#endif
    WaitingTest::SetUp();
  }
};

// With stacks of 1 GiB, each GiB of address space allows one more thread.
TEST_F(ThreadLimitTest, WithTooFewThreadsMountingFailsAndWithJustEnoughAllWorks) {
  Init({.disks = 12, .group_size = 6, .cache_size = "8MiB"});
  MustShell("head -c 3M /dev/urandom > data");
  for (int threads = 0; !IsMounted(); ++threads) {
    ASSERT_LT(threads, 64);
    const Exit exit = Shell(fmt::format(
        "ulimit -s $((1 << 20)) -v $((({} << 20) + 900000)); archivefs pool.toml mnt", threads));
    if (exit.code == 0) break;
    ASSERT_EQ(exit.code, 1) << exit;
    EXPECT_THAT(exit.err, HasSubstr("cannot start a thread"));
  }
  MustShell(R"(
    for i in {1..8}; do cp data mnt/$i & done; wait
    for verb in flush evict sleep status; do sleep 0.1; archivectl $verb; done
    for i in {1..8}; do cmp data mnt/$i || touch differs & done; wait
    [[ ! -e differs ]]
    umount mnt
    (ulimit -s $((1 << 20)) -v 900000; archivectl check 2> errors) || [[ $? == 1 ]]
    grep "cannot start a thread" errors)");
}

using SickDiskTest = WaitingTest;

TEST_F(SickDiskTest, AReadWaitsForDisksThatAreNotReadyAndNoneIsCalledLost) {
  Init();
  MustShell(R"(sed -i "s|^method.*|method = 'command'\ndown = ['true']\n\
up = ['sh', '-c', 'echo >> $PWD/tries; test ! -e $PWD/not-ready']|" pool.toml)");
  Mount();
  MustShell(R"(echo cold > mnt/file; for verb in flush evict sleep; do archivectl $verb; done
               : > tries; touch not-ready)");
  const auto reader = Spawn({"cat", "mnt/file"});
  EXPECT_TRUE(Eventually(
      [&] { return ReadWholeFile(root() / "tries").size() >= 18 || reader->HasEnded(); }));
  EXPECT_EQ(CtlJson({"status"}).at("health"), "ok");
  MustShell("rm not-ready");
  EXPECT_EQ(reader->Wait().out, "cold\n");
}

TEST_F(SickDiskTest, AHungFileSystemHoldsUpNeitherSleepNorMountingNorAdvice) {
  Start({.witness = true});
  MustShell("echo text > mnt/file; archivectl flush");
  ASSERT_EQ(SpinningDisks(), 6);
  // A FUSE mount that nobody serves hangs every call, until its descriptor is closed.
  const Descriptor unserved = OpenPath("/dev/fuse", O_RDWR | O_CLOEXEC);
  const std::string options =
      fmt::format("fd={},rootmode=40000,user_id=0,group_id=0", unserved.get());
  MustSucceed(::mount("hung", disk(1).c_str(), "fuse", 0, options.c_str()));

  const auto sleep = Spawn({"archivectl", "sleep"});
  ASSERT_TRUE(Ends(*sleep));
  EXPECT_EQ(SpinningDisks(), 0) << sleep->Wait();
  Remount();
  for (const char* verb : {"status", "sleep", "doctor", "plan"}) {
    EXPECT_TRUE(Ends(*Spawn({"archivectl", verb}))) << verb;
  }
  // Only a pool that does not exist yet has its disks measured.
  MustShell("sed -e /^capacity/d -e s/cache1/no-pool/ pool.toml > unsized.toml");
  EXPECT_THAT(Ctl({"-c", "unsized.toml", "plan"}).err, HasSubstr("disk d1 at"));
}

}  // namespace
}  // namespace archivefs
