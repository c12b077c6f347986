#include "pool/config_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>

namespace archivefs {

Status SaveConfigFile(Env& env, const Path& file, std::string_view text) {
  struct stat before {};
  if (&env != &Env::Posix() || stat(file.c_str(), &before) != 0)
    return ReplaceFile(env, file, text);
  boost::system::error_code error;
  const Path target = boost::filesystem::canonical(file, error);
  if (error) return SystemError("cannot find " + file.string(), error.value());
  TRY(ReplaceFile(env, target, text));
  // Only root can give a file away. For anybody else it stays private, which does no harm.
  if (chown(target.c_str(), before.st_uid, before.st_gid) == 0) {
    chmod(target.c_str(), before.st_mode & 0777);
  }
  return {};
}

}  // namespace archivefs
