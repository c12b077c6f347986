// Who gets at a pool, and when.
#include <fmt/core.h>

#include <csignal>

#include "fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class CliAccessTest : public MountTest {
 protected:
  // The start of a command that runs archivectl as a user without an account. It uses a copy, as
  // the build tree may be closed to others.
  std::string AsUser(int user) const {
    MustShell("cp -n $(command -v archivectl) .; chmod a+rx archivectl; chmod a+r pool.toml");
    return fmt::format("setpriv --reuid {0} --regid {0} --clear-groups ./archivectl ", user);
  }
};

TEST_F(CliAccessTest, ASecondDaemonIsRefused) {
  Start();
  const Exit second = Shell("mkdir other; archivefs pool.toml other");
  EXPECT_EQ(second.code, 1);
  EXPECT_THAT(second.err, HasSubstr("mounted at " + mount().string() + " already"));
  EXPECT_EQ(CtlJson({"status"})["mount_point"], mount().string());
}

TEST_F(CliAccessTest, MountsAndCommandsFollowAnUnmountAtOnce) {
  Init();
  MustShell(R"sh(
    for round in 1 2 3 4 5; do
      archivefs pool.toml mnt; echo $round > mnt/$round; umount mnt
      archivefs pool.toml mnt; echo $round >> mnt/$round; umount mnt
      archivectl where /$round
    done)sh");
  EXPECT_EQ(CtlJson({"where", "/"})["paths"][0]["logged_bytes"], 20);
}

TEST_F(CliAccessTest, ACommandWorksAfterACrash) {
  Start();
  MustShell("echo kept > mnt/file; sync mnt/file");
  KillDaemon();
  EXPECT_EQ(CtlJson({"flush"})["flushed_bytes"], 5);
}

TEST_F(CliAccessTest, CommandsOnAnUnmountedPoolTakeTurnsAndLeaveTheDisksAsleep) {
  Start({.witness = true});
  WriteWholeFile(mount() / "file", RandomBytes(kMiB, 1));
  Unmount();
  const size_t spin_ups = SpinUps();
  std::vector<std::unique_ptr<Process>> commands;
  for (const char* verb : {"flush", "status", "scrub", "flush", "compact", "check"}) {
    commands.push_back(Spawn({"archivectl", verb}));
  }
  for (const auto& command : commands) {
    const Exit exit = command->Wait();
    EXPECT_EQ(exit.code, 0) << exit;
  }
  EXPECT_GT(SpinUps(), spin_ups);
  EXPECT_EQ(SpinningDisks(), 0);
  EXPECT_EQ(CtlJson({"status"})["unprotected_bytes"], 0);
}

TEST_F(CliAccessTest, CtrlCEndsAVerbAndLeavesThePoolSound) {
  Start({.witness = true});
  for (const bool mounted : {true, false}) {
    MustCtl({"sleep"});
    WriteWholeFile(mount() / "file", RandomBytes(kMiB, mounted ? 1 : 2));
    if (!mounted) Unmount();
    const size_t spin_ups = SpinUps();
    HoldSpinUps(true);
    const auto flush = Spawn({"archivectl", "flush"});
    ASSERT_TRUE(Eventually([&] { return SpinUps() >= spin_ups + 6; }));
    flush->Signal(SIGINT);
    // On its own, archivectl stays to put the disks back to sleep.
    if (!mounted) HoldSpinUps(false);
    const Exit exit = flush->Wait();
    EXPECT_EQ(exit.code, 1);
    EXPECT_THAT(exit.err, testing::AnyOf(HasSubstr("interrupted"), HasSubstr("cancelled")));
    EXPECT_EQ(SpinningDisks(), mounted ? 6 : 0);
    HoldSpinUps(false);
    MustShell("archivectl flush; archivectl scrub --all");
  }
  Mount();
  MakeCold();
  EXPECT_TRUE(ReadWholeFile(mount() / "file") == RandomBytes(kMiB, 2));
}

TEST_F(CliAccessTest, AllThatIsStoredIsForTheOwnerOnly) {
  Configure({.cache_directories = 2});
  MustShell(
      "umask 0; archivectl init; archivefs pool.toml mnt\n"
      "echo cold > mnt/a; archivectl flush; echo logged > mnt/b; sync mnt/b");
  MustShell("test -S cache1/control.sock; test -S cache2/control.sock");
  EXPECT_EQ(MustShell("find cache? d?/* -perm /077"), "");
  MustShell("umount mnt; archivectl status");
}

TEST_F(CliAccessTest, AnotherUserLearnsNothingEvenIfTheSocketIsOpenedUp) {
  Start();
  WriteWholeFile(mount() / "secret", "text");
  MustShell("mkdir -m 777 open");
  for (const char* change : {"true", "chmod 755 cache1", "chmod 666 cache1/control.sock"}) {
    MustShell(change);
    for (const char* verb :
         {"where mnt", "wakes", "status --watch", "metrics", "report open/r.html", "flush"}) {
      const Exit exit = Shell(AsUser(54321) + verb);
      EXPECT_EQ(exit.code, 1) << change << "; " << verb;
      EXPECT_EQ(exit.out, "");
      EXPECT_THAT(exit.err, HasSubstr("owner or root"));
    }
  }
  EXPECT_EQ(MustShell("ls -A open"), "");
  EXPECT_EQ(CtlJson({"status"})["unprotected_bytes"], 4);
}

TEST_F(CliAccessTest, RootLeavesNoFilesOfItsOwnInAUsersPool) {
  Configure();
  MustShell("mkdir d7; chown -R 54321:54321 .");
  const std::string as_owner = AsUser(54321);
  MustShell(as_owner + "init; archivectl disk add d7; archivectl flush; archivectl scrub --all");
  EXPECT_EQ(MustShell("find cache1 d? pool.toml ! -uid 54321 -o ! -gid 54321"), "");
  EXPECT_THAT(MustShell(as_owner + "status"), HasSubstr("d7"));
}

}  // namespace
}  // namespace archivefs
