#include "base/text.h"
#include "control/reports.h"
#include "control/verbs.h"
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

Json DiskToJson(const DiskReport& disk) {
  return {{"name", disk.name},
          {"path", Printable(disk.path.string())},
          {"group", disk.group},
          {"health", DiskHealthName(disk.health)},
          {"power", ToString(disk.power.state)},
          {"power_method", ToString(disk.power.method)},
          {"power_note", EscapeControls(disk.power.note)},
          {"power_problem", EscapeControls(disk.power.problem)},
          {"spin_ups", disk.spin_ups},
          {"used_bytes", disk.used_bytes},
          {"capacity_bytes", disk.capacity_bytes},
          {"errors", disk.errors}};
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

Json SecondsOrNull(const std::optional<Timestamp>& time) {
  return time ? Json(time->seconds) : Json();
}

}  // namespace

Result<Json> StatusVerb(const VerbContext& context, const Json& /*arguments*/) {
  const PoolStatus status = TRY(GetStatus(context.pool));
  Json result = {{"pool_id", status.pool_id},
                 {"time", context.pool.clock().WallTime().seconds},
                 {"mount_point", nullptr},
                 {"total_bytes", status.space.total},
                 {"available_bytes", status.space.available},
                 {"reclaimable_bytes", status.reclaimable_bytes},
                 {"files", status.files},
                 {"unprotected_bytes", status.unprotected_bytes},
                 {"unprotected_since", SecondsOrNull(status.unprotected_since)},
                 {"oldest_scrub", SecondsOrNull(status.oldest_scrub)},
                 {"cache", CacheToJson(status)},
                 {"disks", Json::array()}};
  if (context.mount != nullptr) {
    result["mount_point"] = Printable(context.mount->mount_point.string());
  }
  for (const DiskReport& disk : status.disks) result["disks"].push_back(DiskToJson(disk));
  AddHealth(status, result);
  return result;
}

}  // namespace archivefs
