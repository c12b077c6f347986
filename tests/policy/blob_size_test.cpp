#include "policy/blob_size.h"

#include <gtest/gtest.h>

#include "base/bytes.h"

namespace archivefs {
namespace {

BlobSize SizeAtFourPlusTwo(uint64_t cache_size, const std::vector<uint64_t>& disks) {
  return ChooseBlobSize({.data = 4, .parity = 2}, cache_size, disks, disks.size());
}

TEST(BlobSizeTest, TheCacheOrTheDisksLimitIt) {
  const std::vector<uint64_t> large(6, 1000 * kGiB);
  EXPECT_EQ(SizeAtFourPlusTwo(200 * kGiB, large).bytes, 256 * kMiB);
  EXPECT_EQ(SizeAtFourPlusTwo(64 * kMiB, large).bytes, 8 * kMiB);
  EXPECT_EQ(SizeAtFourPlusTwo(kMiB, large).bytes, 512 * kKiB);
  EXPECT_EQ(SizeAtFourPlusTwo(200 * kGiB, std::vector<uint64_t>(6, kGiB)).bytes, 32 * kMiB);
}

TEST(BlobSizeTest, OneTinyDiskCountsAsAQuarterOfTheMedian) {
  EXPECT_EQ(SizeAtFourPlusTwo(200 * kGiB, {kGiB, kGiB, kMiB, kGiB, kGiB, kGiB}).bytes, 8 * kMiB);
}

TEST(BlobSizeTest, ItIsWholeStripesOfTheSmallestGroupIfOneFits) {
  const BlobSize narrow = SizeAtFourPlusTwo(200 * kGiB, std::vector<uint64_t>(5, 1000 * kGiB));
  EXPECT_EQ(narrow.data_shards, 3U);
  EXPECT_EQ(narrow.bytes, 256 * kMiB - 256 * kKiB);
  EXPECT_EQ(ChooseBlobSize({.data = 15, .parity = 3}, 9 * kMiB, {kGiB}, 18).bytes, 9 * kMiB / 8);
}

}  // namespace
}  // namespace archivefs
