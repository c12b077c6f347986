#include "placement/stripe.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "base/check.h"
#include "property.h"
#include "topology.h"

namespace archivefs {
namespace {

using testing::UnorderedElementsAre;

std::vector<DiskRoom> Rooms(const std::vector<uint64_t>& rooms) {
  std::vector<DiskRoom> disks;
  disks.reserve(rooms.size());
  for (const uint64_t room : rooms) disks.push_back({disks.size(), room});
  return disks;
}

// Places blobs until one does not fit, and returns their bytes.
uint64_t Fill(const Config& config, std::vector<DiskRoom> disks, uint64_t length) {
  uint64_t placed = 0;
  while (const std::optional<Stripe> stripe = ChooseStripe(config, disks, length, 0)) {
    CHECK(stripe->parity == config.pool.parity &&
          stripe->slots.size() == stripe->data + stripe->parity);
    CHECK(WithinMaxShards(config, stripe->slots));
    const uint64_t shard = (length + stripe->data - 1) / stripe->data;
    for (const Slot slot : stripe->slots) {
      CHECK(disks[slot].room >= shard);
      disks[slot].room -= shard;
    }
    placed += length;
  }
  return placed;
}

TEST(Stripe, TakesTheDisksWithMostRoom) {
  const Stripe stripe =
      ChooseStripe(PlainPool(5, 2, 1, 5), Rooms({50, 90, 60, 80, 70}), 10, 0).value();
  EXPECT_EQ(stripe.data, 2U);
  EXPECT_THAT(stripe.slots, UnorderedElementsAre(1, 3, 4));
}

TEST(Stripe, NarrowsAsDisksFillAndKeepsItsParity) {
  const Config config = PlainPool(6, 4, 2, 6);
  const auto data_for = [&](const std::vector<uint64_t>& rooms) {
    const std::optional<Stripe> stripe = ChooseStripe(config, Rooms(rooms), 101, 10);
    if (!stripe) return 0U;
    EXPECT_EQ(stripe->slots.size(), stripe->data + 2);
    return stripe->data;
  };
  EXPECT_EQ(data_for({36, 36, 36, 36, 36, 36}), 4U);
  EXPECT_EQ(data_for({35, 44, 44, 44, 44, 44}), 3U);
  EXPECT_EQ(data_for({35, 43, 44, 44, 44, 44}), 0U);
  EXPECT_EQ(data_for({0, 0, 0, 111, 111, 111}), 1U);
  EXPECT_EQ(data_for({0, 0, 0, 110, 111, 111}), 0U);
  EXPECT_EQ(data_for({}), 0U);
}

TEST(Stripe, GivesUpTheRoomiestDiskIfItBlocksAWholeStripe) {
  Config config = PlainPool(3, 1, 1, 3);
  AddDomains(config, "row", {.max_shards = 1}, [](Slot slot) { return slot == 2 ? 1U : 0U; });
  AddDomains(config, "column", {.max_shards = 1}, [](Slot slot) { return slot == 1 ? 1U : 0U; });
  EXPECT_THAT(ChooseStripe(config, Rooms({9, 5, 5}), 1, 0).value().slots,
              UnorderedElementsAre(1, 2));
}

TEST(Stripe, DisksTakeTurnsAtParity) {
  std::set<Slot> last;
  for (uint64_t room = 1000; room > 940; room -= 10) {
    const std::vector<DiskRoom> disks = Rooms(std::vector<uint64_t>(6, room));
    last.insert(ChooseStripe(PlainPool(6, 4, 2, 6), disks, 40, 0).value().slots.back());
  }
  EXPECT_EQ(last.size(), 6U);
}

TEST(Stripe, SpareIsTheRoomiestDiskThatTheLimitsAllow) {
  Config config = PlainPool(6, 2, 1, 6);
  const std::vector<Slot> kept = {0, 1};
  const std::vector<DiskRoom> disks = Rooms({99, 99, 80, 50, 60, 40});
  EXPECT_EQ(ChooseSpare(config, kept, disks, 10), 2U);
  AddDomains(config, "shelf", {.max_shards = 2}, [](Slot slot) { return slot / 3; });
  EXPECT_EQ(ChooseSpare(config, kept, disks, 60), 4U);
  EXPECT_EQ(ChooseSpare(config, kept, disks, 61), std::nullopt);
}

TEST(Stripe, GroupIsTheCurrentThenAwakeThenWidestThenRoomiest) {
  std::vector<GroupOffer> offers = {{GroupId{0}, 90, 3, false},
                                    {GroupId{1}, 10, 4, false},
                                    {GroupId{2}, 20, 4, false},
                                    {GroupId{3}, 5, 2, true}};
  EXPECT_EQ(ChooseGroup(offers, GroupId{0}), GroupId{0});
  EXPECT_EQ(ChooseGroup(offers, GroupId{9}), GroupId{3});
  offers.pop_back();
  EXPECT_EQ(ChooseGroup(offers, {}), GroupId{2});
  EXPECT_EQ(ChooseGroup({}, GroupId{0}), std::nullopt);
}

TEST(Usable, NothingWithoutADataDisk) {
  EXPECT_EQ(UsableBytes(PlainPool(3, 4, 2, 3), Rooms({kTerabyte, kTerabyte, 0})), 0U);
  EXPECT_EQ(UsableBytes(PlainPool(3, 4, 2, 3), {}), 0U);
}

TEST(Usable, MixedSizesGiveTheSumLessTheLargest) {
  EXPECT_TRUE(HoldsFor(300, [] {
    const uint32_t disks = Draw(2, 30);
    const uint32_t parity = Draw(0, std::min(disks - 1, 3U));
    std::vector<uint64_t> rooms(disks);
    for (uint64_t& room : rooms) room = Draw(1, 200) * kTerabyte / 10;
    const uint64_t usable =
        UsableBytes(PlainPool(disks, disks - parity, parity, disks), Rooms(rooms));
    std::sort(rooms.begin(), rooms.end());
    const uint64_t ideal = std::accumulate(rooms.begin(), rooms.end() - parity, uint64_t{0});
    RC_ASSERT(usable <= ideal);
    RC_ASSERT(usable >= ideal / 1000 * 996);
  }));
}

// Compares UsableBytes with what Fill places. Each of `families` is a random division of the disks
// into failure domains, so with two families the domains are not nested.
void CheckAgainstFilling(size_t families, uint64_t least_percent) {
  const uint32_t disks = Draw(3, 7);
  const uint32_t parity = Draw(1, 2);
  Config config = PlainPool(disks, Draw(1, disks - parity), parity, disks);
  for (size_t family = 0; family < families; ++family) {
    AddDomains(config, "zone", {}, [](Slot) { return Draw(0, 3); });
  }
  for (DomainConfig& domain : config.domains) domain.max_shards = Draw(1, 2);
  std::vector<uint64_t> rooms(disks);
  for (uint64_t& room : rooms) room = Draw(1, 3) * 1'000'000 + Draw(0, 1) * Draw(0, 999'999);
  const uint64_t usable = UsableBytes(config, Rooms(rooms));
  const uint64_t placed = Fill(config, Rooms(rooms), 1800);
  RC_ASSERT(usable <= placed);
  RC_ASSERT(usable >= placed * least_percent / 100);
}

TEST(Usable, IsJustBelowWhatFillingPlaces) {
  EXPECT_TRUE(HoldsFor(15, [] { CheckAgainstFilling(Draw(0, 1), 99); }));
}

TEST(Usable, StaysBelowWhatFillingPlacesWhereDomainsCross) {
  EXPECT_TRUE(HoldsFor(15, [] { CheckAgainstFilling(2, 90); }));
}

}  // namespace
}  // namespace archivefs
