#include "config/units.h"

#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(Units, SizesInEverySpelling) {
  for (const char* text : {"4TB", "4 tb", " 4.0 Tb ", "4\u00a0TB", "4 terabytes", "4000GB"}) {
    EXPECT_EQ(Must(ParseSize(text)), 4'000'000'000'000U) << text;
  }
  for (const char* text : {"1.5TiB", "1.5 tib", "1.5T", "1.5Ti", "1536 gibibytes"}) {
    EXPECT_EQ(Must(ParseSize(text)), uint64_t{3} << 39) << text;
  }
  EXPECT_EQ(Must(ParseSize("4.55TB")), 4'550'000'000'000U);
  EXPECT_EQ(Must(ParseSize("1 byte")), 1U);
  EXPECT_EQ(Must(ParseSize("1024PiB")), uint64_t{1} << 60);
}

TEST(Units, WrongSizesSayWhy) {
  EXPECT_TRUE(FailsWith(ParseSize("200"), Code::kInvalid, "has no unit"));
  EXPECT_TRUE(FailsWith(ParseSize("1,500GB"), Code::kInvalid, "comma"));
  EXPECT_TRUE(FailsWith(ParseSize("4 TBs"), Code::kInvalid, "unknown unit \"TBs\""));
  EXPECT_TRUE(FailsWith(ParseSize("1025PiB"), Code::kInvalid, "too large"));
  for (const char* text : {"", "GB", "-1GB", "1.2.3GB", "1GB 2MB", "1e3GB", ".GB", "1 000 GB"}) {
    EXPECT_TRUE(FailsWith(ParseSize(text), Code::kInvalid, "write a size such as")) << text;
  }
}

TEST(Units, TimesInEverySpelling) {
  for (const char* text : {"10m", "10 min", "10 minutes", "10 Mins", "600s", "9m 60s", "9m60s"}) {
    EXPECT_EQ(Must(ParseDuration(text)), 10min) << text;
  }
  EXPECT_EQ(Must(ParseDuration("200ms")), 200ms);
  EXPECT_EQ(Must(ParseDuration("0.1s")), 100ms);
  EXPECT_EQ(Must(ParseDuration("0s")), 0s);
  EXPECT_EQ(Must(ParseDuration("1 week 1.5 days")), 204h);
}

TEST(Units, WrongTimesSayWhy) {
  EXPECT_TRUE(FailsWith(ParseDuration("10"), Code::kInvalid, "has no unit"));
  EXPECT_TRUE(FailsWith(ParseDuration("1h30"), Code::kInvalid, "has no unit"));
  EXPECT_TRUE(FailsWith(ParseDuration("1 month"), Code::kInvalid, "unknown unit"));
  EXPECT_TRUE(FailsWith(ParseDuration("1:30"), Code::kInvalid, "is not a time"));
  EXPECT_TRUE(ParseDuration("36500d"));
  EXPECT_TRUE(FailsWith(ParseDuration("36501d"), Code::kInvalid, "too large"));
}

TEST(Units, SpeedsTellBitsFromBytes) {
  for (const char* text : {"5GB/s", "5 gb/s", "5GBps", "40Gbps", "40 Gb/s", "40 Gbit/s"}) {
    EXPECT_EQ(Must(ParseSpeed(text)), 5'000'000'000U) << text;
  }
  EXPECT_TRUE(FailsWith(ParseSpeed("5GB"), Code::kInvalid, "unknown unit"));
}

}  // namespace
}  // namespace archivefs
