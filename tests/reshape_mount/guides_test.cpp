// The commands of the guides to changing a pool, as the pages have them.
#include "guide_fixture.h"

namespace archivefs {
namespace {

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
