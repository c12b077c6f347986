#include "config/paths.h"

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <cstdlib>

#include "config/spelling.h"

namespace archivefs {

Path NormalPath(const Path& path, const Path& base) {
  Path whole = path.string().starts_with('/') ? path : base / path;
  if (!whole.string().starts_with('/')) {
    boost::system::error_code ignored;  // Only a deleted working directory has no name.
    whole = boost::filesystem::current_path(ignored) / whole;
  }
  // Path::lexically_normal keeps a final ".", and takes "//name" for a network root.
  Path normal = "/";
  for (const Path& part : Path("./" + whole.string())) {
    if (part == "..") {
      if (normal.has_parent_path()) normal = normal.parent_path();
    } else if (part != ".") {
      normal /= part;
    }
  }
  return normal;
}

bool IsWithin(const Path& inner, const Path& outer) {
  return std::mismatch(outer.begin(), outer.end(), inner.begin(), inner.end()).first == outer.end();
}

Path DefaultConfigPath() {
  const char* named = std::getenv("ARCHIVEFS_CONFIG");
  return named != nullptr && *named != 0 ? named : "/etc/archivefs/pool.toml";
}

Status CheckMountPoint(const Config& config, const Path& mount_point) {
  const Path mount = NormalPath(mount_point);
  const auto check = [&](const Path& path, const std::string& what) -> Status {
    if (IsWithin(path, mount)) {
      return Fail(
          Code::kInvalid,
          "{} {} is inside the mount point {}, which would hide it; mount the pool elsewhere", what,
          Quoted(path.string()), Quoted(mount.string()));
    }
    if (IsWithin(mount, path)) {
      return Fail(Code::kInvalid, "the mount point {} is inside {} {}; mount the pool elsewhere",
                  Quoted(mount.string()), what, Quoted(path.string()));
    }
    return {};
  };
  for (const Path& cache : config.pool.cache) TRY(check(cache, "the cache directory"));
  for (const DiskConfig& disk : config.disks) TRY(check(disk.path, "disk " + disk.name + " at"));
  return {};
}

}  // namespace archivefs
