#include "control/pool_path.h"

#include <boost/filesystem/operations.hpp>
#include <climits>

#include "base/text.h"
#include "config/paths.h"

namespace archivefs {
namespace {

// Resolves symbolic links. Components that cannot be examined are kept as they are, as when root
// has no access to a user's mount.
Path WithoutLinks(const Path& path) {
  boost::system::error_code error;
  Path resolved = boost::filesystem::canonical(path, "/", error);
  if (!error) return resolved;
  if (!path.has_relative_path()) return path;
  return NormalPath(WithoutLinks(path.parent_path()) / path.filename());
}

std::string Below(const Path& path, const Path& top) {
  return Path(path.string().substr(top.size())).relative_path().string();
}

}  // namespace

Result<std::string> PathInPool(const Path& typed, const std::optional<Path>& mount_point) {
  if (typed.empty()) return Fail(Code::kInvalid, "a path is empty");
  if (typed.size() >= PATH_MAX) return Fail(Code::kInvalid, "a path is too long");
  if (!mount_point) return Below(NormalPath(typed, "/"), "/");

  const Path absolute = typed.is_absolute() ? typed : NormalPath(".") / typed;
  Path path = WithoutLinks(absolute);
  if (!IsWithin(path, *mount_point) && absolute.has_relative_path()) {
    // If the last component is a link that leads out of the mount, the link itself is meant.
    path = NormalPath(WithoutLinks(absolute.parent_path()) / absolute.filename());
  }
  if (!IsWithin(path, *mount_point)) {
    return Fail(Code::kInvalid, "{} is outside the pool; give a path under {}",
                Printable(typed.string()), Printable(mount_point->string()));
  }
  return Below(path, *mount_point);
}

}  // namespace archivefs
