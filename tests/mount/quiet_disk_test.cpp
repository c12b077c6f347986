// The kernel's own counters witness that nothing reaches a disk in standby.
// ARCHIVEFS_DISK_TYPE=xfs ARCHIVEFS_NAP_SECONDS=330 outlasts every timer of XFS; it takes a while.
#include <fmt/core.h>

#include <boost/filesystem/operations.hpp>
#include <chrono>
#include <sstream>
#include <thread>

#include "loop_device.h"

namespace archivefs {
namespace {

class QuietDiskTest : public LoopTest {
 protected:
  static constexpr int kDisks = 4;
  static constexpr const char* kHook = SOURCE_DIR "/tests/mount/quiet_disk_hook.sh";

  void StartOnDevices() {
    const std::string type = SettingOr("ARCHIVEFS_DISK_TYPE", "ext4");
    for (int i = 1; i <= kDisks; ++i) {
      const LoopDevice& device = AddDevice(disk(i), type, (type == "xfs" ? 300 : 64) * kMiB);
      boost::filesystem::create_symlink(device.counters(), root() / fmt::format("d{}.stat", i));
    }
    std::string hooks;
    for (const char* action : {"up", "down", "state"}) {
      hooks +=
          fmt::format("{0} = ['{1}', '{2}', '{0}', '{{name}}']\n", action, kHook, root().string());
    }
    Configure({.disks = kDisks, .data = 1, .parity = 1, .group_size = 2, .power_toml = hooks});
    MustShell("sed -i '/^capacity/d; s/emulated/command/' pool.toml; archivectl init");
    Mount();
  }

  void Sleep() const {
    MustCtl({"sleep"});
    EXPECT_EQ(MustShell("echo *.asleep"), "d1.asleep d2.asleep d3.asleep d4.asleep\n");
  }

  // Without this the kernel could answer a stray look-up from memory.
  static void DropKernelCaches() { WriteWholeFile("/proc/sys/vm/drop_caches", "3"); }

  void RunVerbsThatWakeNothing() const {
    for (const char* verb : {"status", "plan", "check", "evict", "sleep"}) MustCtl({verb});
    MustCtl({"where", IsMounted() ? mount().string() : "/"});
    MustCtl({"doctor"}, 3);
  }

  // Ends the naps that are still going on, and returns how many there were in all.
  int CheckNaps() const {
    MustShell(fmt::format("for disk in d?; do '{}' . up $disk; done", kHook));
    std::istringstream lines(ReadWholeFile(root() / "naps"));
    int naps = 0;
    for (std::string name, before, after;
         getline(lines, name, '|') && getline(lines, before, '|') && getline(lines, after);) {
      ++naps;
      EXPECT_THAT(before, testing::ContainsRegex("[1-9]"));
      EXPECT_EQ(before, after) << "I/O reached " << name << " in nap " << naps;
    }
    return naps;
  }
};

TEST_F(QuietDiskTest, NoCounterMovesBetweenStandbyAndTheNextWake) {
  StartOnDevices();
  const std::string contents = RandomBytes(3 * kMiB, 1);
  for (const char* name : {"one", "two", "three"}) {
    WriteWholeFile(mount() / name, contents);
    MustCtl({"flush"});
  }
  Sleep();
  const std::string naps_so_far = MustShell("touch naps; cat naps");
  std::this_thread::sleep_for(
      std::chrono::seconds(std::stoi(SettingOr("ARCHIVEFS_NAP_SECONDS", "0"))));
  DropKernelCaches();
  RunVerbsThatWakeNothing();
  MustShell("cd $MNT; ls -lR; df .; mv two 2; ln 2 too; rm three; echo new > new; sync new");
  Unmount();
  RunVerbsThatWakeNothing();
  Mount();
  EXPECT_EQ(ReadWholeFile(root() / "naps"), naps_so_far) << "a disk was woken";

  EXPECT_TRUE(ReadWholeFile(mount() / "one") == contents);
  MustShell("archivectl compact; archivectl restripe; archivectl rebuild");
  Sleep();
  Unmount();
  MustCtl({"scrub", "--all"});
  Mount();
  // Long enough for ext4 to commit its journal, had anything been left in it.
  std::this_thread::sleep_for(5500ms);
  EXPECT_GE(CheckNaps(), 3 * kDisks);
}

}  // namespace
}  // namespace archivefs
