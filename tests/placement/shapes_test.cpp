#include "placement/shapes.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "placement/summary.h"
#include "property.h"
#include "support/result_matchers.h"
#include "topology.h"

namespace archivefs {
namespace {

using DiskSizes = std::vector<uint64_t>;  // In terabytes.

// Disks of these sizes, with the default shape.
Config DefaultPool(const DiskSizes& sizes, const GivenShape& given = {}, const Config& base = {}) {
  Config config = PlainPool(sizes.size(), 1, 1, 2);
  config.pool.layout = base.pool.layout;
  config.power = base.power;
  for (Slot slot = 0; slot < sizes.size(); ++slot) {
    config.disks[slot].capacity = sizes[slot] * kTerabyte;
  }
  SetShape(DefaultShape(config, given, CapacitiesOf(config)), config.pool);
  return config;
}

uint64_t SpaceOf(const Config& config) {
  return Summarize(config, Must(Plan(config)), CapacitiesOf(config)).usable_bytes;
}

std::string Describe(const Shape& shape) {
  return fmt::format("{}+{} in {}", shape.data, shape.parity, shape.group_size);
}

std::string DefaultFor(size_t disks, const GivenShape& given = {}, const Config& base = {}) {
  return Describe(ShapeOf(DefaultPool(DiskSizes(disks, 8), given, base).pool));
}

std::string ComparedWith(const Config& config) {
  std::string text;
  for (const ShapeFigures& figures : ShapesToCompare(config, CapacitiesOf(config))) {
    text += (text.empty() ? "" : ", ") + Describe(figures.shape);
  }
  return text;
}

// Sums of the same space may differ by a few bytes of rounding.
constexpr uint64_t kRounding = 1000;

TEST(DefaultShape, SplitsDisksIntoGroupsOnlyWhenThatCostsLessThanADisk) {
  EXPECT_EQ(DefaultFor(2), "1+1 in 2");
  EXPECT_EQ(DefaultFor(4), "3+1 in 4");
  EXPECT_EQ(DefaultFor(5), "3+2 in 5");
  EXPECT_EQ(DefaultFor(7), "5+2 in 7");
  EXPECT_EQ(DefaultFor(11), "5+2 in 11");
  EXPECT_EQ(DefaultFor(12), "4+2 in 6");
  EXPECT_EQ(DefaultFor(16), "6+2 in 8");
  EXPECT_EQ(DefaultFor(18), "7+2 in 9");
  EXPECT_EQ(DefaultFor(24), "9+2 in 12");
  EXPECT_EQ(DefaultFor(60), "9+2 in 12");
}

TEST(DefaultShape, KeepsWhatIsGivenAndTheLimits) {
  EXPECT_EQ(DefaultFor(12, {.data = 4}), "4+2 in 6");
  EXPECT_EQ(DefaultFor(12, {.group_size = 4}), "3+1 in 4");
  EXPECT_EQ(DefaultFor(16, {.parity = 3}), "12+3 in 16");
  EXPECT_EQ(DefaultFor(12, {}, {.power = {.max_spinning = 6}}), "4+2 in 6");
  EXPECT_EQ(DefaultFor(24, {}, {.power = {.max_spinning = 12}}), "9+2 in 12");
  EXPECT_EQ(DefaultFor(24, {}, {.power = {.max_spinning = 11}}), "6+2 in 8");
}

TEST(DefaultShape, MoreEqualDisksNeverHoldLessAndGroupsStaySmall) {
  for (const LayoutKind layout : {LayoutKind::kCapacity, LayoutKind::kTiered}) {
    uint64_t before = 0;
    for (size_t disks = 2; disks <= 130; ++disks) {
      const Config config = DefaultPool(DiskSizes(disks, 8), {}, {.pool = {.layout = layout}});
      EXPECT_GE(SpaceOf(config) + kRounding, before) << disks << Describe(ShapeOf(config.pool));
      before = SpaceOf(config);
      EXPECT_EQ(config.pool.parity, disks < 5 ? 1 : 2);
      if (config.pool.tiered()) continue;
      for (const Group& group : Must(Plan(config)).groups) EXPECT_LE(group.slots.size(), 15);
    }
  }
}

TEST(DefaultShape, AnotherDiskOfAnySizeNeverLowersTheSpaceAtOneParity) {
  EXPECT_TRUE(HoldsFor(300, [] {
    DiskSizes kinds(Draw(1, 5));
    for (uint64_t& size : kinds) size = Draw(1, 24);
    GivenShape given;
    if (Draw(0, 1) == 1) given.parity = Draw(1, 3);
    DiskSizes sizes(Draw(given.parity ? *given.parity + 1 : 5, 50));
    for (uint64_t& size : sizes) size = kinds[Draw(0, kinds.size() - 1)];
    const Config before = DefaultPool(sizes, given);
    sizes.insert(sizes.begin() + Draw(0, sizes.size()), Draw(1, 24));
    const Config after = DefaultPool(sizes, given);
    RC_ASSERT(after.pool.parity == given.parity.value_or(2));
    RC_ASSERT(SpaceOf(after) + kRounding >= SpaceOf(before));
  }));
}

TEST(DefaultShape, ATwelfthDiskAmongMixedSizesAddsSpace) {
  DiskSizes sizes = {16, 16, 12, 12, 8, 8, 8, 8, 4, 4, 4};
  const uint64_t eleven = SpaceOf(DefaultPool(sizes));
  sizes.push_back(4);
  EXPECT_GT(SpaceOf(DefaultPool(sizes)), eleven);
}

TEST(ShapesToCompare, OffersFewerWakesOrMoreSpaceAndMoreParity) {
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(2, 8))), "1+1 in 2");
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(4, 8))), "3+1 in 4, 2+2 in 4");
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(6, 8))), "4+2 in 6, 5+1 in 6, 3+3 in 6");
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(12, 8))), "4+2 in 6, 10+2 in 12, 3+3 in 6");
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(10, 8))), "5+2 in 10, 8+2 in 10, 3+2 in 5");
  EXPECT_EQ(ComparedWith(DefaultPool(DiskSizes(24, 8))), "9+2 in 12, 4+2 in 6, 9+3 in 12");
  EXPECT_EQ(ComparedWith(PlainPool(12, 3, 1, 4)), "3+1 in 4, 4+2 in 6, 10+2 in 12");
}

TEST(ShapesToCompare, EachFitsTheLimitsAndHasTheFiguresOfItsPlan) {
  EXPECT_TRUE(HoldsFor(100, [] {
    DiskSizes sizes(Draw(2, 30));
    for (uint64_t& size : sizes) size = Draw(1, 8);
    Config config = DefaultPool(sizes, {}, {.power = {.max_spinning = Draw(3, 30)}});
    for (const ShapeFigures& figures : ShapesToCompare(config, CapacitiesOf(config))) {
      SetShape(figures.shape, config.pool);
      const Layout layout = Must(Plan(config));
      RC_ASSERT(FaultIn(config, layout) == "");
      RC_ASSERT(figures.usable_bytes == SpaceOf(config));
      RC_ASSERT(figures.groups == layout.groups.size());
      RC_ASSERT(figures.largest_group <= *config.power.max_spinning);
    }
  }));
}

}  // namespace
}  // namespace archivefs
