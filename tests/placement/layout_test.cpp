#include "placement/layout.h"

#include "config/loader.h"
#include "placement/summary.h"
#include "support/result_matchers.h"
#include "topology.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

// Plans a layout and describes it as in "012:0 345:1": the slots of each group in base 36, and then
// its class.
std::string Sketch(const Config& config) {
  const Layout layout = Must(Plan(config));
  EXPECT_EQ(FaultIn(config, layout), "");
  std::string sketch;
  for (const Group& group : layout.groups) {
    if (!sketch.empty()) sketch += ' ';
    for (const Slot slot : group.slots) sketch += "0123456789abcdefghijklmnopqrstuvwxyz"[slot];
    sketch += ':' + std::to_string(group.class_id);
  }
  return sketch;
}

LayoutSummary PlanAndSummarize(const Config& config) {
  const Layout layout = Must(Plan(config));
  EXPECT_EQ(FaultIn(config, layout), "");
  return Summarize(config, layout, CapacitiesOf(config));
}

double Terabytes(uint64_t bytes) { return static_cast<double>(bytes) / kTerabyte; }

TEST(Layout, KeepsTheConfiguredOrderForDisksOfOneSize) {
  Config config = PlainPool(12, 4, 2, 6);
  config.disks[9].capacity = kTerabyte + kTerabyte / 100;
  EXPECT_EQ(Sketch(config), "012345:0 6789ab:1");
  config.power.max_spinning = 11;
  EXPECT_EQ(Sketch(config), "012345:0 6789ab:0");
}

TEST(Layout, SpreadsLeftoverDisksWhereTheLimitsAllow) {
  EXPECT_EQ(Sketch(PlainPool(14, 4, 2, 6)), "0123456:0 789abcd:1");
  Config config = PlainPool(11, 4, 2, 6);
  EXPECT_EQ(Sketch(config), "0123456789a:0");
  config.power.max_spinning = 6;
  EXPECT_EQ(Sketch(config), "012345:0 6789a:0");
}

TEST(Layout, PutsDisksOfLikeSizeTogether) {
  Config config = PlainPool(12, 4, 2, 6);
  for (Slot slot = 1; slot < 12; slot += 2) config.disks[slot].capacity = 4 * kTerabyte;
  EXPECT_EQ(Sketch(config), "02468a:0 13579b:1");

  config = PlainPool(36, 4, 2, 6);
  AddDomains(config, "shelf", {.max_shards = 2}, [](Slot slot) { return slot / 12; });
  for (Slot slot = 0; slot < 36; ++slot) config.disks[slot].capacity = (1 + slot % 3) * kTerabyte;
  EXPECT_NEAR(Terabytes(PlanAndSummarize(config).usable_bytes), 48, 0.2);
}

TEST(Layout, NamesTheLimitThatPreventsAShape) {
  EXPECT_TRUE(FailsWith(Plan(PlainPool(5, 4, 2, 6)), Code::kInvalid,
                        "/etc/pool.toml: pool.group_size is 6, but there are only 5 disks"));
  Config config = PlainPool(12, 4, 2, 6);
  config.power.max_spinning = 5;
  EXPECT_TRUE(
      FailsWith(Plan(config), Code::kInvalid, "power.max_spinning is 5; raise that limit to 6"));
  config = PlainPool(7, 4, 2, 6);
  config.power.max_spinning = 6;
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "give a group of 7"));
}

TEST(Layout, NamesTheDomainThatPreventsAShape) {
  Config config = PlainPool(12, 4, 2, 6);
  AddDomains(config, "shelf", {.max_spinning = 2, .max_shards = 2},
             [](Slot slot) { return slot / 4; });
  EXPECT_EQ(PlanAndSummarize(config).concurrent_groups, 1U);
  config.domains[1].max_spinning = 1;
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "2 disks of domain shelf-1"));
  config.domains[1].max_spinning = 2;
  config.domains[2].max_shards = 1;
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "has max_shards = "));
  config.domains[0].max_shards = config.domains[1].max_shards = std::nullopt;
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "domain shelf-2 has max_shards = 1"));
}

TEST(Layout, SpinsAsManyGroupsAsTheShelvesAllow) {
  Config config = PlainPool(48, 4, 2, 6);
  AddDomains(config, "shelf", {.max_spinning = 6, .max_shards = 2},
             [](Slot slot) { return slot / 12; });
  for (uint64_t seed = 0; seed < 5; ++seed) {
    EXPECT_EQ(PlanAndSummarize(Shuffled(config, seed)).concurrent_groups, 4U);
  }
}

TEST(Layout, UnevenShelves) {
  Config config = PlainPool(42, 4, 2, 6);
  AddDomains(config, "shelf", {.max_spinning = 6, .max_shards = 2}, [](Slot slot) {
    return slot < 14 ? 0U : slot < 26 ? 1U : slot < 37 ? 2U : 3U;
  });
  const LayoutSummary summary = PlanAndSummarize(config);
  EXPECT_EQ(summary.groups.size(), 7U);
  EXPECT_GE(summary.concurrent_groups, 3U);
  EXPECT_NEAR(Terabytes(summary.usable_bytes), 28, 0.2);
}

void ExpectFourIndependentClasses(const Config& config, const Layout& layout) {
  ASSERT_EQ(FaultIn(config, layout), "");
  ASSERT_EQ(layout.groups.size(), 48U);
  std::vector<size_t> groups(4);
  std::vector<std::vector<uint32_t>> most(config.domains.size(), std::vector<uint32_t>(4));
  for (const Group& group : layout.groups) {
    ++groups.at(group.class_id);
    std::vector<uint32_t> counts(config.domains.size());
    for (const Slot slot : group.slots) {
      for (const size_t domain : config.disks[slot].domains) {
        most[domain][group.class_id] = std::max(most[domain][group.class_id], ++counts[domain]);
      }
    }
  }
  EXPECT_THAT(groups, ElementsAre(12, 12, 12, 12));
  for (size_t i = 0; i < most.size(); ++i) {
    EXPECT_LE(most[i][0] + most[i][1] + most[i][2] + most[i][3],
              config.domains[i].max_spinning.value_or(UINT32_MAX));
  }
}

TEST(Layout, PelicanRackInAnyOrder) {
  for (const Config& config : {PelicanRack(), Shuffled(PelicanRack(), 1)}) {
    const Layout layout = Must(Plan(config));
    ExpectFourIndependentClasses(config, layout);
    for (const Group& group : layout.groups) EXPECT_EQ(group.slots.size(), 24U);
    const LayoutSummary summary = Summarize(config, layout, CapacitiesOf(config));
    EXPECT_EQ(summary.concurrent_groups, 4U);
    EXPECT_NEAR(Terabytes(summary.usable_bytes), 1152 * 15 / 18.0, 4);
    EXPECT_EQ(summary.domains_survived.size(), 6U);
    EXPECT_NEAR(summary.peak_watts, 96 * 21.53 + 1056 * 1.56, 0.01);
  }
}

TEST(Layout, PelicanRackWithEmptySlotsAndMixedSizes) {
  Config config = Shuffled(PelicanRack(), 2);
  config.disks.resize(1115);
  for (Slot slot = 0; slot < 1115; slot += 3) config.disks[slot].capacity = 2 * kTerabyte;
  ExpectFourIndependentClasses(config, Must(Plan(config)));
}

TEST(Layout, EveryDefaultShapeCanBePlanned) {
  for (const int most : {3, 5, 8, 100}) {
    std::string text = fmt::format("pool.cache = '/ssd'\npower.max_spinning = {}\n", most);
    for (int disks = 1; disks <= 30; ++disks) {
      text += fmt::format("[[disk]]\npath = '/mnt/{}'\n", disks);
      if (disks == 1) continue;
      const Config config = Must(ParseConfig(text, "/etc/pool.toml"));
      EXPECT_EQ(FaultIn(config, Must(Plan(config))), "") << disks << " disks, " << most << " spin";
    }
  }
}

TEST(Layout, SameInputSameLayout) {
  Config config = PlainPool(36, 4, 2, 6);
  AddDomains(config, "row", {.max_spinning = 2}, [](Slot slot) { return slot / 6; });
  AddDomains(config, "column", {.max_shards = 1}, [](Slot slot) { return slot % 6; });
  config = Shuffled(config, 3);
  EXPECT_EQ(Sketch(config), Sketch(config));
}

TEST(Layout, StoredGroupsMustStillSpin) {
  Config config = PlainPool(12, 4, 2, 6);
  const Layout layout = Must(Plan(config));
  AddDomains(config, "shelf", {.max_spinning = 6}, [](Slot slot) { return slot / 6; });
  config.power.max_spinning = 6;
  EXPECT_TRUE(CheckLayout(config, layout));
  config.domains[1].max_spinning = 5;
  EXPECT_TRUE(FailsWith(CheckLayout(config, layout), Code::kInvalid,
                        "group 1 must spin together, but domain shelf-1 has max_spinning = 5"));
  config.power.max_spinning = 5;
  EXPECT_TRUE(FailsWith(CheckLayout(config, layout), Code::kInvalid, "power.max_spinning is 5"));
  EXPECT_TRUE(FailsWith(CheckLayout(PlainPool(11, 4, 2, 6), layout), Code::kInvalid, "lacks"));
}

TEST(Summary, CountsSpaceFailuresAndWatts) {
  Config config = PlainPool(18, 4, 2, 6);
  config.power.max_spinning = 12;
  config.power.max_starting = 5;
  config.model = {.standby_watts = 1, .active_watts = 10, .spin_up_watts = 100};
  AddDomains(config, "shelf", {.max_shards = 3},
             [](Slot slot) { return slot % 6 < 3 ? 0U : 1 + slot % 2; });
  config.domains[1].max_shards = 1;
  config.domains[2].max_shards = 2;
  const LayoutSummary summary = PlanAndSummarize(config);
  EXPECT_EQ(summary.raw_bytes, 18 * kTerabyte);
  EXPECT_NEAR(Terabytes(summary.groups.at(2).usable_bytes), 4, 0.02);
  EXPECT_EQ(summary.groups.at(2).data, 4U);
  EXPECT_EQ(summary.classes, 3U);
  EXPECT_EQ(summary.concurrent_groups, 2U);
  EXPECT_EQ(summary.disk_failures_survived, 2U);
  EXPECT_THAT(summary.domains_survived, ElementsAre(1, 2));
  EXPECT_THAT(summary.domains_not_survived, ElementsAre(0));
  EXPECT_EQ(summary.peak_watts, 6 * 1 + 7 * 10 + 5 * 100);
  config.domains[0].max_starting = config.domains[1].max_starting = config.domains[2].max_starting =
      1;
  EXPECT_EQ(PlanAndSummarize(config).peak_watts, 6 * 1 + 9 * 10 + 3 * 100);
}

}  // namespace
}  // namespace archivefs
