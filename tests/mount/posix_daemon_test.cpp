// The daemon's command line and its life cycle.
#include <csignal>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

using PosixDaemonTest = MountTest;

TEST_F(PosixDaemonTest, WrongUsageExitsWith2AndSaysWhy) {
  Configure();
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "a configuration file and a mount point"},
      {"pool.toml mnt extra", "a configuration file and a mount point"},
      {"pool.toml mnt --frobnicate", "--frobnicate"},
      {"pool.toml mnt -o", "-o needs"},
      {"pool.toml mnt -o ro,nonsense", "'nonsense'"},
      {"absent.toml mnt", "absent.toml"},
      {"pool.toml absent", "cannot mount on absent"},
      {"pool.toml pool.toml", "must be a directory"},
      {"pool.toml d1", "d1"}};
  for (const auto& [arguments, reason] : cases) {
    const Exit exit = Shell("archivefs " + arguments);
    EXPECT_EQ(exit.code, 2) << arguments;
    EXPECT_THAT(exit.err, testing::HasSubstr(reason));
  }
  EXPECT_THAT(MustShell("archivefs --help"), testing::StartsWith("Usage: archivefs"));
  EXPECT_THAT(MustShell("archivefs --version"), testing::HasSubstr("(format 1)"));

  // This one is found only after the fork.
  const Exit no_pool = Shell("archivefs pool.toml mnt");
  EXPECT_EQ(no_pool.code, 1);
  EXPECT_THAT(no_pool.err, testing::HasSubstr("init"));
}

TEST_F(PosixDaemonTest, InTheBackgroundItReturnsOnceMountedAndTakesTheOptionsOfFstab) {
  Init();
  EXPECT_EQ(MustShell(kRefused + R"sh(
    cp pool.toml 'a, pool.toml'; mkdir other; ln -s mnt link
    output=$(archivefs -o rw,relatime,nofail,x-systemd.automount 'a, pool.toml' link/ -o nodev 2>&1)
    echo kept > mnt/file
    findmnt -no SOURCE,FSTYPE,VFS-OPTIONS mnt | tr -s ' '
    refused archivefs pool.toml other
    umount mnt
    archivefs pool.toml mnt -o ro
    refused touch mnt/new
    cat mnt/file
    umount mnt
    archivectl check > /dev/null)sh"),
            (root() / "a, pool.toml").string() + " fuse.archivefs rw,nodev,relatime\nkept\n");
}

TEST_F(PosixDaemonTest, SignalsCommitAndUnmountEvenWithFilesOpen) {
  Init();
  for (const int signal : {SIGTERM, SIGINT}) {
    Mount();
    const Descriptor file = OpenPath(mount() / "log", O_WRONLY | O_CREAT | O_APPEND);
    WriteAt(file, 0, "x");
    EXPECT_EQ(StopDaemon(signal).code, 0);
    EXPECT_FALSE(IsMounted());
    EXPECT_EQ(ErrnoAfter(write(file.get(), "y", 1)), ENOTCONN);
  }
  Mount();
  EXPECT_EQ(ReadWholeFile(mount() / "log"), "xx");
}

TEST_F(PosixDaemonTest, ADeadMountIsReplacedAndNotCovered) {
  Start();
  KillDaemon();
  Mount();
  Unmount();
  EXPECT_FALSE(IsMounted());
}

TEST_F(PosixDaemonTest, AfterALazyUnmountItLeavesTheNextMountAlone) {
  Start();
  const Descriptor busy = OpenPath(mount(), O_RDONLY);
  MustShell("umount -l mnt; mount -t tmpfs none mnt");
  EXPECT_EQ(StopDaemon(SIGTERM).code, 0);
  EXPECT_TRUE(IsMounted());
}

TEST_F(PosixDaemonTest, WhenIdleNoThreadWakes) {
  Start();
  MustShell("echo text > mnt/file; sync mnt/file");
  const std::string switches = fmt::format("grep -h ctxt /proc/{}/task/*/status", daemon_pid());
  EXPECT_TRUE(
      Eventually([&] { return Shell(switches).out == Shell("sleep 0.3; " + switches).out; }));
}

}  // namespace
}  // namespace archivefs
