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

Path FollowAllLinks(const Path& absolute, const Path& mount_point) {
  Path path = WithoutLinks(absolute);
  if (IsWithin(path, mount_point) || !absolute.has_relative_path()) return path;
  // If the last component is a link that leads out of the mount, the link itself is meant.
  return NormalPath(WithoutLinks(absolute.parent_path()) / absolute.filename());
}

Path FollowLinksOutside(const Path& absolute, const Path& mount_point) {
  Path path = "/";
  for (const Path& part : Path("./" + absolute.string())) {
    path = IsWithin(path, mount_point) ? NormalPath(path / part) : WithoutLinks(path / part);
  }
  return path;
}

std::string Below(const Path& path, const Path& top) {
  return Path(path.string().substr(top.size())).relative_path().string();
}

}  // namespace

Result<std::string> PathInPool(const Path& typed, const std::optional<Path>& mount_point,
                               PoolLinks links) {
  if (typed.empty()) return Fail(Code::kInvalid, "a path is empty");
  if (typed.size() >= PATH_MAX) return Fail(Code::kInvalid, "a path is too long");
  if (!mount_point) return Below(NormalPath(typed, "/"), "/");

  const Path absolute = typed.is_absolute() ? typed : NormalPath(".") / typed;
  const Path path = links == PoolLinks::kFollow ? FollowAllLinks(absolute, *mount_point)
                                                : FollowLinksOutside(absolute, *mount_point);
  if (!IsWithin(path, *mount_point)) {
    return Fail(Code::kInvalid, "{} is outside the pool; give a path under {}",
                Printable(typed.string()), Printable(mount_point->string()));
  }
  return Below(path, *mount_point);
}

}  // namespace archivefs
