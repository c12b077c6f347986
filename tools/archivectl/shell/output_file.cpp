#include "archivectl/shell/output_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "base/descriptor.h"
#include "base/ids.h"
#include "base/text.h"

namespace archivefs {
namespace {

bool WriteAndSync(const Descriptor& file, std::string_view contents) {
  while (!contents.empty()) {
    const ssize_t size = write(file.get(), contents.data(), contents.size());
    if (size < 0) return false;
    contents.remove_prefix(static_cast<size_t>(size));
  }
  return fsync(file.get()) == 0;
}

}  // namespace

Status WriteOutputFile(const Path& file, std::string_view contents, Readers readers) {
  const std::string context = "cannot write " + Printable(file.string());
  struct stat info {};
  if (file.empty() || (lstat(file.c_str(), &info) == 0 && !S_ISREG(info.st_mode))) {
    return Fail(Code::kInvalid, "{}: it is not a regular file; name another", context);
  }
  // The temporary name has no extension, so a collector that reads *.prom ignores it.
  const Path temporary = file.parent_path() / fmt::format(".archivectl-{:016x}", RandomU64());
  const Descriptor opened(open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                               readers == Readers::kOwner ? 0600 : 0644));
  if (opened.valid() && WriteAndSync(opened, contents) &&
      rename(temporary.c_str(), file.c_str()) == 0) {
    return {};
  }
  const int posix = errno;
  if (opened.valid()) unlink(temporary.c_str());
  return SystemError(context, posix);
}

}  // namespace archivefs
