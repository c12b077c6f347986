// metrics, report, status --watch, notices and SMART, through the real programs.
#include <fmt/core.h>

#include <csignal>

#include "fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;

class CliMonitoringTest : public MountTest {
 protected:
  // Returns its path. It runs in root().
  std::string Script(const std::string& name, const std::string& body) const {
    WriteWholeFile(root() / name, "#!/bin/sh\ncd \"${0%/*}\"\n" + body + "\n");
    MustShell("chmod +x " + name);
    return (root() / name).string();
  }

  bool ComesToSay(const std::string& command, const std::string& text) const {
    return Eventually([&] { return Shell(command).out.find(text) != std::string::npos; });
  }
};

TEST_F(CliMonitoringTest, MonitoringWakesNothingMountedOrNot) {
  Start({.witness = true});
  MustShell("echo text > mnt/file; archivectl flush; archivectl sleep");
  const size_t spin_ups = SpinUps();
  const std::string all = "archivectl status; archivectl metrics; archivectl report r.html";
  EXPECT_THAT(MustShell(all), HasSubstr("\narchivefs_disk_power{"));
  Unmount();
  MustShell(all);
  EXPECT_EQ(SpinUps(), spin_ups);
}

TEST_F(CliMonitoringTest, StatusNoticesUnmountedDisksAndNeverPraisesTheParityOfLostData) {
  Configure({.witness = true});
  MustShell("for n in 1 2 3; do mkdir real$n; mount --bind real$n d$n; done; archivectl init");
  Mount();
  MustShell("head -c 1M /dev/urandom > mnt/file; archivectl flush; archivectl sleep");
  const size_t spin_ups = SpinUps();
  EXPECT_THAT(MustCtl({"status"}), testing::StartsWith("OK: the pool is healthy. 2 more disks"));
  MustShell("umount d1");
  EXPECT_EQ(CtlJson({"status"}, 3)["failures_survivable"], 1);
  EXPECT_THAT(MustCtl({"status"}, 3), Not(HasSubstr("everything is under parity")));
  Unmount();
  MustShell("umount d2 d3");
  const std::string text = MustCtl({"status"}, 4);
  EXPECT_THAT(text, testing::ContainsRegex("\nd3 +0 +unmounted "));
  EXPECT_THAT(text, Not(HasSubstr("everything is under parity")));
  EXPECT_EQ(SpinUps(), spin_ups);
}

TEST_F(CliMonitoringTest, StatusNoticesAMountWhoseDaemonHasDied) {
  Start();
  KillDaemon();
  EXPECT_THAT(MustCtl({"status"}, 3), HasSubstr("mount at " + mount().string() + " has died"));
  EXPECT_THAT(MustCtl({"metrics"}, 3), testing::ContainsRegex("\narchivefs_dead_mounts[^ ]* 1\n"));
  Mount();
  EXPECT_EQ(CtlJson({"status"})["dead_mounts"].size(), 0);
}

TEST_F(CliMonitoringTest, VerifyWhereAndTheHistoryTellOneStory) {
  Start();
  MustShell("head -c 1M /dev/urandom > mnt/file; archivectl flush");
  const std::string file = (mount() / "file").string();
  EXPECT_THAT(MustCtl({"verify", "mnt"}), testing::StartsWith("ok          " + file));
  MustShell("rm d1/archivefs/shards/*");
  EXPECT_THAT(MustCtl({"verify", file}, 3), testing::StartsWith("repaired    " + file));
  EXPECT_THAT(MustCtl({"where", file}), HasSubstr("Stored as 4+2"));
  EXPECT_THAT(MustCtl({"scrub", "--history"}),
              testing::ContainsRegex("clean\n.*problems: disk d1"));
  MustCtl({"scrub", "--history", "--all"}, 2);
  MustCtl({"verify", "mnt/absent"}, 2);
}

TEST_F(CliMonitoringTest, MetricsReplaceTheirFileInOneStepAndStayCleanWhenThePoolIsUnwell) {
  Start();
  MustShell("mkdir out; echo old > out/a.prom; ln out/a.prom held");
  EXPECT_EQ(MustShell("umask 022; archivectl metrics --output out/a.prom"), "");
  EXPECT_EQ(MustShell("cat held; ls -A out; stat -c %a out/a.prom"), "old\na.prom\n644\n");
  MustShell("archivectl sleep; mv d2 away; mkdir d2; echo text > mnt/file");
  MustCtl({"flush"}, 3);
  WriteWholeFile(root() / "printed", MustCtl({"metrics"}, 3));
  EXPECT_EQ(MustShell("sed -E '/^(# HELP |# TYPE )?archivefs_/d' printed"), "");
  EXPECT_EQ(MustCtl({"metrics", "--output", "out/a.prom"}, 3), "");
  EXPECT_THAT(ReadWholeFile(root() / "out/a.prom"), HasSubstr("state=\"degraded\"} 1\n"));
  EXPECT_THAT(CtlJson({"metrics"}, 3)["text"], HasSubstr("state=\"missing\"} 1\n"));
}

TEST_F(CliMonitoringTest, TheReportNamesFilesAndSoIsForItsOwnerOnly) {
  Start();
  MustShell(R"sh(
    name=$'mnt/<b>\e\xff'; head -c 1M /dev/urandom > "$name"
    archivectl flush; archivectl evict; archivectl sleep; cat "$name" > /dev/null
    umask 0; touch old.html; archivectl report old.html; archivectl report new.html --last 1h)sh");
  EXPECT_EQ(MustShell("stat -c %a old.html new.html"), "600\n600\n");
  EXPECT_THAT(ReadWholeFile(root() / "old.html"), HasSubstr(R"(/&#60;b&#62;\x1b\xff)"));
}

TEST_F(CliMonitoringTest, OnlyARegularFileIsReplacedAndAFailureLeavesNothing) {
  Init();
  MustShell("mkdir out; cd out; mkfifo pipe; ln -s ../pool.toml link; mkdir full");
  for (const char* name : {"out/pipe", "out/link", "out", ""}) MustCtl({"report", name}, 2);
  EXPECT_THAT(Ctl({"report", "absent/r.html"}).err, HasSubstr("cannot write absent/r.html"));
  EXPECT_THAT(Ctl({"report", "r.html", "--last", "7"}).err, HasSubstr("--last"));
  MustShell("mount -t tmpfs -o size=4k none out/full; echo old > out/full/a.prom");
  MustCtl({"metrics", "--output", "out/full/a.prom"}, 1);
  EXPECT_EQ(MustShell("ls -A out/full; cat out/full/a.prom"), "a.prom\nold\n");
}

TEST_F(CliMonitoringTest, WatchFollowsThePoolUntilCtrlC) {
  Start();
  const auto text = Spawn({"bash", "-c", "exec archivectl status --watch > text"});
  const auto json = Spawn({"bash", "-c", "exec archivectl status --watch --json > json"});
  const auto screen = Spawn({"env", "TERM=xterm", "script", "-qefc",
                             "echo $$ > pid; exec archivectl status --watch", "screen"});
  for (const char* file : {"text", "screen"}) {
    ASSERT_TRUE(ComesToSay(fmt::format("cat {}", file), "everything is under parity"));
  }
  WriteWholeFile(mount() / "file", "12345");
  ASSERT_TRUE(ComesToSay("cat text", "5 B not yet under parity"));
  ASSERT_TRUE(ComesToSay("cat screen", "5 B not yet under parity"));
  ASSERT_TRUE(ComesToSay("cat json", "\"unprotected_bytes\":5,"));
  text->Signal(SIGINT);
  json->Signal(SIGINT);
  MustShell("kill -INT $(cat pid)");
  for (Process* watch : {text.get(), json.get(), screen.get()}) EXPECT_EQ(watch->Wait().code, 0);
  EXPECT_THAT(ReadWholeFile(root() / "text"), Not(HasSubstr("\x1b")));
  EXPECT_EQ(nlohmann::json::parse(MustShell("head -1 json"))["health"], "ok");
  EXPECT_THAT(ReadWholeFile(root() / "screen"), HasSubstr("\x1b[?1049l"));
}

TEST_F(CliMonitoringTest, StatusShowsWorkThatIsRunning) {
  Start({.witness = true});
  WriteWholeFile(mount() / "file", RandomBytes(kMiB, 1));
  HoldSpinUps(true);
  const auto flush = Spawn({"archivectl", "flush"});
  EXPECT_TRUE(ComesToSay("archivectl status | grep ^Work", " (flush)"));
  HoldSpinUps(false);
  EXPECT_EQ(flush->Wait().code, 0);
  EXPECT_THAT(MustCtl({"status"}), Not(HasSubstr("Work")));
}

TEST_F(CliMonitoringTest, TheDaemonNotifiesAndLogsACommandThatFails) {
  const std::string notify = Script("notify", R"(echo "$1: $2" >> told; echo no mail >&2; exit 7)");
  Start({.extra_toml = fmt::format("[monitor]\nnotify = ['{}']", notify)});
  MustShell("mv d2 away; mkdir d2; echo text > mnt/file");
  MustCtl({"flush"}, 3);
  EXPECT_TRUE(ComesToSay("cat told", "disk_failed: disk d2 is missing"));
  EXPECT_TRUE(
      Eventually([&] { return DaemonLog().find("exited with 7: no mail") != std::string::npos; }));
}

TEST_F(CliMonitoringTest, CommandsThatHangHoldUpNeitherVerbsNorTheUnmount) {
  const std::string hang = Script("hang", "echo $$ >> hung; exec sleep 3600");
  Start({.extra_toml = fmt::format(
             "[monitor]\nlow_space = 1\nnotify = ['{0}']\nsmartctl = ['{0}', '{{name}}']", hang)});
  WriteWholeFile(mount() / "file", RandomBytes(kMiB, 1));
  MustCtl({"flush"});
  ASSERT_TRUE(ComesToSay("wc -l < hung", "2"));
  EXPECT_THAT(MustCtl({"status"}), HasSubstr("space is low"));
  Unmount();
  // An orphan stays as a zombie until somebody reaps it.
  EXPECT_TRUE(Eventually([&] {
    return Shell("for pid in $(cat hung); do cat /proc/$pid/cmdline || true; done").out.empty();
  }));
}

TEST_F(CliMonitoringTest, NoDiskIsStoppedUnderSmartctlAndSleepWaitsForIt) {
  const std::string smartctl =
      Script("slow", "echo $1 >> asked; until test -e go; do sleep 0.02; done");
  Start({.witness = true,
         .extra_toml = fmt::format("[monitor]\nsmartctl = ['{}', '{{name}}']", smartctl)});
  MustShell("echo text > mnt/file; archivectl flush");
  ASSERT_TRUE(ComesToSay("cat asked", "d"));
  const auto sleep = Spawn({"archivectl", "sleep"});
  ASSERT_TRUE(Eventually([&] { return SpinningDisks() == 1; }));
  MustShell("test -e power/spinning/$(cat asked); touch go");
  EXPECT_EQ(sleep->Wait().code, 0);
  EXPECT_EQ(SpinningDisks(), 0);
  EXPECT_EQ(MustShell("wc -l < asked"), "1\n");
}

TEST_F(CliMonitoringTest, SmartIsReadFromSpinningDisksAndShownWithItsAge) {
  const std::string smartctl = Script("fake-smartctl", R"(
    test -e "power/spinning/$1" || touch woke
    until test -e flushed; do sleep 0.02; done
    test "$1" = d3 && passed=false || passed=true
    echo "{\"smart_status\": {\"passed\": $passed}}")");
  Start({.witness = true,
         .extra_toml = fmt::format("[monitor]\nsmartctl = ['{}', '{{name}}']", smartctl)});
  MustShell("echo text > mnt/file; archivectl flush; touch flushed");
  ASSERT_TRUE(ComesToSay("archivectl status | grep -c ' ago .* ago '", "6"));
  const std::string text = MustCtl({"status"}, 3);
  EXPECT_THAT(text, HasSubstr("archivectl disk replace d3 NEW_PATH"));
  EXPECT_THAT(text, testing::ContainsRegex("\nd3 .* FAILING, [0-9]+ (s|min) ago "));
  MustShell("test ! -e woke");
}

}  // namespace
}  // namespace archivefs
