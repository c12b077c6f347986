#include "cache/label.h"

#include "base/coding.h"
#include "helpers.h"

namespace archivefs {
namespace {

LabelledDirectory Labelled(uint64_t member, uint64_t epoch, const std::vector<uint64_t>& current) {
  LabelledDirectory directory{fmt::format("/{}", member), {kTestPool, MemberId{member}, epoch}};
  for (const uint64_t id : current) directory.label.current.insert(MemberId{id});
  return directory;
}

std::string CurrentOf(const std::vector<LabelledDirectory>& directories) {
  const auto members = CurrentMembers(directories);
  if (!members) return "refused";
  std::string text;
  for (const MemberId member : *members) text += std::to_string(Raw(member));
  return text;
}

TEST(CacheLabel, NoticesEveryFlippedByteAndEveryCut) {
  const CacheLabel label = Labelled(1, 7, {1, 2}).label;
  const std::string bytes = EncodeCacheLabel(label);
  EXPECT_EQ(Must(DecodeCacheLabel(AsBytes(bytes))), label);
  for (size_t i = 0; i < bytes.size(); ++i) {
    std::string flipped = bytes;
    flipped[i] ^= 0x10;
    EXPECT_TRUE(FailsWith(DecodeCacheLabel(AsBytes(flipped)), Code::kCorrupt)) << i;
    EXPECT_TRUE(FailsWith(DecodeCacheLabel(AsBytes(bytes).first(i)), Code::kCorrupt)) << i;
  }
}

TEST(CacheLabel, RefusesACountThatTheBodyDoesNotHold) {
  Encoder body;
  body.PutBytes(kTestPool.bytes).Put(uint64_t{1}).Put(uint64_t{1}).Put(~uint32_t{0});
  const std::string frame = EncodeFrame("AFSCACHE", 1, body.str());
  EXPECT_TRUE(FailsWith(DecodeCacheLabel(AsBytes(frame)), Code::kCorrupt, "length"));
}

TEST(CacheLabel, TellsCurrentFromStale) {
  EXPECT_EQ(CurrentOf({Labelled(1, 1, {1, 2}), Labelled(2, 1, {1, 2})}), "12");
  EXPECT_EQ(CurrentOf({Labelled(1, 1, {1, 2}), Labelled(2, 2, {2})}), "2");
  EXPECT_EQ(CurrentOf({Labelled(1, 2, {1, 2}), Labelled(2, 0, {})}), "1");
  EXPECT_EQ(CurrentOf({Labelled(2, 0, {})}), "");
}

TEST(CacheLabel, AnInterruptedUpdateLeavesBothSurvivorsCurrent) {
  EXPECT_EQ(
      CurrentOf({Labelled(1, 2, {1, 2}), Labelled(2, 1, {1, 2, 3}), Labelled(3, 1, {1, 2, 3})}),
      "12");
}

TEST(CacheLabel, TheHighestEpochMayBeStale) {
  EXPECT_EQ(CurrentOf({Labelled(1, 5, {1, 2}), Labelled(2, 2, {2, 3}), Labelled(3, 2, {2, 3})}),
            "23");
}

TEST(CacheLabel, RefusesWhatTheLabelsDoNotProve) {
  EXPECT_EQ(CurrentOf({Labelled(1, 2, {1}), Labelled(2, 9, {2})}), "refused");
  EXPECT_EQ(CurrentOf({Labelled(1, 5, {1, 2}), Labelled(3, 2, {2, 3})}), "refused");
  EXPECT_EQ(CurrentOf({Labelled(1, 1, {1}), Labelled(1, 1, {1})}), "refused");
}

}  // namespace
}  // namespace archivefs
