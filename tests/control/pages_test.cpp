// The metrics, the report, and the simulator's page.
#include <set>
#include <sstream>

#include "monitor/comparison_page.h"
#include "monitor/history_charts.h"
#include "monitor/metrics.h"
#include "monitor/report_page.h"
#include "monitor_rig.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr std::string_view kOddText = "<i>'\"&\\";
constexpr std::string_view kOddTextInHtml = "&#60;i&#62;&#39;&#34;&#38;\\\\";

size_t Occurrences(std::string_view text, std::string_view part) {
  size_t count = 0;
  for (size_t at = 0; (at = text.find(part, at)) != std::string_view::npos; ++at) ++count;
  return count;
}

RigShape OddlyNamed() {
  return {.tables = R"([[domain]]
name = "shelf<i>'\"&\\")",
          .disk_keys = [](size_t n) {
            return fmt::format(R"(name = "d{}<i>'\"&\\"
domains = ["shelf<i>'\"&\\"])",
                               n);
          }};
}

// The value of the one series that starts with `name` and has `labels`.
std::string SeriesValue(const std::string& text, const std::string& name,
                        const std::string& labels = "") {
  std::istringstream lines(text);
  const std::string start = "archivefs_" + name + "{";
  std::string found;
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(start) && line.find(labels) != std::string::npos) {
      found += line.substr(line.rfind(' ') + 1);
    }
  }
  return found;
}

std::string SourceFile(const char* path) {
  return Must(ReadFile(Env::Posix(), Path(SOURCE_DIR) / path, kMiB));
}

TEST(MetricsTest, FollowThePool) {
  MonitorRig rig;
  rig.Put("secret", 1000);
  rig.Pass(100s);
  std::string text = MetricsText(rig.Run("status"));
  EXPECT_EQ(SeriesValue(text, "health", "\"ok\""), "1");
  EXPECT_EQ(SeriesValue(text, "unprotected_bytes"), "1000");
  EXPECT_EQ(SeriesValue(text, "unprotected_age_seconds"), "100");
  EXPECT_EQ(SeriesValue(text, "disk_power", "disk=\"d1\",group=\"0\",state=\"standby\""), "1");
  EXPECT_THAT(text, HasSubstr("# TYPE archivefs_disk_spin_ups_total counter\n"));
  EXPECT_THAT(text, Not(HasSubstr("smart")));

  rig.MakeCold();
  rig.clock.Advance(1h);
  EXPECT_EQ(SeriesValue(MetricsText(rig.Run("status")), "scrub_age_seconds"), "3600");
  for (size_t disk = 1; disk <= 3; ++disk) rig.Unplug(disk);
  EXPECT_EQ(rig.Run("scrub")["lost_files"].size(), 1);
  text = MetricsText(rig.Run("status"));
  EXPECT_EQ(SeriesValue(text, "health"), "001");
  EXPECT_EQ(SeriesValue(text, "disk_health", "\"missing\""), "111");
  EXPECT_THAT(text, Not(HasSubstr("secret")));
}

TEST(MetricsTest, ANameStaysInsideItsLabel) {
  Json status = MonitorRig(OddlyNamed()).Run("status");
  status["mount_point"] = "/a\n\"} 1";
  const std::string text = MetricsText(status);
  EXPECT_THAT(text, HasSubstr(R"(disk="d1<i>'\"&\\\\",group="0"} )"));
  EXPECT_THAT(text, HasSubstr(R"(mount_point="/a\\x0a\"} 1"} 1)"));
}

TEST(MetricsTest, TheManualHasEachAndTheAlertsUseNoOther) {
  Json status = MonitorRig().Run("status");
  for (const char* key : {"time", "passed", "temperature_c", "power_on_hours",
                          "reallocated_sectors", "pending_sectors", "uncorrectable_errors"}) {
    status["disks"][0]["smart"][key] = 1;
  }
  const std::string text = MetricsText(status);
  const auto names_in = [](const std::string& source) {
    constexpr std::string_view kPrefix = "archivefs_";
    std::set<std::string> names;
    for (size_t at = 0; (at = source.find(kPrefix, at)) != std::string::npos;) {
      at += kPrefix.size();
      names.insert(
          source.substr(at, source.find_first_not_of("abcdefghijklmnopqrstuvwxyz_", at) - at));
    }
    return names;
  };
  const std::string manual = SourceFile("docs/reference/metrics.md");
  for (const std::string& name : names_in(text)) {
    EXPECT_NE(manual.find(fmt::format("`{}`", name)), std::string::npos) << name;
  }
  const std::set<std::string> used = names_in(SourceFile("packaging/alerts.yml"));
  EXPECT_GT(used.size(), 5);
  EXPECT_THAT(used, testing::IsSubsetOf(names_in(text)));
}

TEST(ReportPageTest, NamesStayTextAndNothingIsFetched) {
  MonitorRig rig(OddlyNamed());
  const InodeId file = rig.Put(std::string(kOddText) + "\n\xff", kMiB);
  rig.MakeCold();
  Must(rig.pool().reader().ReadNow({file, 0, 10}));
  rig.Unplug(1);
  rig.Unplug(2);
  rig.Run("scrub");
  const Json status = rig.Run("status");
  ASSERT_EQ(status["health"], "lost");
  const std::string page = ReportPage(status, rig.Run("wakes")["wakes"], 24h);
  for (const char* before : {"<b>d3", "title='d3", "<h3>shelf", "<li>/", "read, /"}) {
    EXPECT_THAT(page, HasSubstr(before + std::string(kOddTextInHtml))) << before;
  }
  EXPECT_THAT(page, HasSubstr("<li>disk d1&#60;i&#62;"));
  EXPECT_THAT(page, HasSubstr(R"(\x0a\xff)"));
  for (const char* never : {"<i>'", "\xff", "<script", "src=", "href=", "url(", "@import"}) {
    EXPECT_EQ(Occurrences(page, never), 0) << never;
  }
  EXPECT_EQ(Occurrences(page, "class='bay missing'"), 2);
}

TEST(ReportPageTest, AWakeIsDrawnWhereAndWhyItHappened) {
  const Json status = MonitorRig({.disks = 6}).Run("status");
  const auto wake = [&](int64_t time, const Json& ended, const char* reason) {
    Json disks = Json::array({"no longer there"});
    for (const Json& disk : status["disks"]) {
      if (disk["group"] == 1) disks.push_back(disk["name"]);
    }
    return Json{{"time", time},   {"ended", ended},     {"reason", reason},
                {"disks", disks}, {"process", nullptr}, {"path", nullptr}};
  };
  const Json wakes = {wake(0, 900, "read"), wake(500, 4600, "flush"), wake(4000, 8200, "scrub"),
                      wake(33400, nullptr, "a new reason"), wake(99999, nullptr, "read")};
  const TimeWindow window{1000, 37000};
  const std::string timeline = WakeTimeline(status, wakes, window).source;
  EXPECT_THAT(timeline, HasSubstr("class='write' x='0.00%' y='26' width='10.00%'"));
  EXPECT_THAT(timeline, HasSubstr("class='other' x='90.00%' y='26' width='10.00%'"));
  EXPECT_THAT(timeline, Not(HasSubstr("class='read'")));
  // Three disks spun for 3 h of the 10: (60 * 1.56 + 9 * (9.42 - 1.56)) Wh.
  EXPECT_THAT(PowerChart(status, wakes, window).source, HasSubstr("164 Wh used"));
}

TEST(ReportPageTest, HasEveryDiskOfALargePoolAndNeedsNoHistory) {
  Json status = MonitorRig().Run("status");
  const Json model = status["disks"][0];
  for (size_t i = 0; i < 1152; ++i) {
    Json& disk = status["disks"][i] = model;
    disk["name"] = std::to_string(i);
    disk["group"] = i / 24;
    disk["enclosure"] = std::to_string(i % 12);
    status["groups"][i / 24] = {{"id", i / 24},
                                {"failures_survivable", 1},
                                {"oldest_scrub", i / 24 == 40 ? Json(0) : Json()}};
  }
  const std::string page = ReportPage(status, Json::array(), 24h);
  EXPECT_EQ(Occurrences(page, "class='bay ok'"), 1152);
  EXPECT_EQ(Occurrences(page, "class='shelf'"), 12);
  EXPECT_THAT(page, HasSubstr("<div class='bars'>\n<span>Group 40</span>"));
  EXPECT_THAT(page, HasSubstr("No disk was woken"));
  EXPECT_LT(page.size(), 512 * kKiB);
}

TEST(ComparisonPageTest, DrawsEachPolicyToScale) {
  Json ours = Json::parse(R"({"policy": "ours", "duration_s": 86400.0, "requests": 12,
    "rejected_fraction": 0.0, "throughput_gbps": 0.5, "kwh_per_year": 250.0,
    "first_byte_s": {"mean": 8.0, "p99": 10.0}, "write_wait_s": {"mean": 0.0, "p99": 0.0},
    "spin_ups_per_disk_year": {"mean": 900.0}, "power_w": {"mean": 28.5, "peak": 140.0},
    "rebuild": {"seconds": null}})");
  Json always_on = ours;
  always_on.update(
      {{"policy", "always-on"}, {"kwh_per_year", 1000}, {"rebuild", {{"seconds", 60}}}});
  const std::string page =
      ComparisonPage({{"policies", {ours, always_on}}, {"notes", Json::array({"<b>note"})}});
  for (const char* part : {"class='' width='25.00%'", "25% of always-on", "1000 kWh",
                           "not finished", "&#60;b&#62;note"}) {
    EXPECT_THAT(page, HasSubstr(part));
  }
  EXPECT_THAT(page, Not(HasSubstr("<h2>Rejected")));

  ours.erase("rebuild");
  ours["notes"] = Json::array();
  EXPECT_THAT(ComparisonPage(ours),
              testing::AllOf(HasSubstr("250 kWh"), Not(HasSubstr("Rebuild"))));
}

}  // namespace
}  // namespace archivefs
