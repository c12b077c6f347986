// The commands of the guides to changing a pool, as the pages have them.
#include "../mount/fixture.h"

namespace archivefs {
namespace {

class GuideTest : public MountTest {
 protected:
  // Runs `script` with the functions of guide.sh, on the pool of the README with a file in it.
  // Afterwards that file must still read back from the data disks, and the pool must be healthy.
  void ExpectToPass(const std::string& script) const {
    const Exit exit = Shell("source '" SOURCE_DIR "/tests/reshape_mount/guide.sh'\nmake_pool\n" +
                            script + "\ncheck_pool");
    EXPECT_EQ(exit.code, 0) << exit;
  }
};

TEST_F(GuideTest, APoolGrowsByAShelfAndByADisk) {
  ExpectToPass(R"sh(
    new_disk /mnt/d{7..13}
    follow growing.md 'Add a shelf'
    expect "$(pool_status '[.disks[].group]')" '[0,0,0,0,0,0,1,1,1,1,1,1]'
    follow growing.md 'Add a single disk'
    expect "$(pool_status '[(.groups | length), (.disks | length)]')" '[2,13]')sh");
}

TEST_F(GuideTest, ADiskIsReplaced) {
  ExpectToPass(R"sh(
    new_disk /mnt/new
    follow replacing-a-disk.md 'Replacing a disk'
    umount top/mnt/d3
    expect "$(pool_status '[.failures_survivable, .disks[2].path]')" "[2,\"$top/mnt/new\"]")sh");
}

TEST_F(GuideTest, APoolShrinksByADiskAndByAGroup) {
  ExpectToPass(R"sh(
    new_disk /mnt/d{7..12}
    archivectl disk add top/mnt/d{7..12}
    follow shrinking.md 'Retire a disk'
    umount top/mnt/d1
    follow shrinking.md 'Win back room'
    follow shrinking.md 'Retire a group'
    umount top/mnt/d{2..6}
    expect "$(pool_status '[.disks[].group]')" '[1,1,1,1,1,1]')sh");
}

TEST_F(GuideTest, SettingsChangeWhileThePoolIsMounted) {
  ExpectToPass(R"sh(
    follow changing-settings.md 'Change a setting' | tee said
    grep -q 'power.idle: 10m -> 30m' said
    follow changing-settings.md 'See whether the file is in force' 1
    follow changing-settings.md 'Change the parity'
    expect "$(pool_status .failures_survivable)" 3

    echo 'mistake' >> "$ARCHIVEFS_CONFIG"
    expect "$(exit_code follow changing-settings.md 'If the file has a mistake')" 2
    sed -i '$d' "$ARCHIVEFS_CONFIG"
    follow changing-settings.md 'If the file has a mistake')sh");
}

TEST_F(GuideTest, TheCacheIsMirroredAndMovesToANewSsd) {
  ExpectToPass(R"sh(
    new_disk /mnt/ssd2 /mnt/ssd3
    echo logged > top/archive/logged
    follow changing-the-cache.md 'Add a mirror'
    expect "$(pool_status '.cache.directories | length')" 2
    follow changing-the-cache.md 'Move to a new SSD'
    archivectl cache remove top/ssd/archive
    umount top/ssd top/mnt/ssd2
    expect "$(cat top/archive/logged)" logged)sh");
}

// The disks come up at other paths and in another order, and the configuration stays behind.
constexpr const char* kLeaveTheOldMachine = R"sh(
    echo late > top/archive/late
    inodes=$(stat -c '%i %y %z' top/archive/*)
    follow moving-to-a-new-machine.md 'On the old machine'
    archivectl status
    for n in {1..6}; do move_disk /mnt/d$n /srv/disk$((7 - n)); done
    rm -r top/etc top/mnt top/archive)sh";

constexpr const char* kArriveOnTheNewMachine = R"sh(
    follow moving-to-a-new-machine.md 'Mount and check'
    expect "$(cat top/archive/late)" late
    expect "$(stat -c '%i %y %z' top/archive/*)" "$inodes"
    expect "$(pool_status '.disks[0].path')" "\"$top/srv/disk6\"")sh";

TEST_F(GuideTest, APoolMovesToANewMachineWithItsSsd) {
  ExpectToPass(kLeaveTheOldMachine + std::string(R"sh(
    move_disk /ssd /fast
    follow moving-to-a-new-machine.md 'With the SSD' | tee said
    grep -q 'Nothing to recover' said)sh") +
               kArriveOnTheNewMachine);
}

TEST_F(GuideTest, APoolMovesToANewMachineWithoutItsSsd) {
  ExpectToPass(kLeaveTheOldMachine + std::string(R"sh(
    umount top/ssd
    new_disk /var/lib
    follow moving-to-a-new-machine.md 'Without the SSD')sh") +
               kArriveOnTheNewMachine);
}

}  // namespace
}  // namespace archivefs
