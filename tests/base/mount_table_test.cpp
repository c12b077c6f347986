#include "base/mount_table.h"

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>

#include "support/scratch.h"

namespace archivefs {
namespace {

MountEntry ParseOneMount(const std::string& text) {
  const std::vector<MountEntry> mounts = ParseMountTable(text);
  EXPECT_EQ(mounts.size(), 1U) << text;
  return mounts.empty() ? MountEntry() : mounts[0];
}

// The kernel escapes these four characters in a mount table, and writes all other bytes as they
// are.
std::string EscapeAsKernel(const std::string& name) {
  std::string escaped;
  for (const char byte : name) {
    const bool special = byte == ' ' || byte == '\t' || byte == '\n' || byte == '\\';
    escaped += special ? fmt::format("\\{:03o}", int{byte}) : std::string(1, byte);
  }
  return escaped;
}

TEST(MountTable, GivesEachFieldAsTheKernelWroteIt) {
  const MountEntry mount = ParseOneMount(
      "36 35 259:65537 /sub /mnt/a rw,noatime shared:1 master:2 - ext4 /dev/sda1 ro,discard\n");
  EXPECT_EQ(mount.point, "/mnt/a");
  EXPECT_EQ(mount.number, "259:65537");
  EXPECT_EQ(mount.options, "rw,noatime,ro,discard");
  EXPECT_EQ(mount.type, "ext4");
  EXPECT_EQ(mount.source, "/dev/sda1");
  EXPECT_EQ(mount.root, "/sub");
}

TEST(MountTable, ANameMayHoldAnyByte) {
  std::vector<std::string> names = {"/a - b", "/a\\040b", "/a\\", "/a (deleted)", "/a//deleted"};
  for (int byte = 1; byte < 256; ++byte) {
    const std::string odd(1, static_cast<char>(byte));
    names.push_back(fmt::format("/{0}a{0}", odd));
  }
  for (const std::string& name : names) {
    const MountEntry mount =
        ParseOneMount(fmt::format("1 0 8:1 {0} {0} rw - ext4 {0} rw\n", EscapeAsKernel(name)));
    EXPECT_EQ(mount.point.string(), name);
    EXPECT_EQ(mount.root.string(), name);
    EXPECT_EQ(mount.source, name);
  }
}

TEST(MountTable, NeverResolvesASource) {
  for (const std::string source : {"", "none", "UUID=12-34", "server:/a", "/dev/../dev/null"}) {
    EXPECT_EQ(ParseOneMount(fmt::format("1 0 0:9 / /a rw - tmpfs {} rw", source)).source, source);
  }
}

// libmount would replace /dev/root by the name that this machine has for the device number.
TEST(MountTable, NeverSearchesForTheRootDevice) {
  std::vector<std::string> numbers =
      Env::Posix().List("/sys/dev/block").value_or(std::vector<std::string>());
  numbers.emplace_back("0:9");
  for (const std::string& number : numbers) {
    EXPECT_EQ(ParseOneMount(fmt::format("1 0 {} / / rw - ext4 /dev/root rw\n", number)).source,
              "/dev/root");
  }
}

TEST(MountTable, KeepsTheOrderOfStackedMountsAndSkipsMalformedLines) {
  const std::vector<MountEntry> mounts = ParseMountTable(
      "1 0 8:1 / /a rw - ext4 /dev/sda1 rw\n"
      "2 1 8:2 / /cut-short rw - ext4\n"
      "\n"
      "3 1 0:9 / /a rw - fuse.archivefs pool rw\n");
  ASSERT_EQ(mounts.size(), 2U);
  EXPECT_EQ(mounts[0].type, "ext4");
  EXPECT_EQ(mounts[1].type, "fuse.archivefs");
  EXPECT_TRUE(ParseMountTable("").empty());
  EXPECT_TRUE(ParseMountTable("/dev/sda1 /a ext4 rw 0 0\n").empty());
}

TEST(MountTable, ReadsTheTablesUnderAProcDirectory) {
  EXPECT_THAT(ReadMountTable(), testing::Contains(testing::Field(&MountEntry::type, "proc")));

  const ScratchDirectory proc;
  EXPECT_TRUE(ReadMountTable(proc.path()).empty());
  EXPECT_TRUE(ReadSwapAreas(proc.path()).empty());
  std::ofstream((proc.path() / "swaps").string())
      << "Filename\t\t\t\tType\t\tSize\t\tUsed\t\tPriority\n"
         "/dev/sdb2      partition\t8388604\t\t0\t\t-2\n"
         "/my\\040disk/swap\\040(deleted) file\t\t1024\t\t0\t\t-3\n";
  EXPECT_THAT(ReadSwapAreas(proc.path()),
              testing::ElementsAre("/dev/sdb2", testing::StartsWith("/my disk/swap")));
}

}  // namespace
}  // namespace archivefs
