#include "base/text.h"

#include <limits>

#include "base/bytes.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

TEST(Text, LeavesOrdinaryTextAlone) {
  for (const char* text : {"", "a b~", "caf\u00e9", "\u00a0", "\u65e5\u672c", "\U0010ffff"}) {
    EXPECT_EQ(Printable(text), text);
  }
}

TEST(Text, EscapesWhatCouldHarmATerminal) {
  EXPECT_EQ(Printable(std::string("\0\n\x1b\x7f", 4)), R"(\x00\x0a\x1b\x7f)");
  EXPECT_EQ(Printable("\xc2\x9b"), R"(\xc2\x9b)");                  // A C1 control.
  EXPECT_EQ(Printable("\xe2\x80\xae"), R"(\xe2\x80\xae)");          // Right-to-left override.
  EXPECT_EQ(Printable("\xe0\x80\xaf"), R"(\xe0\x80\xaf)");          // An overlong slash.
  EXPECT_EQ(Printable("\xed\xa0\x80"), R"(\xed\xa0\x80)");          // A surrogate.
  EXPECT_EQ(Printable("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)");  // Past Unicode.
  EXPECT_EQ(Printable("\xe6\x97z\xe6"), R"(\xe6\x97z\xe6)");        // Cut short.
}

TEST(Text, OnlyPrintableDoublesBackslashes) {
  EXPECT_EQ(Printable(R"(a\x41)"), R"(a\\x41)");
  EXPECT_EQ(EscapeControls("a\\\n"), R"(a\\x0a)");
}

TEST(Text, PrintableRoundTrips) {
  for (uint64_t seed = 0; seed < 2000; ++seed) {
    std::string bytes = RandomBytes(seed % 20, seed);
    if (seed % 2 == 0) {
      for (char& byte : bytes) byte = "\\\\x41\n\xc3\xa9"[byte & 7];
    }
    const std::string text = Printable(bytes);
    ASSERT_EQ(ParsePrintable(text), bytes);
    ASSERT_EQ(EscapeControls(text), text);
  }
}

TEST(Text, RefusesBrokenEscapes) {
  for (const char* text : {"\\", "a\\n", "\\x", "\\x4", "\\x4g", "\\x-1", "\\\\\\"}) {
    EXPECT_EQ(ParsePrintable(text), std::nullopt) << text;
  }
}

TEST(Text, Sizes) {
  EXPECT_EQ(FormatBytes(1023), "1023 B");
  EXPECT_EQ(FormatBytes(1024), "1.0 KiB");
  EXPECT_EQ(FormatBytes(kMiB - 1), "1.0 MiB");
  EXPECT_EQ(FormatBytes(3 * kGiB / 2), "1.5 GiB");
  EXPECT_EQ(FormatBytes(std::numeric_limits<uint64_t>::max()), "16.0 EiB");
}

TEST(Text, Durations) {
  EXPECT_EQ(FormatDuration(59s), "59 s");
  EXPECT_EQ(FormatDuration(59'900ms), "1 min");
  EXPECT_EQ(FormatDuration(61s), "1 min 1 s");
  EXPECT_EQ(FormatDuration(200min), "3 h 20 min");
  EXPECT_EQ(FormatDuration(49h), "2 d 1 h");
}

TEST(Text, Times) {
  EXPECT_EQ(FormatTime({-1}), "1969-12-31 23:59:59 UTC");
  EXPECT_EQ(FormatTime({int64_t{1} << 31}), "2038-01-19 03:14:08 UTC");
  EXPECT_EQ(FormatTime({std::numeric_limits<int64_t>::max()}), "@9223372036854775807");
}

}  // namespace
}  // namespace archivefs
