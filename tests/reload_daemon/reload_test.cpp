// Reloading through the two programs, on real mounts.
#include <gmock/gmock.h>

#include <csignal>
#include <set>

#include "../mount/fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class ReloadDaemonTest : public MountTest {
 protected:
  void Edit(const std::string& from, const std::string& to) const {
    std::string text = ReadWholeFile(config());
    WriteWholeFile(config(), text.replace(text.find(from), from.size(), to));
  }
  bool IsInForce() const { return CtlJson({"status"}).at("config").at("in_force"); }
  bool Logs(const std::string& text) const {
    return Eventually([&] { return DaemonLog().find(text) != std::string::npos; });
  }
  std::set<std::string> DoctorChecks() const {
    const nlohmann::json result = CtlJson({"doctor"}, 3);
    std::set<std::string> checks;
    for (const nlohmann::json& finding : result.at("findings")) {
      checks.insert(finding.at("check").get<std::string>());
    }
    return checks;
  }
};

TEST_F(ReloadDaemonTest, ListsWhatChangedAndWhatIsLeftToDo) {
  Init({.witness = true, .power_toml = "idle = '5h'"});
  EXPECT_THAT(MustCtl({"reload"}), HasSubstr("not mounted"));
  Mount();
  const size_t spin_ups = SpinUps();
  EXPECT_TRUE(IsInForce());
  Edit("'5h'", "'90s'");
  Edit("/d2'", "/moved'");
  EXPECT_THAT(MustCtl({"status"}), HasSubstr("in power.idle\n    Cure: archivectl reload"));
  const std::string output = MustCtl({"reload"});
  EXPECT_THAT(output, HasSubstr("power.idle: 5h -> 90s"));
  EXPECT_THAT(output, testing::ContainsRegex("disk.d2.path: .*moved\"\n.*remount"));
  EXPECT_FALSE(IsInForce());
  Edit("/moved'", "/d2'");
  EXPECT_TRUE(IsInForce());
  EXPECT_THAT(CtlJson({"reload"}).at("changed"), testing::IsEmpty());
  EXPECT_EQ(SpinUps(), spin_ups);
}

TEST_F(ReloadDaemonTest, SighupReloadsAndLogsAMistake) {
  Start({.power_toml = "idle = '5h'"});
  Edit("'5h'", "'soon'");
  kill(daemon_pid(), SIGHUP);
  EXPECT_TRUE(Logs("cannot reload"));
  Edit("'soon'", "'1m'");
  kill(daemon_pid(), SIGHUP);
  EXPECT_TRUE(Logs("power.idle is now 1m, and was 5h"));
  EXPECT_TRUE(IsInForce());
}

TEST_F(ReloadDaemonTest, VerbsReachTheDaemonWhateverHasBecomeOfTheFile) {
  Start();
  Edit("/cache1'", "/elsewhere'");
  EXPECT_THAT(MustCtl({"status"}), HasSubstr("archivectl cache add"));
  for (const char* damage : {"echo '[[[' > pool.toml", "rm pool.toml"}) {
    MustShell(damage);
    WriteWholeFile(mount() / "file", damage);
    MustCtl({"flush"});
    EXPECT_THAT(MustCtl({"status", "-c", "./mnt/../pool.toml"}), HasSubstr("correct the file"));
    EXPECT_EQ(Ctl({"reload"}).code, 2);
  }
  Unmount();
  EXPECT_EQ(Ctl({"status"}).code, 2);
}

TEST_F(ReloadDaemonTest, NewHooksAreUsedAndSpinningDisksAreStillStopped) {
  Start({.witness = true});
  WriteWholeFile(mount() / "file", "contents");
  MustCtl({"flush"});
  const size_t commands = PowerLog().size();
  Edit("down = [", "down = ['sh', '-c', 'touch \"$1.new\"; exec \"$0\" \"$@\"', ");
  MustCtl({"reload"});
  EXPECT_EQ(PowerLog().size(), commands);
  MustCtl({"sleep"});
  EXPECT_EQ(SpinningDisks(), 0U);
  MustShell("test -e power.new");
}

TEST_F(ReloadDaemonTest, ANotifyCommandThatIsAddedIsRun) {
  Start();
  Edit("[power]",
       fmt::format("[monitor]\nlow_space = 1\nnotify = ['touch', '{}/{{event}}']\n[power]",
                   root().string()));
  WriteWholeFile(mount() / "file", "contents");
  MustCtl({"reload"});
  EXPECT_TRUE(Eventually([&] { return Shell("test -e low_space").code == 0; }));
}

TEST_F(ReloadDaemonTest, DoctorJudgesWhatIsInUse) {
  Start();
  Edit("'emulated'", "'command'\nup = 'true'\ndown = 'true'");
  EXPECT_THAT(DoctorChecks(), testing::IsSupersetOf({"not-in-force", "no-power-control"}));
  MustCtl({"reload"});
  EXPECT_FALSE(DoctorChecks().contains("not-in-force"));

  Edit("/cache1'", "/cache1', '/dev/shm/no-such-cache'");
  EXPECT_TRUE(DoctorChecks().contains("unmirrored-cache"));
  Unmount();
  EXPECT_THAT(DoctorChecks(), testing::IsSupersetOf({"unused-cache", "unmirrored-cache"}));
}

// The shell's part of the unit's command, as systemd would run it.
TEST_F(ReloadDaemonTest, TheUnitReportsAMistakeButNotThePoolsHealth) {
  Start();
  const std::string reload =
      "sed -n 's/^ExecReload=//; T; s/[$][$]/$/g; s|/etc/archivefs/%i|pool|p' " SOURCE_DIR
      "/packaging/systemd/archivefs@.service | sh";
  WriteWholeFile(mount() / "file", "contents");
  MustCtl({"flush"});
  Edit("parity = 2", "parity = 3");
  Edit("data = 4", "data = 3");
  MustShell(reload);
  EXPECT_EQ(CtlJson({"status"}, 3).at("parity"), 3);
  Edit("data = 3", "data = ");
  EXPECT_EQ(Shell(reload).code, 1);
}

}  // namespace
}  // namespace archivefs
