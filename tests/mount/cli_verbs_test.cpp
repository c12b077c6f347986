// What each verb prints, and its exit code, on pools that are well and unwell.
#include <fmt/core.h>

#include <algorithm>

#include "fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class CliVerbsTest : public MountTest {
 protected:
  void StartWithColdFile(const PoolOptions& options = {}) {
    Start(options);
    WriteWholeFile(mount() / "file", contents_);
    MustShell("archivectl flush; archivectl evict; archivectl sleep");
  }

  // Leaves an empty directory, as a disk that is not mounted does.
  void Unplug(const std::string& name) { MustShell("mv " + name + "{,.away}; mkdir " + name); }

  std::string OnTerminal(const std::string& command) const {
    return MustShell("TERM=xterm script -qec '" + command + "' /dev/null");
  }

  void ExpectFileIntact() {
    MustCtl({"evict"});
    EXPECT_TRUE(ReadWholeFile(mount() / "file") == contents_);
  }

  const std::string contents_ = RandomBytes(3 * kMiB, 1);
};

TEST_F(CliVerbsTest, StatusAndWhereFollowAFileFromTheLogToTheDisks) {
  Start();
  WriteWholeFile(mount() / "file", contents_);
  const auto where = [&] { return CtlJson({"where", "mnt/file"})["paths"][0]; };
  EXPECT_EQ(CtlJson({"status"})["unprotected_bytes"], contents_.size());
  EXPECT_THAT(MustCtl({"status"}), HasSubstr("3.0 MiB not yet under parity"));
  EXPECT_EQ(where()["logged_bytes"], contents_.size());

  EXPECT_EQ(CtlJson({"flush"})["flushed_bytes"], contents_.size());
  EXPECT_EQ(CtlJson({"status"})["disks"][0]["power"], "active");
  EXPECT_EQ(CtlJson({"sleep"})["asleep"], 6);
  EXPECT_EQ(where()["cached_bytes"], contents_.size());
  EXPECT_THAT(MustCtl({"where", "mnt/file"}), HasSubstr("wakes nothing"));

  EXPECT_GE(CtlJson({"evict", "mnt/file"})["evicted_bytes"], contents_.size());
  EXPECT_EQ(where()["cold_bytes"], contents_.size());
  EXPECT_THAT(MustCtl({"where", "mnt/file"}), HasSubstr("wakes d1 d2 d3 d4 d5 d6"));

  const nlohmann::json status = CtlJson({"status"});
  EXPECT_EQ(status["health"], "ok");
  EXPECT_EQ(status["unprotected_bytes"], 0);
  const nlohmann::json& disk = status["disks"].at(5);
  EXPECT_EQ(disk.at("name"), "d6");
  EXPECT_EQ(disk.at("group"), 0);
  EXPECT_EQ(disk.at("health"), "ok");
  EXPECT_EQ(disk.at("power"), "standby");
  EXPECT_EQ(disk.at("spin_ups"), 2);  // For init, and for flush.
  EXPECT_GE(disk.at("used_bytes"), contents_.size() / 4);
}

TEST_F(CliVerbsTest, EvictDropsTheKernelsCopyToo) {
  StartWithColdFile({.witness = true});
  EXPECT_TRUE(ReadWholeFile(mount() / "file") == contents_);
  for (const char* evict : {"archivectl evict", "cd mnt; archivectl evict file"}) {
    MustShell(std::string("archivectl sleep; ") + evict);
    const size_t spin_ups = SpinUps();
    EXPECT_TRUE(ReadWholeFile(mount() / "file") == contents_);
    EXPECT_EQ(SpinUps(), spin_ups + 6) << evict;
  }
}

TEST_F(CliVerbsTest, PathsAreUnderTheMountOrFromThePoolsRoot) {
  Start();
  MustShell(
      "mkdir mnt/dir; ln -s mnt/dir link; cd link; touch $'a\\e[2J\\n\\xff\\\\' ./-x '[a,b]'");
  const std::string odd = "a\x1b[2J\n\xff\\";
  const std::string shown = R"(/dir/a\x1b[2J\x0a\xff\\)";
  EXPECT_EQ(CtlJson({"where", "link/" + odd})["paths"][0]["path"], mount().string() + shown);
  EXPECT_THAT(MustCtl({"where", "mnt/dir/" + odd}), HasSubstr(shown + ": 1 file\n"));
  MustShell("cd link; archivectl where '[a,b]' ../dir -- -x");
  const Exit outside = Ctl({"evict", "d1"});
  EXPECT_EQ(outside.code, 2);
  EXPECT_THAT(outside.err, HasSubstr("give a path under " + mount().string()));

  Unmount();
  EXPECT_EQ(CtlJson({"where", "dir/" + odd})["paths"][0]["path"], shown);
  EXPECT_THAT(Ctl({"where", "mnt/dir"}).err, HasSubstr("paths start from its root"));
}

TEST_F(CliVerbsTest, StatusFitsAScreen) {
  MustShell("mount -t tmpfs -o size=16G none .");  // Labelling so many disks takes many syncs.
  for (const int disks : {12, 72, 1152}) {
    MustShell("rm -rf cache1 d[0-9]*");
    Init({.disks = disks, .group_size = disks > 100 ? 24 : 6});
    const std::string text = MustCtl({"status"});
    EXPECT_THAT(text, StartsWith("OK"));
    EXPECT_LE(std::ranges::count(text, '\n'), 23) << text;
    EXPECT_THAT(text, HasSubstr(disks == 12 ? "\nd12 " : disks == 72 ? "\n11 " : "\n37 others "));
    EXPECT_THAT(text, HasSubstr("Wakes today"));
    EXPECT_THAT(text, HasSubstr(fmt::format("against {:.0f} W always on", disks * 9.42)));
  }
  // Left to `auto`, each plain directory has a note of its own.
  MustShell("rm -rf cache1 d[0-9]* pool.toml; mkdir d{1..12}; archivectl init --cache cache1 d*");
  const std::string text = MustCtl({"status"});
  EXPECT_LE(std::ranges::count(text, '\n'), 23) << text;
  EXPECT_THAT(text, HasSubstr("notes on 11 more"));
}

TEST_F(CliVerbsTest, ColourAndProgressAreForTerminalsOnly) {
  Start();
  EXPECT_THAT(OnTerminal("archivectl status"), HasSubstr("\x1b[1;32mOK"));
  EXPECT_THAT(OnTerminal("NO_COLOR=1 archivectl status"), Not(HasSubstr("\x1b")));
  EXPECT_THAT(MustCtl({"status"}), Not(HasSubstr("\x1b")));
  WriteWholeFile(mount() / "file", contents_);
  EXPECT_THAT(OnTerminal("archivectl flush"), HasSubstr("% of 3.0 MiB"));
  WriteWholeFile(mount() / "file", contents_);
  EXPECT_EQ(Ctl({"flush"}).err, "");
}

TEST_F(CliVerbsTest, ScrubIsSilentUntilItFindsDamageAndThenNamesTheDisk) {
  StartWithColdFile();
  EXPECT_EQ(MustShell("archivectl scrub --all 2>&1"), "");
  EXPECT_THAT(OnTerminal("archivectl scrub --all"), HasSubstr("found no damage"));
  MustShell("printf rot | dd of=$(find d3 -size +300k | head -1) seek=200000B conv=notrunc");
  const std::string said = MustCtl({"scrub", "--all"}, 3);
  EXPECT_THAT(said, HasSubstr("Found 1 fault and repaired 1"));
  EXPECT_THAT(said, HasSubstr("on d3"));
  EXPECT_EQ(MustShell("archivectl scrub --all 2>&1"), "");
}

TEST_F(CliVerbsTest, ScrubTakesATenthUnlessToldOtherwise) {
  Start({.cache_size = "16MiB"});
  WriteWholeFile(mount() / "file", RandomBytes(40 * kMiB, 1));
  MustCtl({"flush"});
  const auto verified = [&](std::vector<std::string> options) {
    options.insert(options.begin(), "scrub");
    return CtlJson(options)["verified_bytes"].get<double>();
  };
  const double all = verified({"--all"});
  EXPECT_GE(all, 40.0 * kMiB);
  EXPECT_NEAR(verified({}) / all, 0.15, 0.06);  // It goes by whole blobs.
  EXPECT_NEAR(verified({"--percent", "50"}) / all, 0.55, 0.06);
  EXPECT_NEAR(verified({"--for", "1h"}) / all, 1, 0.01);
}

TEST_F(CliVerbsTest, NothingIsWrittenIntoTheMountPointOfAnAbsentDisk) {
  StartWithColdFile();
  Unplug("d2");
  WriteWholeFile(mount() / "more", contents_);
  EXPECT_THAT(MustCtl({"flush"}, 3), HasSubstr("disk d2 is missing"));
  for (const char* verb : {"scrub", "compact", "check", "evict"}) MustCtl({verb}, 3);
  EXPECT_TRUE(ReadWholeFile(mount() / "more") == contents_);
  EXPECT_EQ(MustShell("ls -A d2"), "");

  const std::string text = MustCtl({"status"}, 3);
  EXPECT_THAT(text, StartsWith("DEGRADED"));
  EXPECT_THAT(text, HasSubstr("archivectl disk replace d2"));
  EXPECT_EQ(CtlJson({"status"}, 3)["disks"][1]["health"], "missing");
}

TEST_F(CliVerbsTest, LostFilesAreListedUntilTheDisksReturn) {
  StartWithColdFile();
  for (const char* name : {"d1", "d2", "d3"}) Unplug(name);
  for (const char* verb : {"scrub", "status", "check"}) {
    EXPECT_THAT(MustCtl({verb}, 4), HasSubstr("Files with lost data:\n  /file (")) << verb;
  }
  const nlohmann::json status = CtlJson({"status"}, 4);
  EXPECT_EQ(status["health"], "lost");
  EXPECT_EQ(status["lost_files"].size(), 1);
  MustShell("for d in d1 d2 d3; do mv -T $d.away $d; done; archivectl rebuild");
  ExpectFileIntact();
}

TEST_F(CliVerbsTest, CompactGivesSpaceBack) {
  StartWithColdFile();
  MustShell("rm mnt/file");
  EXPECT_GE(CtlJson({"compact"})["freed_bytes"], contents_.size());
  MustShell("test $(du -sck d? | tail -1 | cut -f1) -lt 2000");
}

TEST_F(CliVerbsTest, DisksAreAddedReplacedAndRetiredWhileMounted) {
  StartWithColdFile();
  MustShell("mkdir d7 d8 new");
  EXPECT_THAT(MustCtl({"disk", "add", "d7", "d8"}), HasSubstr("d8 as d8, in group 0"));
  MustCtl({"disk", "add", "d7"}, 2);
  MustCtl({"sleep"});
  Unplug("d1");
  EXPECT_THAT(MustCtl({"disk", "replace", "d1", "new"}), HasSubstr("Replaced d1"));
  EXPECT_THAT(MustCtl({"disk", "retire", "d2"}), HasSubstr("d2 has left the pool"));
  MustShell("rm -r d2");
  Remount();
  const nlohmann::json disks = CtlJson({"status"})["disks"];
  EXPECT_EQ(disks.size(), 7);
  EXPECT_THAT(disks.dump(), HasSubstr((root() / "new").string()));
  ExpectFileIntact();
  MustCtl({"scrub", "--all"});
}

TEST_F(CliVerbsTest, ARebuildThatCannotFinishFails) {
  StartWithColdFile({.disks = 2, .data = 1, .parity = 1});
  Unplug("d1");
  MustCtl({"scrub"}, 3);  // Which finds the disk missing.
  EXPECT_THAT(MustCtl({"rebuild"}, 1), HasSubstr("Could not finish 1 blob"));
}

TEST_F(CliVerbsTest, RestripeAppliesANewShape) {
  StartWithColdFile();
  Unmount();
  MustShell("sed -i 's/^data = 4/data = 3/; s/^parity = 2/parity = 3/' pool.toml");
  EXPECT_EQ(CtlJson({"restripe"})["rewritten_bytes"], contents_.size());
  EXPECT_EQ(CtlJson({"restripe"})["rewritten_bytes"], 0);
  for (const char* name : {"d1", "d2", "d3"}) Unplug(name);
  Mount();
  ExpectFileIntact();
}

}  // namespace
}  // namespace archivefs
