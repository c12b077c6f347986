#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "placement/layout.h"
#include "property.h"
#include "topology.h"

namespace archivefs {
namespace {

// Adds up to three families of domains that cut across each other at random, and mixes the sizes.
Config RandomHardware(size_t disks, uint32_t group_size) {
  const uint32_t parity = Draw(1, std::min(group_size - 1, 3U));
  Config config = PlainPool(disks, Draw(1, group_size - parity), parity, group_size);
  for (size_t family = Draw(0, 3); family > 0; --family) {
    const size_t count = Draw(1, 10);
    AddDomains(config, "zone" + std::to_string(family), {},
               [&](Slot) { return Draw(0, count - 1); });
  }
  for (DiskConfig& disk : config.disks) disk.capacity = Draw(1, 3) * kTerabyte;
  return config;
}

// The most disks of `domain` among the first `seats` of any run of `group_size` slots.
uint32_t MostInAnyRun(const Config& config, size_t domain, size_t seats) {
  std::map<size_t, uint32_t> counts;
  uint32_t most = 1;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    const std::vector<size_t>& domains = config.disks[slot].domains;
    if (slot % config.pool.group_size < seats &&
        std::count(domains.begin(), domains.end(), domain) > 0) {
      most = std::max(most, ++counts[slot / config.pool.group_size]);
    }
  }
  return most;
}

TEST(LayoutProperty, AnyPlanIsSoundAndAnyRefusalNamesALimit) {
  EXPECT_TRUE(HoldsFor(300, [] {
    const uint32_t group_size = Draw(2, 8);
    Config config = RandomHardware(Draw(group_size, 36), group_size);
    if (Draw(0, 1) == 1) config.power.max_spinning = Draw(group_size, 24);
    for (DomainConfig& domain : config.domains) {
      if (Draw(0, 1) == 1) domain.max_spinning = Draw(1, 8);
      if (Draw(0, 1) == 1) domain.max_shards = Draw(1, 5);
    }
    const Result<Layout> layout = Plan(config);
    RC_TAG(layout ? "planned" : "refused");
    if (layout) {
      RC_ASSERT(FaultIn(config, *layout) == "");
      RC_ASSERT(CheckLayout(config, *layout).has_value());
    } else {
      const std::string& message = layout.error().message;
      RC_ASSERT(message.find("domain zone") != std::string::npos ||
                message.find("power.max_spinning") != std::string::npos);
    }
  }));
}

TEST(LayoutProperty, FindsALayoutWhereOneWasHidden) {
  EXPECT_TRUE(HoldsFor(300, [] {
    const uint32_t group_size = Draw(2, 8);
    Config config = RandomHardware(group_size * Draw(1, 5), group_size);
    // Set the tightest limits under which each run of `group_size` slots is a valid group, so that
    // a layout is known to exist.
    for (size_t i = 0; i < config.domains.size(); ++i) {
      const size_t width = config.pool.data + config.pool.parity;
      if (Draw(0, 1) == 1) config.domains[i].max_spinning = MostInAnyRun(config, i, group_size);
      if (Draw(0, 1) == 1) config.domains[i].max_shards = MostInAnyRun(config, i, width);
    }
    config = Shuffled(config, Draw(0, 1000));
    const Result<Layout> layout = Plan(config);
    RC_ASSERT((layout ? FaultIn(config, *layout) : layout.error().message) == "");
  }));
}

TEST(LayoutProperty, TheCheckerSeesEachKindOfFault) {
  Config config = PlainPool(4, 1, 1, 2);
  const Layout layout = {{{GroupId{0}, 0, {0, 1}}, {GroupId{1}, 1, {2, 3}}}};
  EXPECT_EQ(FaultIn(config, layout), "");
  EXPECT_EQ(FaultIn(config, {{layout.groups[0]}}), "a disk is not in exactly one group");
  EXPECT_EQ(FaultIn(config, {{layout.groups[0], {GroupId{1}, 0, {2, 3}}}}),
            "two groups of one class can spin together");
  AddDomains(config, "shelf", {.max_shards = 1}, [](Slot slot) { return slot / 2; });
  EXPECT_EQ(FaultIn(config, layout), "a group holds no stripe");
  config.domains[0].max_spinning = 1;
  EXPECT_EQ(FaultIn(config, layout), "a group cannot spin");
}

}  // namespace
}  // namespace archivefs
