// The keys of the tiered layout and of enclosures.
#include "config/enclosures.h"
#include "sample.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

Result<Config> ParseTiered(std::string_view power_keys) {
  return ParseSample(SampleText(6, fmt::format("layout = 'tiered'\n[power]\n{}", power_keys)));
}

// Each of `disks` is a list of domains, all of which are enclosures.
Result<Config> ParseEnclosed(std::initializer_list<const char*> disks, std::string_view keys = "") {
  std::string text = "[pool]\ncache = '/ssd'\nparity = 0\n";
  for (const char* name : {"a", "b", "c"}) {
    text += fmt::format("[[domain]]\nname = '{}'\npower_on = 'on'\npower_off = 'off'\n{}\n", name,
                        keys);
  }
  size_t number = 0;
  for (const char* domains : disks) {
    text += fmt::format("[[disk]]\npath = '/mnt/{}'\ndomains = [{}]\n", ++number, domains);
  }
  return ParseSample(text);
}

TEST(GearKeys, AGearMustServeReadsAndExist) {
  for (const int gear : {0, 4, 6}) EXPECT_TRUE(ParseTiered(fmt::format("min_gear = {}", gear)));
  for (const int gear : {3, 7}) {
    EXPECT_TRUE(
        FailsWith(ParseTiered(fmt::format("min_gear = {}", gear)), Code::kInvalid, "from 4 to 6"));
  }
  for (const char* key :
       {"min_gear = 4", "schedule = '1:00-2:00'", "schedule = '1:00-2:00 gear 0'"}) {
    EXPECT_TRUE(FailsWith(ParseSample(SampleText(6, std::string("[power]\n") + key)),
                          Code::kInvalid, "tiered"));
  }
}

TEST(GearKeys, SchedulesReadAsPeopleWriteThem) {
  for (const char* text :
       {"18:00-23:30", " 18:00 - 23:30 ", "18:00\u201323:30", "18:00 to 23:30, Gear 4"}) {
    const GearWindow window =
        Must(ParseTiered(fmt::format("schedule = '{}'", text))).power.schedule.at(0);
    EXPECT_EQ(std::tuple(window.from, window.until, window.gear), std::tuple(18h, 23h + 30min, 4U))
        << text;
  }
  EXPECT_EQ(Must(ParseTiered("schedule = '6:00-24:00 gear 6'")).power.schedule.at(0).until, 0min);
  for (const char* text :
       {"18-23", "18:00", "18:60-19:00", "6:00-24:01", "1:00-2:00 gear", "6pm-11pm", ""}) {
    EXPECT_TRUE(FailsWith(ParseTiered(fmt::format("schedule = '{}'", text)), Code::kInvalid,
                          "write \"18:00-23:00\""))
        << text;
  }
}

TEST(GearKeys, TieredGroupsAreAsLargeAsCanSpin) {
  const auto shape = [](size_t disks, const std::string& keys) {
    return ShapeOf(Must(ParseSample(SampleText(disks, "layout = 'tiered'\n" + keys))));
  };
  EXPECT_EQ(shape(9, "data = 1\nparity = 2"), "1+2 in 9");
  EXPECT_EQ(shape(12, ""), "4+2 in 12");
  EXPECT_EQ(shape(24, "data = 4\n[power]\nmax_spinning = 12"), "4+2 in 12");
  EXPECT_EQ(shape(60, "data = 4"), "4+2 in 30");
}

TEST(EnclosureKeys, NestingFollowsFromTheDisks) {
  const EnclosureTree tree =
      FindEnclosures(Must(ParseEnclosed({"'a', 'c'", "'c', 'b'", "'c'", ""})));
  ASSERT_EQ(tree.enclosures.size(), 3);
  EXPECT_EQ(tree.enclosures[0].domain, 2);
  EXPECT_EQ(tree.enclosures[0].parent, std::nullopt);
  EXPECT_EQ(tree.enclosures[2].parent, 0);
  EXPECT_THAT(tree.innermost, testing::ElementsAre(1, 2, 0, std::nullopt));
}

TEST(EnclosureKeys, RefusesWhatCannotBeSwitched) {
  EXPECT_TRUE(FailsWith(ParseEnclosed({"'a'", "'a', 'b'", "'b'"}), Code::kInvalid, "shares some"));
  EXPECT_TRUE(FailsWith(ParseSample(SampleText(2, "[[domain]]\nname = 'a'\npower_on = 'on'")),
                        Code::kInvalid, "needs both"));
  EXPECT_TRUE(FailsWith(ParseSample(SampleText(2, "[power]\nmount = 'open'")), Code::kInvalid,
                        "or neither"));
  EXPECT_TRUE(
      FailsWith(ParseEnclosed({"'a']\nmethod = 'none'\n#"}), Code::kInvalid, "could never"));
}

TEST(EnclosureKeys, TheBreakEvenTimePaysForTheStart) {
  const auto off_after = [](std::string_view keys) {
    return std::chrono::duration<double>(
               FindEnclosures(Must(ParseEnclosed({"'a'", "'a'"}, keys))).enclosures.at(0).off_after)
        .count();
  };
  EXPECT_NEAR(off_after("watts = 40\nstart_time = '20s'"), 20 + 2 * 21.53 * 10 / (40 + 2 * 1.56),
              1e-6);
  EXPECT_EQ(off_after("off_after = '1h'"), 3600);
}

}  // namespace
}  // namespace archivefs
