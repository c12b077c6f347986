#include <algorithm>
#include <map>

#include "archivectl/command.h"
#include "archivectl/health.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

// Past these, the table sums up by group, and then lists only the groups with something to show.
constexpr size_t kMostDiskRows = 24;
constexpr size_t kMostGroupRows = 24;
constexpr size_t kMostPowerNotes = 3;

std::string AgeAt(const Json& result, const char* key) {
  const int64_t seconds = result.at("time").get<int64_t>() - result.at(key).get<int64_t>();
  return FormatDuration(std::chrono::seconds(std::max<int64_t>(seconds, 0)));
}

std::string DescribeUnprotected(const Json& result) {
  const bool has_data = NumberAt(result, "unprotected_bytes") > 0;
  if (result.at("unprotected_since").is_null() && !has_data) return "everything is under parity";
  std::string text = has_data ? SizeAt(result, "unprotected_bytes") : "names and attributes";
  text += " not yet under parity";
  if (!result.at("unprotected_since").is_null())
    text += ", for " + AgeAt(result, "unprotected_since");
  return text;
}

void PrintPoolFigures(const Json& result) {
  const Json& cache = result.at("cache");
  std::string space =
      fmt::format("{} free of {}; {}", SizeAt(result, "available_bytes"),
                  SizeAt(result, "total_bytes"), Counted(NumberAt(result, "files"), "inode"));
  if (NumberAt(result, "reclaimable_bytes") > 0) {
    space += "; " + SizeAt(result, "reclaimable_bytes") + " to compact";
  }
  TextTable table;
  table.Add({"Mount",
             result.at("mount_point").is_null() ? "not mounted" : TextAt(result, "mount_point")});
  table.Add({"Space", space});
  table.Add({"Parity", DescribeUnprotected(result)});
  table.Add({"Cache", fmt::format("{} logged and {} cached, of {}", SizeAt(cache, "log_bytes"),
                                  SizeAt(cache, "cached_bytes"), SizeAt(cache, "capacity_bytes"))});
  table.Add(
      {"Scrub", result.at("oldest_scrub").is_null()
                    ? "nothing is on the data disks yet"
                    : "all was verified or written in the last " + AgeAt(result, "oldest_scrub")});
  table.Print();
}

void PrintEachDisk(const Json& disks) {
  TextTable table;
  table.Add({"Disk", "Group", "Health", "Power", "Wakes", "Errors", "Used", "Size", "Path"});
  for (const Json& disk : disks) {
    table.Add({TextAt(disk, "name"), std::to_string(NumberAt(disk, "group")),
               TextAt(disk, "health"), TextAt(disk, "power"),
               std::to_string(NumberAt(disk, "spin_ups")), std::to_string(NumberAt(disk, "errors")),
               SizeAt(disk, "used_bytes"), SizeAt(disk, "capacity_bytes"), TextAt(disk, "path")},
              disk.at("health") == "ok" ? Tone::kPlain : Tone::kWarning);
  }
  table.Print();
}

struct DiskTotals {
  uint64_t disks = 0;
  uint64_t spinning = 0;
  uint64_t spin_ups = 0;
  uint64_t used = 0;
  uint64_t capacity = 0;
  Json unwell = Json::array();

  void Add(const Json& disk) {
    ++disks;
    spinning += disk.at("power") == "active" || disk.at("power") == "starting" ? 1 : 0;
    spin_ups += NumberAt(disk, "spin_ups");
    used += NumberAt(disk, "used_bytes");
    capacity += NumberAt(disk, "capacity_bytes");
    if (disk.at("health") != "ok") {
      unwell.push_back(fmt::format("{} ({})", TextAt(disk, "name"), TextAt(disk, "health")));
    }
  }

  void AddRow(std::string title, TextTable& table) const {
    table.Add({std::move(title), std::to_string(disks), std::to_string(spinning),
               std::to_string(spin_ups), FormatBytes(used), FormatBytes(capacity),
               unwell.empty() ? "ok" : NameList(unwell)},
              unwell.empty() ? Tone::kPlain : Tone::kWarning);
  }
};

void PrintEachGroup(const Json& disks) {
  std::map<uint64_t, DiskTotals> groups;
  for (const Json& disk : disks) groups[NumberAt(disk, "group")].Add(disk);
  const auto is_quiet = [&](const DiskTotals& group) {
    return groups.size() > kMostGroupRows && group.spinning == 0 && group.unwell.empty();
  };
  TextTable table;
  table.Add({"Group", "Disks", "Spinning", "Wakes", "Used", "Size", "Health"});
  size_t quiet_groups = groups.size();
  for (const auto& [id, group] : groups) {
    if (is_quiet(group)) continue;
    group.AddRow(std::to_string(id), table);
    --quiet_groups;
  }
  DiskTotals quiet;
  for (const Json& disk : disks) {
    if (is_quiet(groups[NumberAt(disk, "group")])) quiet.Add(disk);
  }
  if (quiet_groups > 0) quiet.AddRow(fmt::format("{} at rest", quiet_groups), table);
  table.Print();
}

// Disks with the same note share a line.
void PrintPowerNotes(const Json& disks) {
  std::map<std::string, Json> names_by_note;
  for (const Json& disk : disks) {
    const std::string note = TextAt(disk, "power_note");
    if (note.empty()) continue;
    names_by_note[TextAt(disk, "power_method") + ": " + note].push_back(disk.at("name"));
  }
  size_t shown = 0;
  for (const auto& [note, names] : names_by_note) {
    if (++shown > kMostPowerNotes) return Say("--json has the notes on the other disks' power.");
    Say("Power for {} is {}", names.size() == disks.size() ? "all disks" : NameList(names), note);
  }
}

void PrintStatus(const Json& result) {
  PrintHealth(result);
  Say("");
  PrintPoolFigures(result);
  Say("");
  const Json& disks = result.at("disks");
  if (disks.size() <= kMostDiskRows) {
    PrintEachDisk(disks);
  } else {
    PrintEachGroup(disks);
  }
  PrintPowerNotes(disks);
}

}  // namespace

Command StatusCommand() {
  return {.syntax = {"status", "Show health, space, what is not yet under parity, and the disks"},
          .run = [](const Invocation& invocation) { return invocation.Call({"status"}); },
          .print = PrintStatus,
          .prints_health = true};
}

}  // namespace archivefs
