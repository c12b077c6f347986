// An enclosure of loop devices, which its hooks really detach and attach.
#include "loop_device.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class EnclosureTest : public LoopTest {
 protected:
  void SetUp() override {
    LoopTest::SetUp();
    if (IsSkipped()) return;
    std::string text = fmt::format(
        "[pool]\ncache = 'cache1'\ncache_size = '8MiB'\n"
        "[power]\nmethod = 'emulated'\nidle = '200ms'\nspin_up_time = '1ms'\nstart_timeout = '3s'\n"
        "[[domain]]\nname = 'shelf'\nstart_time = '4s'\noff_after = '200ms'\n"
        "power_on = ['{0}', '{1}', 'on']\npower_off = ['{0}', '{1}', 'off']\n",
        kHook, root().string());
    for (int i = 1; i <= 3; ++i)
      text += fmt::format("[[disk]]\npath = 'd{}'\ndomains = 'shelf'\n", i);
    WriteWholeFile(config(), text);
    MustShell(R"(
      touch switches
      for d in d1 d2 d3; do
        mkdir $d; truncate -s 32M $d.img; mkfs.ext4 -q $d.img
        mount -o noatime $(losetup --find --show $d.img) $d
      done
      mkdir tree; for i in 1 2 3; do head -c 900K /dev/urandom >tree/$i; done)");
    MustCtl({"init"});
    Mount();
    MustShell("cp -r tree $MNT; archivectl flush; archivectl evict");
  }

  void TearDown() override {
    if (IsSkipped()) return;
    EXPECT_THAT(Switches(), testing::Not(HasSubstr("violation")));
    LoopTest::TearDown();
    Shell(fmt::format("rm -f fail-* hang-*; {} . off", kHook));
  }

  std::string Switches() const { return ReadWholeFile(root() / "switches"); }
  std::string StatusText() const { return Ctl({"status"}).out; }

  bool GoesOff() const {
    return Eventually([&] {
      const nlohmann::json status = nlohmann::json::parse(Ctl({"status", "--json"}).out);
      return std::ranges::all_of(status.at("disks"),
                                 [](const auto& disk) { return disk.at("power") == "off"; });
    });
  }

  static constexpr const char* kHook = SOURCE_DIR "/tests/mount/enclosure_hook.sh";
};

TEST_F(EnclosureTest, GoesOffAndAReadBringsItBackAlsoAfterARestart) {
  for (const bool restart : {false, true}) {
    ASSERT_TRUE(GoesOff());
    if (restart) Remount();
    const std::string before = Switches();
    EXPECT_EQ(MustShell("for d in d1 d2 d3; do losetup --associated $d.img; ls $d; done"), "");
    EXPECT_THAT(MustShell("ls -lR $MNT; df $MNT; archivectl plan"), HasSubstr("921600"));
    EXPECT_EQ(Switches(), before);
    MustShell("diff -r tree $MNT/tree; archivectl evict");
    EXPECT_THAT(Switches(), testing::StartsWith(before + "on\n"));
  }
  MustCtl({"scrub", "--all"});
  ASSERT_TRUE(GoesOff());
  EXPECT_THAT(Ctl({"doctor"}).out, testing::Not(HasSubstr("replace")));
}

TEST_F(EnclosureTest, AReplacedDiskIsUnmountedBeforeThePowerGoes) {
  ASSERT_TRUE(GoesOff());
  Unmount();
  MustShell(fmt::format(R"(
    {} . on; until [[ $(losetup -a | grep -c $PWD/d) == 3 ]]; do sleep 0.1; done
    mkdir d4; truncate -s 32M d4.img; mkfs.ext4 -q d4.img; mount $(losetup --find --show d4.img) d4
    archivectl disk replace d1 d4)",
                        kHook));
  Mount();
  ASSERT_TRUE(GoesOff());
  MustShell("archivectl evict; diff -r tree $MNT/tree; archivectl scrub --all");
}

TEST_F(EnclosureTest, PowerIsNeverCutUnderAMountedDisk) {
  ASSERT_TRUE(GoesOff());
  Unmount();
  // By hand, and one of them twice.
  MustShell(fmt::format(
      "{} . on; until [[ $(losetup -a | grep -c $PWD/d) == 3 ]]; do sleep 0.1; done", kHook));
  MustShell(
      "for d in d1 d2 d3; do mount $(losetup -nO NAME -j $d.img) $d; done; mkdir again; mount "
      "--bind d2 again");
  Mount();
  MustShell("diff -r tree $MNT/tree");
  EXPECT_TRUE(Eventually([&] { return StatusText().find("mounted or open") != std::string::npos; }))
      << StatusText();
  EXPECT_THAT(Switches(), testing::EndsWith("on\n"));
  MustShell("umount again");
  Remount();
  EXPECT_TRUE(GoesOff());
}

TEST_F(EnclosureTest, ACommandThatFailsOrHangsIsReportedAndLosesNothing) {
  ASSERT_TRUE(GoesOff());
  WriteWholeFile(root() / "fail-on", "");
  EXPECT_THAT(Shell("cat $MNT/tree/1").err, HasSubstr("Input/output error"));
  EXPECT_THAT(DaemonLog(), HasSubstr("enclosure shelf did not come on"));
  EXPECT_THAT(StatusText(), HasSubstr("the PDU does not answer"));

  MustShell("echo more >tree/4; cp tree/4 $MNT/tree; mv fail-on hang-off");
  EXPECT_TRUE(Eventually([&] { return Shell("diff -r tree $MNT/tree").code == 0; }));
  EXPECT_TRUE(Eventually([&] { return StatusText().find("did not go off") != std::string::npos; }))
      << StatusText();
  MustShell(
      "rm hang-off; archivectl flush; archivectl evict; diff -r tree $MNT/tree; archivectl scrub "
      "--all");
}

}  // namespace
}  // namespace archivefs
