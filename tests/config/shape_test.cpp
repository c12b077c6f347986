#include "sample.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

std::string ShapeFor(size_t disks, std::string_view keys = "") {
  return ShapeOf(Must(ParseSample(SampleText(disks, keys))));
}

std::string ShapeForShelves(size_t shelves, size_t disks_in_each, std::string_view limit) {
  std::string text = SampleText(0);
  for (size_t shelf = 0; shelf < shelves; ++shelf) {
    text += fmt::format("[[domain]]\nname = 's{}'\n{}\n", shelf, limit);
    for (size_t disk = 0; disk < disks_in_each; ++disk) {
      text += fmt::format("[[disk]]\npath = '/{0}/{1}'\ndomains = 's{0}'\n", shelf, disk);
    }
  }
  return ShapeOf(Must(ParseSample(text)));
}

TEST(Shape, SuitsTheNumberOfDisks) {
  EXPECT_EQ(ShapeFor(2), "1+1 in 2");
  EXPECT_EQ(ShapeFor(4), "3+1 in 4");
  EXPECT_EQ(ShapeFor(5), "3+2 in 5");
  EXPECT_EQ(ShapeFor(6), "4+2 in 6");
  EXPECT_EQ(ShapeFor(7), "5+2 in 7");
  EXPECT_EQ(ShapeFor(11), "9+2 in 11");
  EXPECT_EQ(ShapeFor(12), "4+2 in 6");
  EXPECT_EQ(ShapeFor(24), "6+2 in 8");
}

TEST(Shape, KeepsWhatIsGiven) {
  EXPECT_EQ(ShapeFor(12, "data = 4\nparity = 2"), "4+2 in 6");
  EXPECT_EQ(ShapeFor(7, "data = 4\nparity = 2"), "4+2 in 7");
  EXPECT_EQ(ShapeFor(5, "data = 4\nparity = 2"), "4+2 in 5");
  EXPECT_EQ(ShapeFor(5, "data = 4"), "4+1 in 5");
  EXPECT_EQ(ShapeFor(12, "data = 4"), "4+2 in 6");
  EXPECT_EQ(ShapeFor(6, "data = 2"), "2+1 in 3");
  EXPECT_EQ(ShapeFor(12, "parity = 3"), "9+3 in 12");
  EXPECT_EQ(ShapeFor(12, "group_size = 4"), "3+1 in 4");
  EXPECT_EQ(ShapeFor(3, "parity = 0"), "3+0 in 3");
}

TEST(Shape, StaysWithinTheLimits) {
  EXPECT_EQ(ShapeFor(8, "[power]\nmax_spinning = 4"), "3+1 in 4");
  EXPECT_EQ(ShapeForShelves(2, 6, "max_spinning = 2"), "3+1 in 4");
  EXPECT_EQ(ShapeForShelves(3, 3, "max_shards = 2"), "4+2 in 9");
  EXPECT_EQ(ShapeForShelves(3, 2, "max_shards = 1"), "2+1 in 6");
}

}  // namespace
}  // namespace archivefs
