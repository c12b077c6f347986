#include "spinmgr/device/doctor.h"

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <boost/algorithm/string/replace.hpp>
#include <boost/filesystem/operations.hpp>

#include "fake_host.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

// Starts with nothing wrong: a mirrored cache, a SATA disk `a` and a SAS disk `b`.
class DoctorTest : public testing::Test {
 protected:
  DoctorTest() {
    host_.AddDisk("sda", Bus::kSata);
    host_.AddDisk("sdb", Bus::kSas);
    host_.AddDisk("sdc", Bus::kSata);
    host_.Mount("/mnt/a", "sda1");
    host_.Mount("/mnt/b", "sdb1", "xfs");
    host_.Mount("/mnt/ssd", "sdc1");
    host_.Write("proc/self/status", "CapPrm:\t0\nCapEff:\t0000000000020000\nCapBnd:\t0");
    config_.pool.cache = {"/cache", "/mnt/ssd/cache"};
    config_.disks = {{.name = "a", .path = "/mnt/a"}, {.name = "b", .path = "/mnt/b"}};
  }

  // Lists each check that fails with its disks, as in "atime a b; mmp a".
  std::string Findings() {
    std::vector<std::string> found;
    for (const Diagnosis& diagnosis : Must(Diagnose(config_, host_.Roots()))) {
      EXPECT_FALSE(diagnosis.cure.empty());
      found.push_back(diagnosis.check);
      for (const std::string& disk : diagnosis.disks) found.back() += " " + disk;
    }
    EXPECT_THAT(host_.log, testing::IsEmpty());
    return fmt::format("{}", fmt::join(found, "; "));
  }

  void RunProgram(const std::string& name) {
    host_.Write(fmt::format("proc/{}/comm", ++pid_), name);
  }

  void ReplaceMountOptions(const std::string& from, const std::string& to) {
    const Path table = "proc/self/mountinfo";
    host_.Write(table, boost::replace_all_copy(ReadKernelFile(host_.root() / table), from, to));
  }

  FakeHost host_;
  Config config_;
  int pid_ = 0;
};

TEST_F(DoctorTest, ASoundMachineHasNoFindings) { EXPECT_EQ(Findings(), ""); }

TEST_F(DoctorTest, AccessTimesMatterOnWritableDataDisks) {
  ReplaceMountOptions("rw,noatime", "rw,nodiratime,relatime");
  EXPECT_EQ(Findings(), "atime a b");
  ReplaceMountOptions("/mnt/a rw", "/mnt/a ro");
  EXPECT_EQ(Findings(), "atime b");
}

TEST_F(DoctorTest, FindsTheBackgroundWorkOfExt4) {
  RunProgram("ext4lazyinit");
  RunProgram("kmmpd-sdc1");
  EXPECT_EQ(Findings(), "lazy-init a");
  ReplaceMountOptions("sda1 rw", "sda1 rw,noinit_itable");
  RunProgram("kmmpd-sda1");
  EXPECT_EQ(Findings(), "mmp a");
}

TEST_F(DoctorTest, ReadsSmartdsConfigurationAsSmartdDoes) {
  host_.Write("etc/smartd.conf", "DEVICESCAN");
  EXPECT_EQ(Findings(), "") << "it is not running";
  RunProgram("smartd");
  boost::filesystem::create_directories(host_.root() / "dev/disk/by-id");
  boost::filesystem::create_symlink("../../sdb", host_.root() / "dev/disk/by-id/wwn-1");
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "smartd a b"},
      {"DEVICESCAN -a # -n standby", "smartd a b"},
      {"DEVICESCAN -n sleep", "smartd a b"},
      {"DEVICESCAN -d removable -n standby,q -m root", ""},
      {"DEVICESCAN -a \\ # more\n -n idle", ""},
      {"DEVICESCAN -n standby\n/dev/sda -a", ""},
      {"/dev/sda -a\nDEVICESCAN -n standby", "smartd a"},
      {"/dev/sda -d ignore\nDEVICESCAN", "smartd b"},
      {"/dev/sdc -a\n/dev/disk/by-id/wwn-1 -a", "smartd b"},
      {"DEFAULT -n standby\n/dev/sda\n/dev/sdb -n never", "smartd b"},
      {"DEFAULT -n standby\n/dev/sdb\nDEFAULT -a\n/dev/sda", "smartd a"}};
  for (const auto& [text, findings] : cases) {
    host_.Write("etc/smartd.conf", text);
    EXPECT_EQ(Findings(), findings) << text;
  }
}

TEST_F(DoctorTest, FindsUdisks) {
  RunProgram("udisksd");
  EXPECT_EQ(Findings(), "udisks a b");
}

TEST_F(DoctorTest, FindsTwoDisksOnOneDeviceThroughPartitionsAndLuks) {
  host_.AddStacked("dm-0", {"sda2"});
  host_.Mount("/mnt/c", "dm-0");
  config_.disks.push_back({.name = "c", .path = "/mnt/c"});
  EXPECT_EQ(Findings(), "shared-device a c");
}

TEST_F(DoctorTest, FindsACacheOnADataDisksDevice) {
  host_.Mount("/mnt/ssd", "sdb2");
  EXPECT_EQ(Findings(), "cache-on-data-disk b; no-power-control b");
}

TEST_F(DoctorTest, ACacheNeedsTwoDevicesThatKeepTheirData) {
  host_.Mount("/mnt/ssd", "sdr2");
  EXPECT_EQ(Findings(), "unmirrored-cache");
  host_.Mount("/mnt/ssd", "memory", "tmpfs");
  EXPECT_EQ(Findings(), "volatile-cache");

  config_.pool.cache = {"/mnt/ssd/cache"};
  host_.AddStacked("md0", {"sdc1", "sdr2"});
  host_.AddStacked("dm-0", {"md0"});
  host_.Mount("/mnt/ssd", "dm-0");
  host_.Write("sys/class/block/md0/md/level", "raid0");
  EXPECT_EQ(Findings(), "unmirrored-cache");
  host_.Write("sys/class/block/md0/md/level", "raid1");
  EXPECT_EQ(Findings(), "");
}

TEST_F(DoctorTest, OnlyAtaNeedsRawIoButAllNeedTheDevice) {
  host_.Write("proc/self/status", "CapPrm:\t20000\nCapEff:\t000001fffffdffff");
  EXPECT_EQ(Findings(), "capability a");
  boost::filesystem::remove(host_.root() / "dev/sdb");
  EXPECT_EQ(Findings(), "capability a; capability b");
  config_.power.method = PowerMethod::kCommand;
  EXPECT_EQ(Findings(), "");
}

TEST_F(DoctorTest, FindsDisksThatNothingStops) {
  config_.disks[0].method = PowerMethod::kNone;
  EXPECT_EQ(Findings(), "no-power-control a");
  host_.AddDisk("vdb", Bus::kVirtio);
  host_.Mount("/mnt/b", "vdb1");
  EXPECT_EQ(Findings(), "no-power-control a; no-power-control b");
}

}  // namespace
}  // namespace archivefs
