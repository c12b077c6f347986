#include "simulator/trace.h"

#include <gtest/gtest.h>

#include <sstream>
#include <string>

#include "simulator/line_reader.h"
#include "support/result_matchers.h"

namespace archivefs::sim {
namespace {

const std::string kHeader = "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n";
const std::string kFirstLine = "128166372000000000,web,0,Read,4096,512,77\n";
const std::string kCleanTrace = kFirstLine +
                                "128166372010000000,web,1,Write,0,8192,12\n"
                                "128166372010000001,web,0,Read,9000000000,0,3\n";
const std::string kParsedTrace = "0 r0 4096+512;1000000000 w1 0+8192;1000000100 r0 9000000000+0;";

Result<std::string> ParseTrace(const std::string& text) {
  const auto trace = MakeTrace(std::make_unique<std::istringstream>(text), "t.csv");
  std::string all;
  while (const std::optional<Request> request = TRY(trace->Next())) {
    all += fmt::format("{} {}{} {}+{};", request->time.count(), request->write ? 'w' : 'r',
                       request->file, request->range.offset, request->range.length);
  }
  return all;
}

std::string Replaced(std::string text, std::string_view from, std::string_view to) {
  for (size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

std::string Widened(std::string_view text, size_t before, size_t after) {
  std::string wide;
  for (const char c : text) wide += std::string(before, '\0') + c + std::string(after, '\0');
  return wide;
}

TEST(TraceTest, EveryWayOfSavingItReadsAlike) {
  const std::string both = kHeader + kCleanTrace;
  const std::vector<std::string> texts = {
      kCleanTrace,
      both,
      kCleanTrace.substr(0, kCleanTrace.size() - 1),
      Replaced(both, "\n", "\r\n"),
      Replaced(both, "\n", "\r"),
      Replaced(both, "\n", "\n\n,,,\n"),
      Replaced(both, ",", ";"),
      Replaced(both, ",", "\t"),
      Replaced(both, ",", " , "),
      Replaced(both, "web", "\"a,b\""),
      Replaced(Replaced(both, "Read", "READ"), "web,1,Write", "WEB,1,write"),
      Replaced(kCleanTrace, "web,0,Read,9", "Web,0,Read,9"),
      "TIMESTAMP,host name,disk_number,type,offset,size,response time\n" + kCleanTrace,
      "time,host,disk,op,offset,bytes,latency\n" + kCleanTrace,
      "# " + both,
      "\xef\xbb\xbf" + kCleanTrace,
      "\xff\xfe" + Widened(Replaced(both, "\n", "\r\n"), 0, 1),
      "\xfe\xff" + Widened(kCleanTrace, 1, 0),
      Widened(kCleanTrace, 0, 1),
      Widened(kCleanTrace, 1, 0),
      std::string("\xff\xfe\0\0", 4) + Widened(kCleanTrace, 0, 3),
      Widened(both, 3, 0)};
  for (const std::string& text : texts) EXPECT_EQ(Must(ParseTrace(text)), kParsedTrace) << text;
}

TEST(TraceTest, TitlesAndCommentsAreSkipped) {
  for (const char* above : {"Block trace of web\n\n", "Trace,,,,,,\n", "Exported;2024-03-01\n",
                            "\"Title, on\ntwo lines\"\n", "# Timestamp, in ticks of 100 ns\n",
                            "// Read, 1 of 2\n", "Read,Write\n", "a,b,c,d,e,f,g\n# More\n"}) {
    EXPECT_EQ(Must(ParseTrace(above + kCleanTrace)), kParsedTrace) << above;
    EXPECT_EQ(Must(ParseTrace(fmt::format("{}{}{}", above, kHeader, kCleanTrace))), kParsedTrace)
        << above;
  }
  EXPECT_EQ(Must(ParseTrace("2024-03-01,10:00\nTimestamp,local\n" + kHeader + kCleanTrace)),
            kParsedTrace);
  EXPECT_EQ(Must(ParseTrace("A, b, c\n" + Replaced(kHeader + kCleanTrace, ",", ";"))),
            kParsedTrace);
  EXPECT_EQ(Must(ParseTrace(kCleanTrace + "# The end\n# " + kFirstLine + "#" + kFirstLine)),
            kParsedTrace);
}

TEST(TraceTest, ARowOfUnitsDoesNotUndoTheHeader) {
  EXPECT_EQ(Must(ParseTrace("Size,Offset,Type,DiskNumber,Hostname,Timestamp,p99\n"
                            "bytes,bytes,-,-,-,ticks,ticks\n1,2,Read,3,h,4,5\n")),
            "0 r0 2+1;");
}

TEST(TraceTest, ADamagedFirstRequestIsNotTakenForATitle) {
  for (const char* first : {"1,web,0,Trim,0,1,1", "1,web,0,Read,0,1", "1,web", "1 web 0 Read 0 1 1",
                            "#N/A,web,0,Read,0,1,1", "x,web,0,Trim,0,1,1"}) {
    for (const std::string& above : {std::string("Title\n"), kHeader}) {
      EXPECT_TRUE(FailsWith(ParseTrace(fmt::format("{}{}\n{}", above, first, kCleanTrace)),
                            Code::kInvalid, "t.csv:2: "))
          << first;
    }
  }
  EXPECT_TRUE(FailsWith(ParseTrace("Dear reader,\nhello\n"), Code::kInvalid, "t.csv:1: 7 fields"));
}

TEST(TraceTest, AWholeNumberMayHaveDecimalsOrAnExponent) {
  for (const char* offset : {"4096.0", "4096.", "4096.000", "+4096", "04096", "4.096e3",
                             "4.096000E+03", "\"4096,00\""}) {
    EXPECT_EQ(Must(ParseTrace(Replaced(kCleanTrace, "4096", offset))), kParsedTrace) << offset;
  }
  // A double would lose the last digit of the third timestamp.
  EXPECT_EQ(Must(ParseTrace(Replaced(kCleanTrace, ",web", ".0,web"))), kParsedTrace);
}

TEST(TraceTest, ANumberIsNeverRoundedOrGuessed) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"4096.5", "t.csv:1: Offset must be a whole number, not \"4096.5\""},
      {"4.0965e3", "must be a whole number"},
      {"4096.0000000000000000001", "must be a whole number"},
      {"7.01E+09", "may have lost digits"},
      {"4.000", "thousands separator"},
      {"\"4,096\"", "thousands separator"},
      {"4e", "plain digits"},
      {"4e99999", "plain digits"},
      {"0x10", "plain digits"},
      {"nan", "plain digits"}};
  for (const auto& [offset, message] : cases) {
    EXPECT_TRUE(
        FailsWith(ParseTrace(Replaced(kCleanTrace, "4096", offset)), Code::kInvalid, message));
  }
}

TEST(TraceTest, AHeaderCanReorderTheColumns) {
  EXPECT_EQ(Must(ParseTrace("Size,Offset,Type,DiskNumber,Hostname,Timestamp\n1,2,Read,3,h,4\n")),
            "0 r0 2+1;");
  EXPECT_TRUE(FailsWith(ParseTrace("Timestamp,Type,Offset,Size\n"), Code::kInvalid,
                        "t.csv:1: the header has no column"));
}

TEST(TraceTest, ABadLineIsNamedByNumber) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"128166372000000000,web,0,Read,4096,51", "7 fields are needed, and this line has 6"},
      {"128166372000000000,web,0,Read,4,096,512,1", "7 fields are needed, and this line has 8"},
      {"1.28166E+17,web,0,Read,0,1,1", "Timestamp must be a whole number"},
      {"128166372000000000,,0,Read,0,1,1", "Hostname is empty"},
      {"128166372000000000,web,0,Trim,0,1,1", "Type must be Read or Write, not \"Trim\""},
      {"128166372000000000,web,0,Read,-1,1,1", "Offset must be a whole number"},
      {"128166372000000000,web,0,Read,0,,1", "Size must be a whole number"},
      {"128166372000000000,web,0,Read,0,1099511627777,1", "Size is"},
      {"99999999999999999999,web,0,Read,0,1,1", "Timestamp is"},
      {"228166372000000000,web,0,Read,0,1,1", "Timestamp is over ten years"},
      {"128166371399999999,web,0,Read,0,1,1", "Timestamp goes back"},
      {"#N/A,web,0,Read,0,1,1", "Timestamp must be a whole number"},
      {"a,b,c,d,e,f,g", "Timestamp must be a whole number"},
      {std::string(LineReader::kMaxLineLength + 1, '1'), "this line has more than"}};
  for (const auto& [line, message] : cases) {
    const std::string text =
        Replaced(fmt::format("{}\n{}{}\n", kHeader, kFirstLine, line), "\n", "\r\n");
    EXPECT_TRUE(FailsWith(ParseTrace(text), Code::kInvalid, "t.csv:4: " + message));
  }
}

TEST(TraceTest, ALineThatIsUpToAMinuteLateKeepsItsPlace) {
  EXPECT_EQ(Must(ParseTrace(kFirstLine + "128166371400000000,web,0,Read,0,1,1")),
            "0 r0 4096+512;0 r0 0+1;");
}

TEST(TraceTest, WhatIsNoTraceIsRefused) {
  EXPECT_TRUE(FailsWith(ParseTrace(""), Code::kInvalid, "has no requests"));
  EXPECT_TRUE(FailsWith(ParseTrace(kHeader), Code::kInvalid, "has no requests"));
  EXPECT_TRUE(FailsWith(ParseTrace("\x1f\x8b\x08"), Code::kInvalid, "gunzip"));
  EXPECT_TRUE(FailsWith(ParseTrace(Widened(kFirstLine, 0, 1) + "1"), Code::kInvalid, "t.csv:2:"));
  EXPECT_TRUE(FailsWith(OpenTrace(SOURCE_DIR "/absent.csv"), Code::kInvalid, "No such file"));
  EXPECT_TRUE(FailsWith(OpenTrace(SOURCE_DIR), Code::kInvalid, "Is a directory"));
}

TEST(TraceTest, LinesAreCountedAcrossReadsOfTheFile) {
  std::string text;
  for (int i = 0; i < 4000; ++i) text += "1,h,0,Read,0,1,10\r\n";
  EXPECT_TRUE(FailsWith(ParseTrace(Widened(text + "?", 0, 1)), Code::kInvalid, "t.csv:4001:"));
}

}  // namespace
}  // namespace archivefs::sim
