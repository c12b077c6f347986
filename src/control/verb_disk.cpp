#include "base/text.h"
#include "config/paths.h"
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

}  // namespace

// Takes "disks", a list of paths.
Result<Json> DiskAddVerb(const VerbContext& context, const Json& arguments) {
  std::vector<Path> paths;
  for (const Json& path : arguments.at("disks")) paths.push_back(TRY(NewDiskPath(context, path)));
  Json added = Json::array();
  for (const Path& path : paths) {
    const std::string shown = Printable(path.string());
    const Result<AddedDisk> disk = context.pool.disk_changer().Add(path, context.op);
    if (!disk && added.empty()) return Fail(disk.error());
    if (!disk) return Fail("added only the disks before " + shown, disk.error());
    context.pool.array().mounts.Record();
    added.push_back({{"name", Printable(disk->name)}, {"path", shown}, {"group", disk->group}});
  }
  return Json{{"added", std::move(added)}};
}

// Takes "name", and "disk", a path.
Result<Json> DiskReplaceVerb(const VerbContext& context, const Json& arguments) {
  const std::string name = TRY(BytesFromJson(arguments.at("name")));
  const Path path = TRY(NewDiskPath(context, arguments.at("disk")));
  Json result =
      RebuildReportToJson(TRY(context.pool.disk_changer().Replace(name, path, context.op)));
  context.pool.array().mounts.Record();
  result["name"] = Printable(name);
  return result;
}

// Takes "name".
Result<Json> DiskRetireVerb(const VerbContext& context, const Json& arguments) {
  const std::string name = TRY(BytesFromJson(arguments.at("name")));
  Json result = RebuildReportToJson(TRY(context.pool.retirer().RetireDisk(name, context.op)));
  result["name"] = Printable(name);
  return result;
}

}  // namespace archivefs
