#include "config/dates.h"

#include "base/text.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(Dates, AreInUtcUnlessAnOffsetFollows) {
  for (const auto& [text, utc] : {std::pair{"2033-01-31", "2033-01-31 00:00:00 UTC"},
                                  {"2032-02-29T18:05", "2032-02-29 18:05:00 UTC"},
                                  {"2033-01-31 18:00:59 UTC", "2033-01-31 18:00:59 UTC"},
                                  {"2033-01-31T01:00:00+02:00", "2033-01-30 23:00:00 UTC"},
                                  {"2033-01-31 18:00 -0330", "2033-01-31 21:30:00 UTC"},
                                  {"@1990807200", "2033-01-31 18:00:00 UTC"}}) {
    EXPECT_EQ(FormatTime({Must(ParseDate(text))}), utc) << text;
  }
  for (const char* text : {"", "2033", "2033-02-29", "2033-00-10", "31/01/2033", "2033-01-31T",
                           "2033-01-31 24:00", "2033-01-31 18:00 CET", "2033-01-31+15",
                           "20330-01-31", "@", "@1e9", "@99999999999999999999"}) {
    EXPECT_TRUE(FailsWith(ParseDate(text), Code::kInvalid, "is not a date")) << text;
  }
}

TEST(Dates, YearsAndMonthsGoByTheCalendarAndNeverFallShort) {
  const Timestamp start{Must(ParseDate("2032-02-29 12:00")), 1};
  for (const auto& [text, end] : {std::pair{"90d", "2032-05-29 12:00:01 UTC"},
                                  {"4y", "2036-02-29 12:00:01 UTC"},
                                  {"7 Years", "2039-03-01 12:00:01 UTC"},
                                  {"1y 6mo 1h", "2033-08-29 13:00:01 UTC"},
                                  {"6m", "2032-02-29 12:06:01 UTC"}}) {
    EXPECT_EQ(FormatTime({Must(ParseTimeAfter(start, text))}), end) << text;
  }
  for (const char* text : {"", " ", "7", "y", "0y", "0s", "-1d", "1.5y", "101y", "1y x", "40000d",
                           "18446744073709551617y"}) {
    EXPECT_TRUE(FailsWith(ParseTimeAfter(start, text), Code::kInvalid, "such as")) << text;
  }
}

}  // namespace
}  // namespace archivefs
