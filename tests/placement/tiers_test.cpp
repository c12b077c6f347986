// The tiered layout, gears, and the arrangement of enclosures.
#include <gmock/gmock.h>

#include <algorithm>
#include <map>
#include <set>

#include "placement/duty.h"
#include "placement/summary.h"
#include "property.h"
#include "support/result_matchers.h"
#include "topology.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

Config TieredPool(size_t disks, uint32_t data, uint32_t parity, uint32_t group_size) {
  Config config = PlainPool(disks, data, parity, group_size);
  config.pool.layout = LayoutKind::kTiered;
  return config;
}

void AddShelves(Config& config, size_t disks_in_each, std::optional<uint32_t> max_shards = {}) {
  AddDomains(config, "shelf", {.max_shards = max_shards, .power_on = {"on"}, .power_off = {"off"}},
             [&](Slot slot) { return slot / disks_in_each; });
}

std::vector<DiskRoom> FirstGroupsRooms(const Config& config) {
  const Layout layout = Must(Plan(config));
  return EmptyRooms(config, layout, layout.groups[0], CapacitiesOf(config));
}

std::set<Slot> DisksFor(const Config& config, std::span<const DiskRoom> rooms, uint64_t blob) {
  const std::vector<Slot> slots = ChooseStripe(config, rooms, 1000, 0, BlobId{blob}).value().slots;
  return {slots.begin(), slots.end()};
}

TEST(Tiers, EachDiskGetsItsShareByCapacity) {
  Config config = TieredPool(6, 1, 1, 6);
  for (Slot slot = 0; slot < 6; ++slot) config.disks[slot].capacity = (1 + slot / 2) * kTerabyte;
  const std::vector<DiskRoom> rooms = FirstGroupsRooms(config);
  std::map<Slot, double> shards;
  for (uint64_t blob = 0; blob < 6000; ++blob) {
    for (const Slot slot : DisksFor(config, rooms, blob)) ++shards[slot];
  }
  for (const auto& [slot, count] : shards)
    EXPECT_NEAR(count, static_cast<double>(config.disks[slot].capacity.value()) / 1e9, 120) << slot;
}

TEST(Tiers, ANewDiskTakesItsShareOfOneTierAndNothingElseMoves) {
  for (const size_t in_tier : {1U, 3U, 7U}) {
    Config config = TieredPool(3 * in_tier, 2, 1, static_cast<uint32_t>(3 * in_tier));
    const std::vector<DiskRoom> before = FirstGroupsRooms(config);
    std::vector<DiskRoom> after = before;
    const Slot added = config.disks.size();
    config.disks.emplace_back();
    after.push_back({added, kTerabyte, 1, kTerabyte, IdentityOf("new")});
    double moved = 0;
    for (uint64_t blob = 0; blob < 2000; ++blob) {
      std::set<Slot> old_disks = DisksFor(config, before, blob);
      for (const Slot slot : DisksFor(config, after, blob)) {
        ASSERT_TRUE(old_disks.erase(slot) == 1 || slot == added);
      }
      for (const Slot left : old_disks) ASSERT_EQ(before[left].tier, 1);
      moved += static_cast<double>(old_disks.size());
    }
    EXPECT_NEAR(moved / 2000, 1 / (static_cast<double>(in_tier) + 1), 0.03);
  }
}

TEST(Tiers, AlignedTiersLetEnclosuresGoOffAndRotatedOnesDoNot) {
  Config config = TieredPool(9, 1, 2, 9);
  AddShelves(config, 3);
  EXPECT_THAT(Must(Plan(config)).tier_of, ElementsAre(0, 0, 0, 1, 1, 1, 2, 2, 2));
  LayoutSummary summary = Summarize(config, Must(Plan(config)), CapacitiesOf(config));
  EXPECT_EQ(summary.enclosures_for_reads, 1);
  EXPECT_EQ(summary.domains_survived.size(), 3);

  config.pool.arrangement = Arrangement::kRotated;
  summary = Summarize(config, Must(Plan(config)), CapacitiesOf(config));
  EXPECT_EQ(summary.enclosures_for_reads, 3);
  EXPECT_EQ(summary.domains_not_survived.size(), 3);
}

TEST(Tiers, SeveralGroupsHaveTheSameTierInTheSameEnclosure) {
  Config config = TieredPool(12, 1, 2, 6);
  AddShelves(config, 4);
  config = Shuffled(config, 5);
  EXPECT_EQ(Summarize(config, Must(Plan(config)), CapacitiesOf(config)).enclosures_for_reads, 1);
}

TEST(Arrangement, AlignedGroupsNeedOneEnclosureAndDieWithIt) {
  Config config = PlainPool(18, 4, 2, 6);
  AddShelves(config, 6);
  for (Slot slot = 0; slot < 18; ++slot) config.disks[slot].capacity = (1 + slot % 3) * kTerabyte;
  config = Shuffled(config, 1);
  const auto figures = [&] {
    const LayoutSummary summary = Summarize(config, Must(Plan(config)), CapacitiesOf(config));
    return std::pair(summary.enclosures_for_reads, summary.domains_not_survived.size());
  };
  EXPECT_EQ(figures(), std::pair(1U, size_t{3}));
  config.pool.arrangement = Arrangement::kRotated;
  EXPECT_EQ(figures(), std::pair(3U, size_t{0}));
}

TEST(Duty, RotatesDailyAndGoesToTopGearForAGap) {
  const Config config = TieredPool(6, 2, 1, 3);
  const Layout layout = Must(Plan(config));
  EXPECT_THAT(ChooseDuty(config, layout, 2, 0), ElementsAre(ElementsAre(0, 1), ElementsAre(3, 4)));
  EXPECT_THAT(ChooseDuty(config, layout, 2, 2), ElementsAre(ElementsAre(0, 2), ElementsAre(3, 5)));
  const Gaps gaps = {{GroupId{1}, 0}};
  EXPECT_THAT(ChooseDuty(config, layout, 2, 0, gaps),
              ElementsAre(ElementsAre(0, 1), ElementsAre(3, 4, 5)));
  EXPECT_THAT(ChooseDuty(config, layout, 0, 0, gaps), testing::Each(testing::IsEmpty()));

  Config tight = config;
  tight.power.max_spinning = 5;
  EXPECT_THAT(ChooseDuty(tight, layout, 2, 0, gaps),
              ElementsAre(ElementsAre(0, 1), ElementsAre(4, 5)));
}

TEST(Duty, PlanRefusesAGearThatTheLimitsForbid) {
  Config config = TieredPool(6, 1, 2, 3);
  config.power.min_gear = 1;
  config.power.max_spinning = 4;
  EXPECT_THAT(AllowedGears(config, Must(Plan(config))), ElementsAre(0, 1));
  config.power.schedule = {{.gear = 2}};
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "gear 2 keeps 4 disks spinning"));
  config.power.schedule.clear();
  config.power.max_spinning = 3;
  EXPECT_TRUE(FailsWith(Plan(config), Code::kInvalid, "max_spinning"));
  EXPECT_TRUE(
      FailsWith(Plan(TieredPool(6, 4, 2, 3)), Code::kInvalid, "needs 6 disks in each group"));
}

TEST(TiersProperty, StripesKeepToTiersAndLimitsAndHoldWhatWasPromised) {
  EXPECT_TRUE(HoldsFor(25, [] {
    const uint32_t data = Draw(1, 3);
    const uint32_t parity = Draw(1, 2);
    const uint32_t disks = Draw(data + parity, 3 * (data + parity));
    Config config = TieredPool(disks, data, parity, disks);
    for (DiskConfig& disk : config.disks) disk.capacity = Draw(2, 5) * uint64_t{1'000'000};
    if (Draw(0, 1) == 1) AddShelves(config, Draw(1, 4), Draw(1, 3));
    if (Draw(0, 1) == 1) config.pool.arrangement = Arrangement::kRotated;
    const Result<Layout> layout = Plan(config);
    RC_PRE(layout.has_value());

    std::vector<DiskRoom> rooms = FirstGroupsRooms(config);
    const uint64_t promised = UsableBytes(config, rooms);
    const uint64_t length = uint64_t{6000} * data;
    uint64_t blobs = 0;
    for (; const auto stripe = ChooseStripe(config, rooms, length, 0, BlobId{blobs}); ++blobs) {
      std::set<uint32_t> tiers;
      for (const Slot slot : stripe->slots) {
        tiers.insert(layout->tier_of[slot]);
        rooms[slot].room -= (length + stripe->data - 1) / stripe->data;
      }
      const bool sound =
          tiers.size() == stripe->slots.size() && WithinMaxShards(config, stripe->slots);
      if (!sound || (blobs == 0 && stripe->data != data)) RC_FAIL("a stripe breaks a rule");
    }
    RC_ASSERT(blobs * length >= promised);
  }));
}

}  // namespace
}  // namespace archivefs
