#include "base/coding.h"

#include <string>

#include "base/crc32c.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using namespace std::string_literals;

std::string FrameOfVersion(uint32_t version) {
  Encoder frame;
  frame.PutBytes(AsBytes("AFSTESTS")).Put(version).PutString("body");
  return frame.Put(Crc32c(AsBytes(frame.str()))).str();
}

TEST(Crc32c, CheckValues) {
  EXPECT_EQ(Crc32c(AsBytes("123456789")), 0xe3069283);
  EXPECT_EQ(Crc32c(AsBytes(std::string(32, '\0'))), 0x8a9136aa);
  EXPECT_EQ(Crc32c({}), 0);
}

TEST(Crc32c, AgreesWithTheDefinitionAtEveryLengthAndSplit) {
  const std::string text = RandomBytes(2000, 1);
  const Bytes bytes = AsBytes(text);
  uint32_t state = ~0U;
  for (size_t size = 1; size <= bytes.size(); ++size) {
    state ^= bytes[size - 1];
    for (int bit = 0; bit < 8; ++bit) state = (state >> 1) ^ ((state & 1) * 0x82f63b78);
    ASSERT_EQ(Crc32c(bytes.first(size)), ~state);
    ASSERT_EQ(Crc32c(bytes.subspan(size), ~state), Crc32c(bytes));
  }
}

TEST(Coding, FieldsAreLittleEndian) {
  Encoder out;
  out.Put(uint8_t{0xff}).Put(uint16_t{0x0102}).Put(uint64_t{0x8000000000000003}).PutString("hi");
  EXPECT_EQ(out.str(), "\xff\2\1\3\0\0\0\0\0\0\x80\2\0\0\0hi"s);
  Decoder in(AsBytes(out.str()));
  EXPECT_EQ(in.Get<uint8_t>(), 0xff);
  EXPECT_EQ(in.Get<uint16_t>(), 0x0102);
  EXPECT_EQ(in.Get<uint64_t>(), 0x8000000000000003);
  EXPECT_EQ(in.GetString(), "hi");
  EXPECT_TRUE(in.ok());
  EXPECT_EQ(in.remaining(), 0);
}

TEST(Coding, ReadingPastTheEndGivesZerosForGood) {
  Decoder in(AsBytes("\xff\xff\xff\xffxyz"));
  EXPECT_EQ(in.GetString(), "");
  EXPECT_EQ(in.Get<uint8_t>(), 0);
  EXPECT_EQ(in.GetPoolId(), PoolId());
  EXPECT_FALSE(in.ok());
}

TEST(Frame, RoundTripIgnoresWhatFollows) {
  EXPECT_EQ(EncodeFrame("AFSTESTS", 1, "body"), FrameOfVersion(1));
  for (const std::string& body : {""s, "a\0b"s, RandomBytes(70'000, 1)}) {
    const std::string frame = EncodeFrame("AFSTESTS", 1, body);
    EXPECT_EQ(Must(FrameSize("AFSTESTS", AsBytes(frame).first(kFramePrefixSize))), frame.size());
    EXPECT_TRUE(AsText(Must(DecodeFrame("AFSTESTS", 1, AsBytes(frame + "more"))).body) == body);
  }
}

TEST(Frame, AnyFlipOrCutIsCorrupt) {
  const std::string frame = FrameOfVersion(1);
  for (size_t bit = 0; bit < 8 * frame.size(); ++bit) {
    std::string flipped = frame;
    flipped[bit / 8] = static_cast<char>(flipped[bit / 8] ^ (1 << bit % 8));
    EXPECT_TRUE(FailsWith(DecodeFrame("AFSTESTS", 1, AsBytes(flipped)), Code::kCorrupt));
    EXPECT_TRUE(
        FailsWith(DecodeFrame("AFSTESTS", 1, AsBytes(frame).first(bit / 8)), Code::kCorrupt));
  }
  EXPECT_TRUE(FailsWith(DecodeFrame("AFSOTHER", 1, AsBytes(frame)), Code::kCorrupt, "AFSOTHER"));
}

TEST(Frame, CarriesItsOwnVersion) {
  EXPECT_EQ(EncodeFrame("AFSTESTS", 2, "body"), FrameOfVersion(2));
  for (const uint32_t version : {1U, 2U, 3U}) {
    EXPECT_EQ(Must(DecodeFrame("AFSTESTS", 3, AsBytes(FrameOfVersion(version)))).version, version);
  }
  EXPECT_TRUE(FailsWith(DecodeFrame("AFSTESTS", 3, AsBytes(FrameOfVersion(0))), Code::kCorrupt));
}

TEST(Frame, LaterVersionIsTooNew) {
  EXPECT_TRUE(DecodeFrame("AFSTESTS", 1, AsBytes(FrameOfVersion(1))));
  EXPECT_TRUE(
      FailsWith(DecodeFrame("AFSTESTS", 1, AsBytes(FrameOfVersion(2))), Code::kTooNew, "upgrade"));
}

}  // namespace
}  // namespace archivefs
