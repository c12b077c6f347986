#include "spinmgr/device/device_finder.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <boost/filesystem/operations.hpp>

#include "fake_host.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::Pair;

class FinderTest : public testing::Test {
 protected:
  FinderTest() {
    for (const char* name : {"sda", "sdb", "sdc"}) host_.AddDisk(name, Bus::kSata);
  }
  DeviceFinder Finder() { return Must(DeviceFinder::Load(host_.Roots())); }

  FakeHost host_;
};

TEST_F(FinderTest, GoesThroughLuksAndAPartition) {
  host_.AddStacked("dm-0", {"sda1"});
  host_.Mount("/mnt/my disk", "dm-0", "xfs");
  const Backing backing = Finder().Find("/mnt/./my disk/archive/");
  EXPECT_EQ(backing.device, "dm-0");
  EXPECT_EQ(backing.mount.type, "xfs");
  EXPECT_THAT(backing.disks, ElementsAre("sda"));
  EXPECT_THAT(Finder().Find("/mnt/my disk2").disks, ElementsAre("sdr"));
  EXPECT_EQ(Finder().MountsOn("sda").at(0).point, "/mnt/my disk");
  EXPECT_TRUE(Finder().MountsOn("sdb").empty());
}

TEST_F(FinderTest, FindsEveryDiskOfAnArrayOrOfBtrfs) {
  host_.AddStacked("md0", {"sda1", "sdb1"});
  host_.Mount("/mnt/raid", "md0");
  host_.Mount("/mnt/btrfs", "sdb2", "btrfs");
  host_.Write("sys/fs/btrfs/1234/devices/sdb2", "");
  host_.Write("sys/fs/btrfs/1234/devices/sdc", "");
  host_.Mount("/mnt/nfs", "server", "nfs");
  EXPECT_THAT(Finder().Find("/mnt/raid").disks, ElementsAre("sda", "sdb"));
  EXPECT_THAT(Finder().Find("/mnt/btrfs").disks, ElementsAre("sdb", "sdc"));
  EXPECT_THAT(Finder().Find("/mnt/nfs").disks, ElementsAre());
}

TEST_F(FinderTest, FollowsLinksButNeverLooksAtADataDisk) {
  const Path disk = host_.root() / "disk";
  boost::filesystem::create_directory(disk);
  boost::filesystem::create_symlink("disk", host_.root() / "alias");
  boost::filesystem::create_symlink("/", disk / "unseen");
  boost::filesystem::create_symlink("loop", host_.root() / "loop");
  host_.Mount(disk.string(), "sda1");
  EXPECT_THAT(Finder().Find(host_.root() / "alias/unseen").disks, ElementsAre("sda"));
  EXPECT_THAT(Finder().Find(host_.root() / "loop").disks, ElementsAre());
}

TEST_F(FinderTest, KnowsWhichDisksAreVital) {
  host_.AddStacked("loop0", {});
  host_.Write("sys/class/block/loop0/loop/backing_file", "/mnt/images/cache.img");
  host_.Mount("/mnt/images", "sda1");
  host_.Mount("/ssd", "loop0");
  host_.Write("proc/swaps", "Filename\tType\n/dev/sdb2      partition\t1\t0\t-2");
  const std::vector<Path> cache{"/ssd/archive"};
  EXPECT_THAT(Finder().VitalDisks(cache),
              ElementsAre(Pair("loop0", "a cache directory"), Pair("sda", "a cache directory"),
                          Pair("sdb", "swap space"), Pair("sdr", "the system")));
}

TEST_F(FinderTest, FailsWithoutAMountTable) {
  host_.Write("proc/self/mountinfo", "1 2 3\n\n1 2 3 4 5 6 - x");
  EXPECT_TRUE(FailsWith(DeviceFinder::Load(host_.Roots()), Code::kIo, "mountinfo"));
}

}  // namespace
}  // namespace archivefs
