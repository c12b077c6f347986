#include "base/text.h"
#include "config/paths.h"
#include "control/layout_json.h"
#include "control/reports.h"
#include "control/verbs.h"
#include "pool/reshape/disk_changes.h"

namespace archivefs {
namespace {

Result<Path> NewDiskPath(const VerbContext& context, const Json& argument) {
  Path path = TRY(BytesFromJson(argument));
  // The daemon's working directory is not the caller's.
  if (!path.is_absolute()) return Fail(Code::kInvalid, "a disk's path must be absolute");
  if (context.mount != nullptr && IsWithin(NormalPath(path), context.mount->mount_point)) {
    return Fail(Code::kInvalid, "{} is inside the pool's own mount; give the path of a data disk",
                Printable(path.string()));
  }
  return path;
}

Result<std::vector<Path>> NewDiskPaths(const VerbContext& context, const Json& arguments) {
  std::vector<Path> paths;
  for (const Json& path : arguments.at("disks")) paths.push_back(TRY(NewDiskPath(context, path)));
  return paths;
}

BareMountPoint BareMountPointOf(const Json& arguments) {
  return arguments.value("force", false) ? BareMountPoint::kAccept : BareMountPoint::kRefuse;
}

}  // namespace

// Takes "disks", a list of paths, and "force".
Result<Json> DiskAddVerb(const VerbContext& context, const Json& arguments) {
  const std::vector<Path> paths = TRY(NewDiskPaths(context, arguments));
  DiskArray& array = context.pool.array();
  const Result<std::vector<AddedDisk>> added =
      context.pool.disk_changer().AddAll(paths, context.op, BareMountPointOf(arguments));
  array.mounts.Record();
  TRY(added);
  // The disks have joined even if this fails, and `status` then names the cure.
  static_cast<void>(context.pool.EvenOutFullGroups(context.op));
  Json result = GrowthToJson(TRY(PlanGrowth(array, *array.config.Get(), {})));
  for (const AddedDisk& disk : *added) result["added"].push_back(AddedDiskToJson(disk));
  result["dry_run"] = false;
  return result;
}

// This is a verb of its own, so that an older daemon cannot take it for a real add.
Result<Json> DiskAddDryRunVerb(const VerbContext& context, const Json& arguments) {
  const std::vector<Path> paths = TRY(NewDiskPaths(context, arguments));
  Json result =
      GrowthToJson(TRY(context.pool.disk_changer().PlanAdd(paths, BareMountPointOf(arguments))));
  result["dry_run"] = true;
  return result;
}

// Takes "name", "force", and "disk", a path.
Result<Json> DiskReplaceVerb(const VerbContext& context, const Json& arguments) {
  const std::string name = TRY(BytesFromJson(arguments.at("name")));
  const Path path = TRY(NewDiskPath(context, arguments.at("disk")));
  const Result<RebuildReport> report =
      context.pool.disk_changer().Replace(name, path, context.op, BareMountPointOf(arguments));
  context.pool.array().mounts.Record();
  Json result = RebuildReportToJson(TRY(report));
  result["copied_bytes"] = report->copied_bytes;
  result["name"] = Printable(name);
  return result;
}

}  // namespace archivefs
