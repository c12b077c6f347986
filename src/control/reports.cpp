#include "control/reports.h"

#include "base/text.h"

namespace archivefs {
namespace {

const char* HealthName(Health health) {
  if (health == Health::kOk) return "ok";
  return health == Health::kDegraded ? "degraded" : "lost";
}

void SetLostFiles(const LostFiles& lost, Json& result) {
  Json& files = result["lost_files"] = Json::array();
  for (const LostFile& file : lost.files) {
    files.push_back({{"path", Printable(file.path)}, {"lost_bytes", file.lost_bytes}});
    if (file.is_in_tree()) continue;
    files.back()["snapshots"] = file.snapshots;
    files.back()["oldest_snapshot"] = Printable(file.oldest_snapshot);
  }
  result["more_lost_files"] = lost.more;
}

Json MessageList(const std::vector<std::string>& messages) {
  Json list = Json::array();
  for (const std::string& message : messages) list.push_back(EscapeControls(message));
  return list;
}

}  // namespace

void AddHealth(const PoolStatus& status, Json& result) {
  if (result["lost_files"].empty()) SetLostFiles(status.lost, result);
  result["health"] = HealthName(result["lost_files"].empty() ? status.health : Health::kLost);
  Json& problems = result["problems"] = Json::array();
  for (const Problem& problem : status.problems) {
    problems.push_back(
        {{"severity", problem.severity == Health::kOk ? "notice" : HealthName(problem.severity)},
         {"what", EscapeControls(problem.what)},
         {"cure", EscapeControls(problem.cure)}});
  }
}

Json SecondsOrNull(const std::optional<Timestamp>& time) {
  return time ? Json(time->seconds) : Json();
}

Json ScrubReportToJson(const ScrubReport& report) {
  Json result = {{"all_well", report.all_well()},
                 {"verified_bytes", report.verified_bytes},
                 {"unread_bytes", report.unread_bytes},
                 {"disks_seen", report.disks_seen},
                 {"remaining_bytes", report.remaining_bytes},
                 {"damaged", report.damaged},
                 {"repaired", report.repaired},
                 {"damage_by_disk", Json::object()},
                 {"unknown_shards", report.unknown.shards},
                 {"unknown_bytes", report.unknown.bytes},
                 {"unknown_reclaimed", report.unknown.reclaimed},
                 {"unknown_notes", MessageList(report.unknown.notes)},
                 {"errors", MessageList(report.problems)}};
  for (const auto& [disk, count] : report.damage_by_disk) {
    result["damage_by_disk"][Printable(disk)] = count;
  }
  SetLostFiles(report.lost, result);
  return result;
}

Json RebuildReportToJson(const RebuildReport& report) {
  Json result = {{"rebuilt_blobs", report.rebuilt_blobs},
                 {"rebuilt_bytes", report.rebuilt_bytes},
                 {"unfinished_blobs", report.unfinished_blobs},
                 {"errors", MessageList(report.problems)}};
  SetLostFiles(report.lost, result);
  return result;
}

}  // namespace archivefs
