#include <utility>

#include "base/bytes.h"
#include "base/ids.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(Sizes, Rounding) {
  EXPECT_EQ(DivideUp(0, 4), 0);
  EXPECT_EQ(RoundUp(8, 4), 8);
  EXPECT_EQ(RoundUp(9, 4), 12);
  EXPECT_EQ(RoundDown(11, 4), 8);
  EXPECT_EQ(SaturatingSub(4, 3), 1);
  EXPECT_EQ(SaturatingSub(3, 4), 0);
}

TEST(Buffer, GivesUpItsMemoryWhenMoved) {
  std::vector<Buffer> buffers(2);
  buffers[0] = Buffer(10);
  buffers[1] = std::move(buffers[0]);
  EXPECT_EQ(buffers[0].span().size(), 0);
  EXPECT_EQ(buffers[1].span().size(), 10);
}

TEST(Ids, RandomOnesDiffer) {
  EXPECT_NE(PoolId::Random(), PoolId::Random());
  EXPECT_NE(RandomU64(), RandomU64());
}

TEST(Ids, PoolIdAsText) {
  EXPECT_EQ((PoolId{{0x01, 0xab}}).ToString(), "01ab" + std::string(28, '0'));
}

}  // namespace
}  // namespace archivefs
