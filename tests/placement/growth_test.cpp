#include "placement/growth.h"

#include "placement/summary.h"
#include "support/result_matchers.h"
#include "topology.h"

namespace archivefs {
namespace {

// The layout of the first `stored` disks of `config`.
Layout StoredLayout(Config config, size_t stored) {
  config.disks.resize(stored);
  return Must(Plan(config));
}

Growth DisksFrom(const Config& config, Slot first) {
  Growth growth{.capacities = CapacitiesOf(config)};
  for (Slot slot = first; slot < config.disks.size(); ++slot) growth.added.push_back(slot);
  return growth;
}

Result<Layout> Extend(const Config& config, size_t stored) {
  return ExtendLayout(config, StoredLayout(config, stored), DisksFrom(config, stored));
}

// As in "012:0 345:1": the slots of each group in base 36, and then its class.
std::string Outline(const Result<Layout>& layout) {
  if (!layout) return layout.error().message;
  std::string outline;
  for (const Group& group : layout->groups) {
    if (!outline.empty()) outline += ' ';
    for (const Slot slot : group.slots) outline += "0123456789abcdefghijklmnopqrstuvwxyz"[slot];
    outline += ':' + std::to_string(group.class_id);
  }
  return outline;
}

Config LimitedPool(size_t disks) {
  Config config = PlainPool(disks, 4, 2, 6);
  config.power.max_spinning = 6;
  return config;
}

TEST(Growth, EnoughDisksFormGroupsAndFewerJoin) {
  EXPECT_EQ(Outline(Extend(PlainPool(12, 4, 2, 6), 6)), "012345:0 6789ab:1");
  EXPECT_EQ(Outline(Extend(PlainPool(19, 4, 2, 6), 6)), "012345:0 6789abc:1 defghi:2");
  EXPECT_EQ(Outline(Extend(PlainPool(11, 4, 2, 6), 6)), "0123456789a:0");
  EXPECT_EQ(Outline(Extend(PlainPool(14, 4, 2, 6), 12)), "012345c:0 6789abd:1");
}

TEST(Growth, UnderALimitNewGroupsTakeTurnsWithTheOld) {
  EXPECT_EQ(Outline(Extend(LimitedPool(18), 6)), "012345:0 6789ab:0 cdefgh:0");
  EXPECT_EQ(Outline(Extend(LimitedPool(11), 6)), "012345:0 6789a:0");
  EXPECT_EQ(Outline(Extend(LimitedPool(12), 11)), "012345:0 6789ab:0");
  EXPECT_EQ(Outline(Extend(LimitedPool(18), 11)), "012345:0 6789ah:0 bcdefg:0");
}

TEST(Growth, TooFewDisksAreToldHowManyMoreAreNeeded) {
  EXPECT_THAT(Outline(Extend(LimitedPool(8), 6)),
              testing::EndsWith("power.max_spinning is 6. A new group has 6 disks, so add 4 more "
                                "in the same command (or 3 for a smaller group)"));
  EXPECT_THAT(Outline(Extend(LimitedPool(13), 6)),
              testing::EndsWith("add 5 more in the same command, or leave 1 out"));
}

TEST(Growth, ADiskJoinsTheNeediestGroupThatCanSpinWithIt) {
  Config config = PlainPool(14, 4, 2, 6);
  const Layout stored = StoredLayout(config, 13);
  EXPECT_EQ(Outline(ExtendLayout(config, stored, DisksFrom(config, 13))), "0123456:0 789abcd:1");
  AddDomains(config, "rail", {.max_spinning = 7}, [](Slot slot) { return slot / 7; });
  config.domains[1].max_spinning = 6;
  EXPECT_EQ(Outline(ExtendLayout(config, stored, DisksFrom(config, 13))), "0123456d:0 789abc:0");
  config.power.max_spinning = 7;
  EXPECT_TRUE(
      FailsWith(ExtendLayout(config, stored, DisksFrom(config, 13)), Code::kInvalid, "disk d14"));
}

TEST(Growth, AShelfThatCannotHoldAStripeIsSpreadOverTheGroups) {
  Config config = PlainPool(24, 4, 2, 6);
  AddDomains(config, "shelf", {.max_shards = 2}, [](Slot slot) { return slot / 6; });
  const Layout layout = Must(Extend(config, 18));
  EXPECT_EQ(layout.groups.size(), 3);
  EXPECT_EQ(FaultIn(config, layout), "");
}

TEST(Growth, ANewEnclosureKeepsItsDisksTogether) {
  Config config = PlainPool(12, 4, 2, 6);
  AddDomains(config, "box", {.power_on = {"on"}}, [](Slot slot) { return slot / 6; });
  Config five = config;
  five.disks.pop_back();
  EXPECT_EQ(Outline(Extend(five, 6)), "012345:0 6789a:1");
  config.disks.push_back(config.disks.back());
  EXPECT_EQ(Outline(Extend(config, 12)), "012345:0 6789abc:1");
}

TEST(Growth, PassesOverClosedAndEmptyGroupsAndUnusedSlots) {
  const Config config = PlainPool(19, 4, 2, 6);
  Layout stored = StoredLayout(config, 18);
  stored.groups[0].slots.clear();
  Growth growth = DisksFrom(config, 18);
  growth.closed = {GroupId{1}};
  const Layout layout = Must(ExtendLayout(config, stored, growth));
  EXPECT_EQ(Outline(layout), ":0 6789ab:0 cdefghi:1");
  const LayoutSummary summary = Summarize(config, layout, growth.capacities);
  EXPECT_EQ(summary.disks, 13);
  EXPECT_EQ(summary.concurrent_groups, 2);
  growth.closed.insert(GroupId{2});
  EXPECT_TRUE(FailsWith(ExtendLayout(config, stored, growth), Code::kInvalid, "add 5 more"));
}

TEST(Growth, ANewTieredGroupHasEveryTierAndRespectsTheLeastGear) {
  Config config = PlainPool(12, 2, 1, 6);
  config.pool.layout = LayoutKind::kTiered;
  config.power.max_spinning = 6;
  const Layout layout = Must(Extend(config, 6));
  EXPECT_EQ(Outline(layout), "012345:0 6789ab:0");
  EXPECT_THAT(std::vector(layout.tier_of.begin() + 6, layout.tier_of.end()),
              testing::UnorderedElementsAre(0, 0, 1, 1, 2, 2));
  config.power.min_gear = 2;
  EXPECT_TRUE(FailsWith(Extend(config, 6), Code::kInvalid, "gear 2"));
}

}  // namespace
}  // namespace archivefs
