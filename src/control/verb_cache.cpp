#include "base/text.h"
#include "config/paths.h"
#include "control/verbs.h"
#include "pool/reshape/cache_changes.h"

namespace archivefs {
namespace {

Result<Json> ChangeCache(decltype(&CacheChanger::Add) change, const VerbContext& context,
                         const Json& arguments) {
  const Path typed = TRY(BytesFromJson(arguments.at("directory")));
  // The daemon's working directory is not the caller's.
  if (!typed.is_absolute())
    return Fail(Code::kInvalid, "a cache directory's path must be absolute");
  const Path path = NormalPath(typed);
  CacheHooks hooks;
  if (context.mount != nullptr) hooks = {context.mount->mount_point, context.mount->listen_in};
  const CacheReport report = TRY((context.pool.cache_changer().*change)(path, context.op, hooks));

  Json directories = Json::array();
  const auto config = context.pool.config();
  for (const Path& cache : config->pool.cache) directories.push_back(Printable(cache.string()));
  Json warnings = Json::array();
  for (const std::string& warning : report.warnings) warnings.push_back(Printable(warning));
  return Json{{"path", Printable(path.string())},
              {"directories", std::move(directories)},
              {"copied_bytes", report.copied_bytes},
              {"repaired_blocks", report.repaired_blocks},
              {"warnings", std::move(warnings)}};
}

}  // namespace

// Each takes "directory", a path.
Result<Json> CacheAddVerb(const VerbContext& context, const Json& arguments) {
  return ChangeCache(&CacheChanger::Add, context, arguments);
}

Result<Json> CacheRemoveVerb(const VerbContext& context, const Json& arguments) {
  return ChangeCache(&CacheChanger::Remove, context, arguments);
}

}  // namespace archivefs
