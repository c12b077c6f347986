#include "base/text.h"
#include "control/verbs.h"
#include "pool/snapshots/restore.h"

namespace archivefs {
namespace {

Result<RestoreRequest> ReadRestoreRequest(const Json& arguments) {
  const Json& paths = arguments.at("paths");
  RestoreRequest request;
  request.snapshot = TRY(BytesFromJson(arguments.at("name")));
  request.path = TRY(BytesFromJson(paths.at(0)));
  if (paths.size() > 1) request.to = TRY(BytesFromJson(paths.at(1)));
  const bool overwrites = arguments.value("overwrite", false);
  const bool keeps = arguments.value("keep_existing", false);
  if (overwrites && keeps)
    return Fail(Code::kInvalid, "give either --overwrite or --keep-existing, not both");
  if (overwrites) request.if_different = IfDifferent::kOverwrite;
  if (keeps) request.if_different = IfDifferent::kKeep;
  return request;
}

}  // namespace

// Takes "name", and "paths": the one to restore, and perhaps where to. May take "overwrite" or
// "keep_existing".
Result<Json> SnapshotRestoreVerb(const VerbContext& context, const Json& arguments) {
  const RestoreRequest request = TRY(ReadRestoreRequest(arguments));
  RestoreHooks hooks{.show_path = std::bind_front(ShownPath, std::cref(context))};
  if (const MountHooks* const mount = context.mount) {
    if (mount->is_read_only()) {
      return Fail(Code::kUnavailable,
                  "the pool is mounted read-only; run `mount -o remount,rw {}` first",
                  Printable(mount->mount_point.string()));
    }
    hooks.entry_changed = mount->entry_changed;
    hooks.attributes_changed = mount->attributes_changed;
  }
  const RestoreReport report = TRY(Restore(context.pool.meta(), request, hooks, context.op));
  return Json{{"name", Printable(request.snapshot)}, {"path", ShownPath(context, report.path)},
              {"restored_files", report.restored},   {"replaced_files", report.replaced},
              {"identical_files", report.identical}, {"kept_files", report.kept},
              {"restored_bytes", report.bytes}};
}

}  // namespace archivefs
