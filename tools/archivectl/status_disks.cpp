#include "archivectl/status_disks.h"

#include <algorithm>
#include <tuple>
#include <vector>

#include "archivectl/output.h"
#include "base/text.h"
#include "monitor/phrases.h"

namespace archivefs {
namespace {

constexpr size_t kMostDiskRows = 24;
constexpr size_t kMostGroupRows = 12;
constexpr size_t kMostUnwellNames = 3;

bool FailsSmart(const Json& disk) {
  return !disk.at("smart").is_null() && disk.at("smart").at("passed") == false;
}

bool IsWell(const Json& disk) { return disk.at("health") == "ok" && !FailsSmart(disk); }

// "3 h ago". A column has no room for "3 h 20 min".
std::string ShortAge(const Json& status, const Json& time) {
  if (time.is_null()) return "unknown";
  const std::string age = AgeIn(status, time);
  return age.substr(0, age.find(' ', age.find(' ') + 1)) + " ago";
}

// The errors so far, and how many damaged shards are not yet repaired: "5 (2 to repair)".
std::string DescribeErrors(uint64_t errors, uint64_t damaged) {
  return damaged == 0 ? std::to_string(errors) : fmt::format("{} ({} to repair)", errors, damaged);
}

std::string DescribeSmart(const Json& status, const Json& disk) {
  const Json& smart = disk.at("smart");
  if (smart.is_null()) return "-";
  return fmt::format("{}, {}", FailsSmart(disk) ? "FAILING" : "ok",
                     ShortAge(status, smart.at("time")));
}

void PrintEachDisk(const Json& status) {
  const Json& disks = status.at("disks");
  const bool has_smart =
      std::ranges::any_of(disks, [](const Json& disk) { return !disk.at("smart").is_null(); });
  TextTable table;
  const auto add = [&](std::vector<std::string> cells, std::string smart, Tone tone) {
    if (has_smart) cells.insert(cells.end() - 1, std::move(smart));
    table.Add(std::move(cells), tone);
  };
  add({"Disk", "Group", "Health", "Errors", "Last seen", "Power", "Wakes today", "Full", "Path"},
      "SMART", Tone::kPlain);
  for (const Json& disk : disks) {
    const uint64_t hundredth = std::max<uint64_t>(NumberAt(disk, "capacity_bytes") / 100, 1);
    add({TextAt(disk, "name"), std::to_string(NumberAt(disk, "group")), DiskStateWord(disk),
         DescribeErrors(NumberAt(disk, "errors"), NumberAt(disk, "damaged_shards")),
         ShortAge(status, disk.at("last_seen")), TextAt(disk, "power"),
         std::to_string(NumberAt(disk, "wakes_today")),
         fmt::format("{}%", NumberAt(disk, "used_bytes") / hundredth), TextAt(disk, "path")},
        DescribeSmart(status, disk), IsWell(disk) ? Tone::kPlain : Tone::kWarning);
  }
  table.Print();
}

struct DiskTotals {
  std::string title;
  uint64_t disks = 0;
  uint64_t spinning = 0;
  uint64_t wakes = 0;  // Of the disk that was woken most often.
  uint64_t used = 0;
  uint64_t capacity = 0;
  uint64_t errors = 0;
  uint64_t damaged = 0;
  Json last_seen = INT64_MAX;  // Of the disk that was seen longest ago. Null sorts before numbers.
  std::vector<std::string> unwell;

  void Add(const DiskTotals& more) {
    disks += more.disks;
    spinning += more.spinning;
    wakes = std::max(wakes, more.wakes);
    used += more.used;
    capacity += more.capacity;
    errors += more.errors;
    damaged += more.damaged;
    last_seen = std::min(last_seen, more.last_seen);
    unwell.insert(unwell.end(), more.unwell.begin(), more.unwell.end());
  }

  void AddRow(const Json& status, TextTable& table) const {
    std::string health = unwell.empty() ? "ok" : unwell[0];
    for (size_t i = 1; i < std::min(unwell.size(), kMostUnwellNames); ++i) {
      health.append(", ").append(unwell[i]);
    }
    if (unwell.size() > kMostUnwellNames) health = fmt::format("{} disks unwell", unwell.size());
    table.Add({title, std::to_string(disks), std::to_string(spinning), std::to_string(wakes),
               FormatBytes(used), FormatBytes(capacity), DescribeErrors(errors, damaged),
               ShortAge(status, last_seen), health},
              unwell.empty() ? Tone::kPlain : Tone::kWarning);
  }
};

DiskTotals TotalsOf(const Json& disk) {
  DiskTotals one{.disks = 1,
                 .spinning = disk.at("power") == "active" || disk.at("power") == "starting",
                 .wakes = NumberAt(disk, "wakes_today"),
                 .used = NumberAt(disk, "used_bytes"),
                 .capacity = NumberAt(disk, "capacity_bytes"),
                 .errors = NumberAt(disk, "errors"),
                 .damaged = NumberAt(disk, "damaged_shards"),
                 .last_seen = disk.at("last_seen")};
  if (IsWell(disk)) return one;
  one.unwell = {fmt::format("{} {}", TextAt(disk, "name"),
                            disk.at("health") == "ok" ? "ailing" : DiskStateWord(disk))};
  return one;
}

// If there are too many groups, those with unhealthy, spinning or often woken disks come first, and
// the rest share one row.
void PrintEachGroup(const Json& status) {
  std::vector<DiskTotals> groups;
  for (const Json& disk : status.at("disks")) {
    const uint64_t id = NumberAt(disk, "group");
    while (groups.size() <= id) groups.push_back({std::to_string(groups.size())});
    groups[id].Add(TotalsOf(disk));
  }
  std::erase_if(groups, [](const DiskTotals& group) { return group.disks == 0; });
  if (groups.size() > kMostGroupRows) {
    std::stable_sort(groups.begin(), groups.end(), [](const DiskTotals& a, const DiskTotals& b) {
      return std::tuple(a.unwell.size(), a.spinning, a.wakes) >
             std::tuple(b.unwell.size(), b.spinning, b.wakes);
    });
    DiskTotals rest{Counted(groups.size() - (kMostGroupRows - 1), "other")};
    for (; groups.size() >= kMostGroupRows; groups.pop_back()) rest.Add(groups.back());
    groups.push_back(std::move(rest));
  }
  TextTable table;
  table.Add({"Group", "Disks", "Spinning", "Wakes today", "Used", "Size", "Errors", "Last seen",
             "Health"});
  for (const DiskTotals& group : groups) group.AddRow(status, table);
  table.Print();
}

// Prints the first power note, with the disks that share it, on one line.
void PrintPowerNote(const Json& disks) {
  const Json* first = nullptr;
  Json names = Json::array();
  size_t others = 0;
  for (const Json& disk : disks) {
    if (TextAt(disk, "power_note").empty()) continue;
    if (first == nullptr) first = &disk;
    if (disk.at("power_note") == first->at("power_note")) {
      names.push_back(disk.at("name"));
    } else {
      ++others;
    }
  }
  if (first == nullptr) return;
  Say("Power for {} is {}: {}{}", names.size() == disks.size() ? "all disks" : NameList(names),
      TextAt(*first, "power_method"), TextAt(*first, "power_note"),
      others == 0 ? "" : fmt::format("; --json has notes on {} more", others));
}

// Used when the table has a row for each group, and so no SMART column.
void PrintSmartSummary(const Json& status) {
  size_t read = 0;
  size_t failing = 0;
  int64_t oldest = INT64_MAX;
  for (const Json& disk : status.at("disks")) {
    if (disk.at("smart").is_null()) continue;
    ++read;
    failing += FailsSmart(disk) ? 1 : 0;
    oldest = std::min(oldest, disk.at("smart").at("time").get<int64_t>());
  }
  if (read == 0) return;
  Say("SMART: {} read, {} failing; the oldest reading is {} old", Counted(read, "disk"), failing,
      AgeIn(status, oldest));
}

}  // namespace

void PrintDisks(const Json& status) {
  const Json& disks = status.at("disks");
  if (disks.size() <= kMostDiskRows) {
    PrintEachDisk(status);
  } else {
    PrintEachGroup(status);
    PrintSmartSummary(status);
  }
  PrintPowerNote(disks);
}

}  // namespace archivefs
