#include <algorithm>
#include "base/text.h"
#include "control/config_report.h"
#include "control/reports.h"
#include "control/verbs.h"
#include "monitor/smart.h"
#include "pool/status.h"

namespace archivefs {
namespace {

const char* DiskHealthName(DiskHealth health) {
  switch (health) {
    case DiskHealth::kOk:
      return "ok";
    case DiskHealth::kMissing:
      return "missing";
    case DiskHealth::kRetiring:
      return "retiring";
    case DiskHealth::kFailed:
      break;
  }
  return "failed";
}

const char* ConditionName(const DiskReport& disk) {
  switch (disk.condition) {
    case DiskCondition::kOk:
      return "ok";
    case DiskCondition::kMissing:
      return disk.unmounted ? "unmounted" : "missing";
    case DiskCondition::kUnwritable:
      return "unwritable";
    case DiskCondition::kSlow:
      return "slow";
    case DiskCondition::kHung:
      return "hung";
    case DiskCondition::kUnreadable:
      break;
  }
  return "unreadable";
}

Json DiskToJson(const DiskReport& disk) {
  Json domains = Json::array();
  for (const std::string& domain : disk.domains) domains.push_back(Printable(domain));
  return {{"name", Printable(disk.name)},
          {"path", Printable(disk.path.string())},
          {"group", disk.group},
          {"health", DiskHealthName(disk.health)},
          {"condition", ConditionName(disk)},
          {"problem", EscapeControls(disk.problem)},
          {"last_seen", SecondsOrNull(disk.last_seen)},
          {"damaged_shards", disk.damaged_shards},
          {"power", ToString(disk.power.state)},
          {"power_method", ToString(disk.power.method)},
          {"power_note", EscapeControls(disk.power.note)},
          {"power_problem", EscapeControls(disk.power.problem)},
          {"spin_ups", disk.spin_ups},
          {"used_bytes", disk.used_bytes},
          {"capacity_bytes", disk.capacity_bytes},
          {"errors", disk.errors},
          {"wakes_today", disk.wakes_today},
          {"standby_seconds", disk.rest.standby_seconds},
          {"off_seconds", disk.rest.off_seconds},
          {"domains", std::move(domains)},
          {"enclosure", disk.enclosure ? Json(Printable(*disk.enclosure)) : Json()},
          {"smart", SmartOf(disk)}};
}

Json CacheToJson(const PoolStatus& status) {
  Json directories = Json::array();
  for (const MirrorStatus& directory : status.cache_directories) {
    directories.push_back({{"path", Printable(directory.path.string())},
                           {"healthy", directory.healthy},
                           {"problem", EscapeControls(directory.problem)}});
  }
  return {{"capacity_bytes", status.cache.capacity},
          {"log_bytes", status.cache.log},
          {"cached_bytes", status.cache.cached},
          {"pinned_bytes", status.cache.pinned},
          {"directories", std::move(directories)}};
}

Json GroupToJson(const GroupReport& group) {
  const std::optional<uint32_t>& parity = group.protection.least_parity;
  const std::optional<uint32_t>& data = group.stripes.least_data;
  return {{"id", group.id},
          {"failures_survivable", group.protection.failures_survivable},
          {"least_parity", parity ? Json(*parity) : Json()},
          {"least_data", data ? Json(*data) : Json()},
          {"stranded_bytes", group.stripes.stranded_bytes},
          {"retiring", group.retiring},
          {"oldest_scrub", SecondsOrNull(group.oldest_scrub)}};
}

// Adds a problem for each, and returns their list.
Json ReportDeadMounts(const VerbContext& context, PoolStatus& status) {
  Json points = Json::array();
  for (const Path& point : context.dead_mounts) {
    points.push_back(Printable(point.string()));
    status.Add(
        {Health::kDegraded, fmt::format("the daemon of the mount at {} has died", point.string()),
         fmt::format("run `archivefs {0} {1}`, or `umount {1}`",
                     ShellWord(context.pool.config()->file.string()), ShellWord(point.string()))});
  }
  return points;
}

// Adds a notice for each edit that is not in force, unless another problem has the same cure.
Json ReportConfig(Pool& pool, PoolStatus& status) {
  ConfigDifferences differences = FindConfigDifferences(pool);
  std::erase_if(differences.notices, [&](const Problem& notice) {
    return std::ranges::count(status.problems, notice.cure, &Problem::cure) > 0;
  });
  for (Problem& notice : differences.notices) status.Add(std::move(notice));
  return std::move(differences.json);
}

Json EnergyToJson(const EnergyEstimate& energy, const ModelConfig& model) {
  constexpr double kJoulesInKwh = 3.6e6;
  return {{"saved_kwh", energy.saved_joules / kJoulesInKwh},
          {"watts", energy.watts},
          {"always_on_watts", energy.always_on_watts},
          {"disk_active_watts", model.active_watts},
          {"disk_standby_watts", model.standby_watts}};
}

// Estimates the time left from the rate so far. Returns null if it is too early to tell.
Json SecondsLeft(const Activity& work, Instant now) {
  const std::chrono::duration<double> taken = now - work.step_began;
  if (taken < 1s || work.done_bytes == 0 || work.total_bytes == 0) return nullptr;
  const auto left = taken * static_cast<double>(SaturatingSub(work.total_bytes, work.done_bytes)) /
                    static_cast<double>(work.done_bytes);
  if (left > std::chrono::years(1)) return nullptr;
  return std::chrono::ceil<std::chrono::seconds>(left).count();
}

Json ActivityToJson(const Activity& work, Instant now) {
  return {{"reason", Printable(work.reason)},
          {"step", Printable(work.step)},
          {"done_bytes", work.done_bytes},
          {"total_bytes", work.total_bytes},
          {"seconds_left", SecondsLeft(work, now)}};
}

}  // namespace

Result<Json> StatusVerb(const VerbContext& context, const Json& /*arguments*/) {
  PoolStatus status = TRY(GetStatusWithSmart(context.pool));
  const auto config = context.pool.config();
  Json result = {{"pool_id", status.pool_id},
                 {"time", context.pool.clock().WallTime().seconds},
                 {"mount_point", nullptr},
                 {"failures_survivable", status.failures_survivable},
                 {"parity", config->pool.parity},
                 {"total_bytes", status.space.total},
                 {"available_bytes", status.space.available},
                 {"reclaimable_bytes", status.reclaimable_bytes},
                 {"files", status.files},
                 {"snapshot_count", status.snapshots.count},
                 {"snapshot_bytes", status.snapshots.bytes},
                 {"unprotected_bytes", status.unprotected_bytes},
                 {"unprotected_since", SecondsOrNull(status.unprotected_since)},
                 {"recovery_time", status.recovery_time.seconds},
                 {"oldest_scrub", SecondsOrNull(status.oldest_scrub)},
                 {"scrub_age_known", status.scrub_age_is_known},
                 {"cache", CacheToJson(status)},
                 {"unprotected_after_seconds",
                  std::chrono::duration<double>(UnprotectedLimit(*config)).count()},
                 {"low_space", config->monitor.low_space},
                 {"energy", EnergyToJson(status.energy, config->model)},
                 {"activities", Json::array()},
                 {"groups", Json::array()},
                 {"disks", Json::array()}};
  if (context.mount != nullptr) {
    result["mount_point"] = Printable(context.mount->mount_point.string());
  }
  if (const Result<GearReport> gears = context.pool.gears().Report(false)) {
    result["gear"] = gears->choice.gear;
    result["gear_reason"] = ToString(gears->choice.reason);
  }
  for (const DiskReport& disk : status.disks) result["disks"].push_back(DiskToJson(disk));
  for (const GroupReport& group : status.groups) result["groups"].push_back(GroupToJson(group));
  for (const Activity& work : status.activities) {
    result["activities"].push_back(ActivityToJson(work, context.pool.clock().Now()));
  }
  result["config"] = ReportConfig(context.pool, status);
  result["dead_mounts"] = ReportDeadMounts(context, status);
  AddHealth(status, result);
  return result;
}

}  // namespace archivefs
