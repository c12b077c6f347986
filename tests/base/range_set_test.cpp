#include <gtest/gtest.h>

#include <bitset>
#include <random>

#include "base/range_set.h"

namespace archivefs {
namespace {

constexpr size_t kOffsets = 96;
using OffsetBits = std::bitset<kOffsets>;

OffsetBits BitsOf(Range range) {
  OffsetBits bits;
  for (uint64_t at = range.offset; at < range.end(); ++at) bits.set(at);
  return bits;
}

OffsetBits BitsOf(const RangeSet& set) {
  OffsetBits bits;
  for (size_t i = 0; i < set.size(); ++i) {
    EXPECT_GT(set[i].length, 0U);
    EXPECT_TRUE(i == 0 || set[i - 1].end() < set[i].offset);
    bits |= BitsOf(set[i]);
  }
  return bits;
}

TEST(RangeSet, JoinsRangesThatTouch) {
  const RangeSet set = {{10, 5}, {0, 5}, {5, 5}, {20, 0}};
  EXPECT_EQ(set, RangeSet({{0, 15}}));
}

TEST(RangeSet, AgreesWithABitmap) {
  std::mt19937 random(1);
  const auto some_range = [&] { return Range{random() % 80, random() % 16}; };
  for (int round = 0; round < 2000; ++round) {
    std::array<RangeSet, 2> sets;
    std::array<OffsetBits, 2> bits;
    for (size_t i = random() % 16; i > 0; --i) {
      const Range range = some_range();
      sets[i % 2].Add(range);
      bits[i % 2] |= BitsOf(range);
    }
    const Range part = some_range();
    ASSERT_EQ(BitsOf(sets[0]), bits[0]);
    ASSERT_EQ(sets[0].bytes(), bits[0].count());
    ASSERT_EQ(sets[0].BytesWithin(part), (bits[0] & BitsOf(part)).count());
    ASSERT_EQ(BitsOf(sets[0].Without(sets[1])), bits[0] & ~bits[1]);
    sets[0].Add(sets[1]);
    ASSERT_EQ(BitsOf(sets[0]), bits[0] | bits[1]);
  }
}

}  // namespace

}  // namespace archivefs
