#include "config/edit.h"

#include <algorithm>
#include <vector>

#include "sample.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

constexpr std::string_view kCommented = R"(# Café's pool
[pool]
cache = [
  "/ssd",  # fast
]
data = 2
parity = 1
group_size = 3

[[disk]]
path = "/mnt/é1"  # top

[[disk]]
path = '/mnt/é2'  # middle

[[disk]]
  path = "/mnt/é3"

# Sleep soon.
[power]
idle = "1m"
)";

std::string Replaced(std::string_view text, std::string_view from, std::string_view to) {
  std::string result(text);
  return result.replace(result.find(from), from.size(), to);
}

std::string DisksOf(std::string_view text) {
  std::string disks;
  const Config config = Must(ParseSample(text));
  for (const DiskConfig& disk : config.disks) disks += disk.name + "=" + disk.path.string() + " ";
  return disks;
}

TEST(Edit, NewTextWritesOutTheShapeAndKeepsAnyPath) {
  const std::vector<Path> cache = {"/ssd/"};
  const std::vector<Path> disks = {"/a \"b\"", "/c\\d", "/e\nf", "/é", "/#", "/{}"};
  const std::string text = Must(NewConfigText(cache, disks));
  EXPECT_THAT(text, testing::HasSubstr("\ndata = 4 "));
  const Config config = Must(ParseSample(text));
  EXPECT_EQ(ShapeOf(config), "4+2 in 6");
  for (Slot slot = 0; slot < disks.size(); ++slot)
    EXPECT_EQ(config.disks.at(slot).path, disks[slot]);
}

TEST(Edit, ShapeIsReplacedOrAddedAndCommentsStay) {
  const Config config = Must(ParseSample(SampleText(12, "parity = 2  # mine")));
  const GivenShape given = Must(ShapeGivenIn(config));
  EXPECT_EQ(given.parity, 2);
  EXPECT_FALSE(given.data || given.group_size);
  const std::string text = Must(WithShape(config, {9, 3, 12}));
  EXPECT_THAT(text, testing::HasSubstr("\nparity = 3  # mine\n"));
  EXPECT_EQ(ShapeOf(Must(ParseSample(text))), "9+3 in 12");
}

TEST(Edit, NewTextRefusesWhatCouldNotBeAPool) {
  const auto make = [](std::vector<Path> disks) {
    return NewConfigText(std::vector<Path>{"/ssd"}, disks);
  };
  EXPECT_TRUE(FailsWith(make({"/a"}), Code::kInvalid, "at least 2 disks"));
  EXPECT_TRUE(FailsWith(make({"/a", "/a/"}), Code::kInvalid, "is the same as"));
  EXPECT_TRUE(FailsWith(make({"/a", "/\xe9"}), Code::kInvalid, "is not UTF-8"));
  EXPECT_TRUE(FailsWith(make({"/a", ""}), Code::kInvalid, "is empty"));
}

TEST(Edit, ChangesNothingElse) {
  const Config config = Must(ParseSample(kCommented));
  EXPECT_EQ(Must(WithDiskPath(config, "d2", "/new")),
            Replaced(kCommented, "'/mnt/é2'", "\"/new\""));
  EXPECT_EQ(Must(WithCache(config, std::vector<Path>{"/x", "/y"})),
            Replaced(kCommented, "[\n  \"/ssd\",  # fast\n]", R"(["/x", "/y"])"));
  EXPECT_EQ(Must(WithDiskAdded(config, "/new")),
            Replaced(kCommented, "# Sleep", "[[disk]]\nname = \"d4\"\npath = \"/new\"\n\n# Sleep"));
  EXPECT_EQ(Must(WithoutDisk(config, "d2")),
            Replaced(Replaced(kCommented, "[[disk]]\npath = '/mnt/é2'  # middle\n\n", ""), "é3\"\n",
                     "é3\"\n  name = \"d3\"\n"));
}

TEST(Edit, NamesAndShapeDoNotShift) {
  const Config six = Must(ParseSample(SampleText(6)));
  EXPECT_EQ(ShapeOf(Must(ParseSample(Must(WithDiskAdded(six, "/new"))))), "4+2 in 6");
  const Config five = Must(ParseSample(Must(WithoutDisk(six, "d1"))));
  EXPECT_EQ(ShapeOf(five), "4+2 in 6");
  EXPECT_EQ(DisksOf(Must(WithDiskAdded(five, "/new"))),
            "d2=/mnt/2 d3=/mnt/3 d4=/mnt/4 d5=/mnt/5 d6=/mnt/6 d7=/new ");
}

TEST(Edit, WorksOnEveryWayToWriteATable) {
  for (const char* text :
       {"pool.cache = '/ssd'\ndisk = [{path = '/a'}, {path = '/b'} # two\n, {path = '/c'}]",
        "disk = [\n  {path = '/a'},\n  {path = '/b'},\n  {path = '/c'},\n]\npool = {cache = "
        "'/ssd'}",
        "[[disk]]\npath='/a'\n[[disk]]\n\"path\"='''\n/b'''\n[[disk]]\npath='/"
        "c'\n[pool]\n'cache'='/s'",
        "[pool]\r\ncache='/s'\r\n[[disk]]\r\npath='/a'\r\n[[disk]]\r\npath='/"
        "b'\r\n[[disk]]\r\npath='/c'"}) {
    SCOPED_TRACE(text);
    const Config config = Must(ParseSample(text));
    EXPECT_EQ(DisksOf(Must(WithDiskAdded(config, "/d"))), "d1=/a d2=/b d3=/c d4=/d ");
    EXPECT_EQ(DisksOf(Must(WithDiskPath(config, "d2", "/d"))), "d1=/a d2=/d d3=/c ");
    EXPECT_EQ(DisksOf(Must(WithDiskPath(config, "d3", "/d"))), "d1=/a d2=/b d3=/d ");
    EXPECT_EQ(DisksOf(Must(WithoutDisk(config, "d1"))), "d2=/b d3=/c ");
    EXPECT_EQ(DisksOf(Must(WithoutDisk(config, "d2"))), "d1=/a d3=/c ");
    EXPECT_EQ(DisksOf(Must(WithoutDisk(config, "d3"))), "d1=/a d2=/b ");
    EXPECT_THAT(Must(WithCache(config, std::vector<Path>{"/x"})), testing::HasSubstr("[\"/x\"]"));
  }
}

TEST(Edit, KeepsWindowsLineEnds) {
  const Config config = Must(
      ParseSample("[pool]\r\ncache='/s'\r\n[[disk]]\r\npath='/a'\r\n[[disk]]\r\npath='/b'\r\n"));
  const std::string text = Must(WithDiskAdded(config, "/c"));
  EXPECT_EQ(std::count(text.begin(), text.end(), '\r'), std::count(text.begin(), text.end(), '\n'));
}

TEST(Edit, RefusesAChangeThatLeavesAWrongFile) {
  const Config config = Must(ParseSample(SampleText(2)));
  EXPECT_TRUE(FailsWith(WithDiskAdded(config, "/mnt/1/x"), Code::kInvalid, "is inside disk d1"));
  EXPECT_TRUE(FailsWith(WithDiskPath(config, "d1", "/mnt/2"), Code::kInvalid, "is the same as"));
  EXPECT_TRUE(FailsWith(WithoutDisk(config, "d3"), Code::kInvalid, "no disk is named \"d3\""));
  EXPECT_TRUE(FailsWith(WithoutDisk(config, "d2"), Code::kInvalid, "needs at least 2 disks"));
  EXPECT_TRUE(FailsWith(WithCache(config, {}), Code::kInvalid, "pool.cache: is missing"));
  EXPECT_TRUE(FailsWith(WithDiskAdded(Config{}, "/a"), Code::kInvalid, "no text to edit"));
}

}  // namespace
}  // namespace archivefs
