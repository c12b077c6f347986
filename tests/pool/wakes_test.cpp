#include <sys/prctl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <thread>

#include "pool/runtime/process.h"
#include "read_ahead_rig.h"

namespace archivefs {
namespace {

// Gives this process another name for the length of a test.
class WakeBlameTest : public testing::Test {
 protected:
  WakeBlameTest() {
    prctl(PR_GET_NAME, name_.data());
    prctl(PR_SET_NAME, "tracker-miner-fs-3");
  }
  ~WakeBlameTest() override { prctl(PR_SET_NAME, name_.data()); }

  static Result<std::string> ReadOnAThread(TestPool& pool, InodeId file, uint64_t offset) {
    Result<std::string> bytes;
    std::jthread([&] {
      prctl(PR_SET_NAME, "worker");
      bytes = pool->reader().ReadNow({file, offset, kMiB, static_cast<uint32_t>(gettid()), 1234});
    }).join();
    return bytes;
  }

 private:
  std::array<char, 16> name_{};
};

TEST_F(WakeBlameTest, AWakeNamesTheProcessAndNotItsThread) {
  TestPool pool({.power_keys = "no_wake_programs = ['tracker', 'worker']"});
  const InodeId file = pool.Put("dir/file", "contents");
  pool.MakeCold();
  EXPECT_EQ(Must(ReadOnAThread(pool, file, 0)), "contents");
  const Wake wake = Must(pool.meta().Lock()->wakes.All()).back();
  EXPECT_EQ(wake.reason, "read");
  EXPECT_EQ(wake.pid, getpid());
  EXPECT_EQ(wake.program, "tracker-miner-f");
  EXPECT_EQ(wake.uid, 1234);
  EXPECT_EQ(wake.path, "/dir/file");
}

TEST_F(WakeBlameTest, AListedProgramIsServedOnlyWhereThatTakesNoWake) {
  TestPool pool({.power_keys = "no_wake_programs = ['tracker-miner-fs-3']"});
  const std::string bytes = RandomBytes(8 * kMiB, 1);
  const InodeId file = pool.Put("file", bytes);
  pool.MakeCold();
  EXPECT_EQ(ErrnoOf(ReadOnAThread(pool, file, 0)), EPERM);
  EXPECT_EQ(pool.spinning(), 0);

  Must(pool.Read(file, 0, 1));
  for (uint64_t at = 0; at < 6 * kMiB; at += kMiB) {
    EXPECT_TRUE(Must(ReadOnAThread(pool, file, at)) == bytes.substr(at, kMiB));
  }
  EXPECT_EQ(WhereIs(pool, "file").cold_bytes, 2 * kMiB) << "it started a read-ahead";

  Must(pool->spin().SleepNow({}));
  EXPECT_EQ(ErrnoOf(ReadOnAThread(pool, file, 5 * kMiB)), 0);
  EXPECT_EQ(ErrnoOf(ReadOnAThread(pool, file, 6 * kMiB)), EPERM);
  EXPECT_EQ(pool.spinning(), 0);
}

TEST(ProgramNameTest, MatchesAsFarAsTheKernelKeepsAName) {
  const std::vector<std::string> listed = {"/usr/bin/updatedb", "exactly-15-long", ""};
  EXPECT_TRUE(IsAmongPrograms("updatedb", listed));
  EXPECT_TRUE(IsAmongPrograms("exactly-15-long", listed));
  EXPECT_FALSE(IsAmongPrograms("exactly-15-lon", listed));
  EXPECT_FALSE(IsAmongPrograms("", listed));
}

}  // namespace
}  // namespace archivefs
