#include "fuse/abort_guard.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <string>

#include "base/descriptor.h"

namespace archivefs {
namespace {

constexpr int kDaemonDiedSignal = SIGUSR1;

// Returns the root of the kernel's `fusectl` file system. Root gets a private mount of it, and
// other users need the system's.
Descriptor OpenFuseControl() {
  const Descriptor context(fsopen("fusectl", FSOPEN_CLOEXEC));
  if (context.valid() && fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0) == 0) {
    Descriptor root(fsmount(context.get(), FSMOUNT_CLOEXEC, 0));
    if (root.valid()) return root;
  }
  return Descriptor(open("/sys/fs/fuse/connections", O_PATH | O_CLOEXEC));
}

// The guard gets a session of its own and blocks all signals, so that it outlives whatever ends the
// daemon's process group. Its standard output is the file that aborts the connection.
Result<pid_t> SpawnGuard(const Descriptor& abort_file) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, abort_file.get(), STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDWR, 0);
  posix_spawn_file_actions_adddup2(&files, STDIN_FILENO, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigfillset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);

  std::string name(AbortGuard::kProgramName);
  std::string daemon = std::to_string(getpid());
  const std::array<char*, 3> arguments = {name.data(), daemon.data(), nullptr};
  pid_t pid = 0;
  const int error =
      posix_spawn(&pid, "/proc/self/exe", &files, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return SystemError("cannot start " + name, error);
  return pid;
}

}  // namespace

Result<std::unique_ptr<AbortGuard>> AbortGuard::Start(dev_t device) {
  // The open file stays with this connection, even if a later mount gets the same number.
  const std::string name = fmt::format("{}/abort", minor(device));
  const Descriptor control = OpenFuseControl();
  const Descriptor abort_file(openat(control.get(), name.c_str(), O_WRONLY | O_CLOEXEC));
  if (!abort_file.valid()) {
    return Fail(Code::kUnavailable, "fusectl is not mounted on /sys/fs/fuse/connections");
  }
  const pid_t pid = TRY(SpawnGuard(abort_file));
  return std::unique_ptr<AbortGuard>(new AbortGuard(pid));
}

AbortGuard::~AbortGuard() {
  kill(pid_, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
}

Result<int> AbortGuard::Run(int argc, char** argv) {
  if (argc != 2) return Fail(Code::kInvalid, "{} is run only by the daemon", kProgramName);
  prctl(PR_SET_NAME, argv[0]);
  // The signal comes when the parent thread ends, even if other threads of the daemon are stuck.
  prctl(PR_SET_PDEATHSIG, kDaemonDiedSignal);
  if (std::to_string(getppid()) == argv[1]) {
    sigset_t died;
    sigemptyset(&died);
    sigaddset(&died, kDaemonDiedSignal);
    // Another process may send the same signal.
    siginfo_t signal{};
    while (sigwaitinfo(&died, &signal) < 0 || std::to_string(signal.si_pid) != argv[1]) {
    }
  }
  return write(STDOUT_FILENO, "1", 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace archivefs
