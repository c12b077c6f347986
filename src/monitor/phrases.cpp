#include "monitor/phrases.h"

#include <fmt/format.h>

#include <map>
#include <vector>

#include "base/text.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {
namespace {
constexpr size_t kMostGroupsNamed = 8;
}  // namespace

std::string AgeIn(const Json& status, const Json& time) {
  return FormatDuration(AgeOfTime(time.get<int64_t>(), status.at("time").get<int64_t>()));
}

std::string DescribeSurvivable(const Json& status) {
  const auto count = status.at("failures_survivable").get<uint64_t>();
  if (status.at("health") == "lost") return "No more disks may fail";
  if (count == 0) return "If one more disk fails, data may be lost";
  return fmt::format("{} more disk{} may fail without losing data", count, count == 1 ? "" : "s");
}

std::string DescribeSurvivableByGroup(const Json& status) {
  std::map<uint64_t, std::vector<uint64_t>> groups;
  for (const Json& group : status.at("groups")) {
    groups[group.at("failures_survivable").get<uint64_t>()].push_back(group.at("id"));
  }
  std::vector<std::string> parts;
  parts.reserve(groups.size());
  for (const auto& [count, ids] : groups) {
    parts.push_back(ids.size() > kMostGroupsNamed
                        ? fmt::format("{} in each of {} groups", count, ids.size())
                        : fmt::format("{} in group{} {}", count, ids.size() == 1 ? "" : "s",
                                      fmt::join(ids, ", ")));
  }
  return fmt::format("{}", fmt::join(parts, "; "));
}

std::string DiskStateWord(const Json& disk) {
  const Json& condition = disk.at("condition");
  const bool says_more = condition == "slow" || condition == "hung" || condition == "unmounted";
  return (says_more ? condition : disk.at("health")).get<std::string>();
}

std::string DescribeOtherSnapshots(const Json& lost_file) {
  const auto snapshots = lost_file.value("snapshots", uint64_t{0});
  if (snapshots < 2) return "";
  const auto oldest = lost_file.at("oldest_snapshot").get<std::string>();
  if (snapshots == 2) return "; also in snapshot " + oldest;
  return fmt::format("; also in {} earlier snapshots, back to {}", snapshots - 1, oldest);
}

}  // namespace archivefs
