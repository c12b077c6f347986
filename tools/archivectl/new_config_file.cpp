#include "archivectl/new_config_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <tuple>

#include "base/descriptor.h"
#include "config/paths.h"

namespace archivefs {
namespace {

Failure CannotMake(const Path& path, int posix) {
  Error error = SystemError("cannot make " + path.string(), posix).value();
  if (posix == EACCES) error.message += "; name a file of your own with -c";
  return Fail(std::move(error));
}

}  // namespace

NewConfigFile::~NewConfigFile() {
  for (const Path& path : made_) std::ignore = Env::Posix().Remove(path);
}

Status NewConfigFile::MakeDirectories(const Path& directory) {
  if (!Env::Posix().Stat(directory).Is(Code::kNotFound)) return {};
  TRY(MakeDirectories(directory.parent_path()));
  if (mkdir(directory.c_str(), 0755) != 0) return CannotMake(directory, errno);
  made_.insert(made_.begin(), directory);
  return Env::Posix().SyncDirectory(directory.parent_path());
}

Status NewConfigFile::Write(const Path& file, std::string_view text) {
  const Path path = NormalPath(file);
  TRY(MakeDirectories(path.parent_path()));
  const Descriptor claim(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
  if (!claim.valid() && errno == EEXIST) {
    return Fail(Code::kInvalid,
                "{} exists already; to make the pool that it describes, run `archivectl init` "
                "alone, and for another pool, name a new file with -c",
                path.string());
  }
  if (!claim.valid()) return CannotMake(path, errno);
  made_.insert(made_.begin(), path);
  const std::unique_ptr<File> opened = TRY(Env::Posix().Open(path, OpenMode::kReadWrite));
  TRY(opened->Write(0, AsBytes(text)));
  TRY(opened->Sync());
  return Env::Posix().SyncDirectory(path.parent_path());
}

}  // namespace archivefs
