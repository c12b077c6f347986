// archivefs: mounts a pool.
#include <fcntl.h>
#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <functional>

#include "base/coding.h"
#include "base/text.h"
#include "config/config.h"
#include "config/loader.h"
#include "config/paths.h"
#include "fuse/abort_guard.h"
#include "fuse/background.h"
#include "fuse/daemon.h"
#include "fuse/mount_point.h"
#include "fuse/options.h"
#include "fuse/umount_helper.h"

namespace archivefs {
namespace {

// Opens /dev/null on any standard descriptor that is closed. Otherwise a file of the pool could get
// that number, and have messages written into it.
void FillStandardDescriptors() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd) _exit(EXIT_FAILURE);
  }
}

void TuneProcess() {
  // By default malloc keeps an arena for each of many threads, and each arena stays at its peak
  // size. The mmap threshold is above the size of a request's buffer, so that those buffers are
  // reused and not mapped afresh each time.
  mallopt(M_ARENA_MAX, 2);
  mallopt(M_MMAP_THRESHOLD, 2 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 16 * kMiB);

  // Each disk that spins may have shards open.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

Result<int> MountPool(Options options) {
  const Config config = TRY(LoadConfig(Env::Posix(), options.config));
  options.mount_point = TRY(ResolveMountPoint(options.mount_point));
  TRY(CheckMountPoint(config, options.mount_point));
  TRY(DetachDeadMounts(options.mount_point));
  // The directory from which it was started must stay free to be unmounted.
  if (chdir("/") != 0) return SystemError("/", errno);
  TuneProcess();
  const auto daemon = [&](const std::function<void()>& ready) {
    return RunDaemon(config, options, ready);
  };
  return options.foreground ? RunInForeground(daemon) : RunInBackground(daemon);
}

Status ListPaths(const Path& config_file) {
  const Config config = TRY(LoadConfig(Env::Posix(), config_file));
  for (const Path& path : config.pool.cache) fmt::print("{}\n", EscapeControls(path.string()));
  for (const DiskConfig& disk : config.disks)
    fmt::print("{}\n", EscapeControls(disk.path.string()));
  return {};
}

Result<int> Run(int argc, char** argv) {
  if (argc > 0 && Path(argv[0]).filename().string() == kUmountHelperName)
    return RunUmountHelper(argc, argv);
  if (argc > 0 && argv[0] == AbortGuard::kProgramName) return AbortGuard::Run(argc, argv);
  const Options options = TRY(ParseOptions(argc, argv));
  if (options.action == Options::Action::kMount) return MountPool(options);
  if (options.action == Options::Action::kRemount) {
    TRY(Remount(TRY(ResolveMountPoint(options.mount_point)), MountFlags(options)));
  } else if (options.action == Options::Action::kListPaths) {
    TRY(ListPaths(options.config));
  } else if (options.action == Options::Action::kHelp) {
    fmt::print("{}", Usage());
  } else {
    fmt::print("archivefs {} (format {})\n", ARCHIVEFS_VERSION, kFormatVersion);
  }
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace archivefs

int main(int argc, char** argv) {
  archivefs::FillStandardDescriptors();
  const archivefs::Result<int> exit_code = archivefs::Run(argc, argv);
  return exit_code ? *exit_code : archivefs::ReportFailure(exit_code.error());
}
