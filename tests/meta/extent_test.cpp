#include <random>

#include "catalog_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

class ExtentTest : public CatalogTest {
 protected:
  static constexpr InodeId kFile{10};
  static constexpr InodeId kOther{11};

  BlobId AddBlob(uint64_t length) const {
    const BlobId id = catalog->blobs.NewId();
    Must(catalog->blobs.Insert(
        {.id = id, .state = BlobState::kSealed, .length = length, .live = length}));
    return id;
  }

  uint64_t Live(BlobId id) const { return Must(catalog->blobs.Get(id)).live; }
};

TEST_F(ExtentTest, AppendsJoinIntoOneExtent) {
  const BlobId blob = AddBlob(30);
  Must(catalog->extents.Add({kFile, 0, 10, blob, 0}));
  Must(catalog->extents.Add({kFile, 10, 10, blob, 10}));
  Must(catalog->extents.Add({kFile, 25, 10, blob, 20}));
  EXPECT_EQ(Must(catalog->extents.Within(kFile, kWholeFile)).size(), 2);
}

TEST_F(ExtentTest, RandomWritesAndHolesMatchAByteMap) {
  constexpr uint64_t kSize = 200;
  using Place = std::pair<BlobId, uint64_t>;
  std::vector<std::optional<Place>> model(kSize);
  std::mt19937_64 random(1);
  for (int step = 0; step < 500; ++step) {
    const uint64_t start = random() % kSize;
    const Range range{start, 1 + random() % std::min<uint64_t>(kSize - start, 40)};
    uint64_t stored = 0;
    for (uint64_t at = range.offset; at < range.end(); ++at) {
      if (std::exchange(model[at], std::nullopt)) ++stored;
    }
    ASSERT_EQ(Must(catalog->extents.Punch(kFile, range)), stored);
    if (random() % 3 != 0) {
      const BlobId blob = AddBlob(range.length);
      Must(catalog->extents.Add({kFile, range.offset, range.length, blob, 0}));
      for (uint64_t i = 0; i < range.length; ++i) model[range.offset + i] = Place(blob, i);
    }

    const uint64_t from = random() % kSize;
    std::vector<std::optional<Place>> found(kSize - from);
    for (const Extent& extent : Must(catalog->extents.Within(kFile, {from, kSize - from}))) {
      for (uint64_t i = 0; i < extent.length; ++i) {
        found.at(extent.start + i - from) = Place(extent.blob, extent.blob_start + i);
      }
    }
    ASSERT_TRUE(std::equal(found.begin(), found.end(), &model[from])) << step;
    ASSERT_EQ(catalog->blobs.logged_bytes(),
              std::count_if(model.begin(), model.end(), [](auto& p) { return p.has_value(); }));
  }
}

TEST_F(ExtentTest, SharedBytesAreLiveOnce) {
  const BlobId blob = AddBlob(100);
  Must(catalog->extents.Add({kFile, 0, 100, blob, 0}));
  Must(catalog->extents.Share({kOther, 0, 20, blob, 10}));
  Must(catalog->extents.Share({kOther, 50, 20, blob, 20}));
  Commit();
  EXPECT_EQ(Live(blob), 100);
  Must(catalog->extents.Punch(kFile, kWholeFile));
  Commit();
  EXPECT_EQ(Live(blob), 30);
  EXPECT_THAT(Must(catalog->extents.LiveRanges(blob)), ElementsAre(Range{10, 30}));
}

TEST_F(ExtentTest, MoveLeavesBehindWhatItWasNotGiven) {
  const BlobId from = AddBlob(100);
  const BlobId to = AddBlob(70);
  Must(catalog->extents.Add({kFile, 1000, 100, from, 0}));
  Must(catalog->extents.SplitAt(from, 40));
  Must(catalog->extents.SplitAt(from, 70));
  const RangeSet ranges = {{0, 40}, {70, 30}};
  Must(catalog->extents.Move(from, ranges, to, 0));
  Must(catalog->extents.Recount());
  const std::vector<Extent> extents = Must(catalog->extents.Within(kFile, kWholeFile));
  ASSERT_EQ(extents.size(), 3);
  EXPECT_EQ(extents[1].blob, from);
  EXPECT_EQ(extents[2].blob, to);
  EXPECT_EQ(extents[2].start, 1070);
  EXPECT_EQ(extents[2].in_blob(), (Range{40, 30}));
  EXPECT_EQ(Live(from), 30);
  EXPECT_EQ(Live(to), 70);
}

}  // namespace
}  // namespace archivefs
