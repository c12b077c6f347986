#include <algorithm>
#include <cmath>

#include "archivectl/command.h"
#include "archivectl/health.h"
#include "archivectl/output.h"
#include "archivectl/status_disks.h"
#include "archivectl/watch.h"
#include "base/text.h"
#include "monitor/html.h"
#include "monitor/phrases.h"

namespace archivefs {
namespace {

constexpr size_t kMostProblemsInStatus = 4;
constexpr size_t kMostWorkRows = 3;

std::string DescribeSpace(const Json& result) {
  std::string text =
      fmt::format("{} free of {}; {}", SizeAt(result, "available_bytes"),
                  SizeAt(result, "total_bytes"), Counted(NumberAt(result, "files"), "inode"));
  if (NumberAt(result, "reclaimable_bytes") > 0) {
    text += "; " + SizeAt(result, "reclaimable_bytes") + " to compact";
  }
  return text;
}

// For a pool in which nothing waits to be destaged.
const char* DescribeColdParity(const Json& result) {
  if (result.at("health") == "lost") return "nothing is waiting for it, but some data is lost";
  if (result.at("parity") == 0) return "none is configured";
  if (result.at("failures_survivable") < result.at("parity")) {
    return "nothing is waiting for it, but there is less of it than is configured";
  }
  return "everything is under parity";
}

std::string DescribeMount(const Json& result) {
  if (!result.at("mount_point").is_null()) return TextAt(result, "mount_point");
  const Json& dead = result.at("dead_mounts");
  return dead.empty() ? "not mounted" : NameList(dead) + ", whose daemon has died";
}

std::string DescribeScrubAge(const Json& result) {
  const Json& scrub = result.at("oldest_scrub");
  if (scrub.is_null()) return "nothing is on the data disks yet";
  if (result.at("scrub_age_known") == false) return "its age is unknown, since the clock was wrong";
  return "all was verified or written in the last " + AgeIn(result, scrub);
}

std::string DescribeUnprotected(const Json& result) {
  const Json& since = result.at("unprotected_since");
  const bool has_data = NumberAt(result, "unprotected_bytes") > 0;
  if (since.is_null() && !has_data) return DescribeColdParity(result);
  std::string text = has_data ? SizeAt(result, "unprotected_bytes") : "names and attributes";
  text += " not yet under parity";
  if (!since.is_null()) text += ", for " + AgeIn(result, since);
  text += fmt::format("; the recovery point is {} old", AgeIn(result, result.at("recovery_time")));
  return text;
}

std::string DescribeEnergy(const Json& energy) {
  const double saved = energy.at("saved_kwh").get<double>();
  const std::string amount = FormatEnergy(std::abs(saved));
  return fmt::format("about {:.0f} W now, against {:.0f} W always on; {} {} so far",
                     energy.at("watts").get<double>(), energy.at("always_on_watts").get<double>(),
                     amount,
                     saved >= 0 || amount == FormatEnergy(0) ? "saved" : "lost to spin-ups");
}

std::string DescribeWork(const Json& work) {
  std::string text = fmt::format("{} ({})", TextAt(work, "step"), TextAt(work, "reason"));
  if (const uint64_t total = NumberAt(work, "total_bytes"); total > 0) {
    const double percent =
        PercentOf(work.at("done_bytes").get<double>(), static_cast<double>(total));
    text += fmt::format(": {}% of {}", static_cast<int>(percent), FormatBytes(total));
  }
  if (work.at("seconds_left").is_null()) return text;
  const std::chrono::seconds left(work.at("seconds_left").get<int64_t>());
  return fmt::format("{}, {} left", text, FormatDuration(left));
}

void PrintPoolFigures(const Json& result) {
  const Json& cache = result.at("cache");
  TextTable table;
  if (result.at("groups").size() > 1) table.Add({"May fail", DescribeSurvivableByGroup(result)});
  table.Add({"Mount", DescribeMount(result)});
  table.Add({"Space", DescribeSpace(result)});
  // A daemon of an earlier release does not report snapshots.
  if (const auto count = result.value("snapshot_count", uint64_t{0}); count > 0) {
    table.Add({"Snapshots", fmt::format("{}, holding {} of deleted or overwritten data", count,
                                        SizeAt(result, "snapshot_bytes"))});
  }
  table.Add({"Parity", DescribeUnprotected(result)});
  std::string usage = fmt::format("{} logged and {} cached, of {}", SizeAt(cache, "log_bytes"),
                                  SizeAt(cache, "cached_bytes"), SizeAt(cache, "capacity_bytes"));
  std::string_view separator = ", in ";
  for (const Json& directory : cache.at("directories")) {
    usage += fmt::format("{}{}{}", std::exchange(separator, " and "), TextAt(directory, "path"),
                         directory.at("healthy") == true ? "" : " (out of use)");
  }
  table.Add({"Cache", usage});
  table.Add({"Scrub", DescribeScrubAge(result)});
  table.Add({"Energy", DescribeEnergy(result.at("energy"))});
  if (result.contains("gear")) {
    table.Add(
        {"Gear", fmt::format("{} ({})", NumberAt(result, "gear"), TextAt(result, "gear_reason"))});
  }
  const Json& running = result.at("activities");
  for (size_t i = 0; i < std::min(running.size(), kMostWorkRows); ++i) {
    table.Add({i == 0 ? "Work" : "", DescribeWork(running[i])});
  }
  if (running.size() > kMostWorkRows) {
    table.Add({"", fmt::format("and {} more", running.size() - kMostWorkRows)});
  }
  table.Print();
}

void PrintStatus(const Json& result) {
  PrintHealth(result, kMostProblemsInStatus);
  if (!result.at("problems").empty()) Say("");
  PrintPoolFigures(result);
  Say("");
  PrintDisks(result);
}

Result<Json> RunStatus(const Invocation& invocation) {
  if (invocation.options.Has("--watch")) return Watch(invocation, {"status"}, PrintStatus);
  return invocation.Call({"status"});
}

}  // namespace

Command StatusCommand() {
  return {.syntax = {"status",
                     "Show health, space, what is not yet under parity, and the disks",
                     {{"--watch", "", "Show it anew every 2 s, until Ctrl-C"}}},
          .run = RunStatus,
          .print = PrintStatus,
          .prints_health = true};
}

}  // namespace archivefs
