#include "fuse/background.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "base/descriptor.h"
#include "base/log.h"

namespace archivefs {
namespace {

void LeaveTerminal() {
  setsid();
  LogToSyslog();
  const Descriptor null(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), fd);
}

// JOURNAL_STREAM is inherited even if standard error has been redirected, so it is compared with
// the actual file.
bool StandardErrorIsTheJournal() {
  const char* stream = secure_getenv("JOURNAL_STREAM");
  struct stat info {};
  return stream != nullptr && fstat(STDERR_FILENO, &info) == 0 &&
         fmt::format("{}:{}", info.st_dev, info.st_ino) == stream;
}

int AwaitChild(pid_t child, const Descriptor& from_child) {
  char ready = 0;
  if (TEMP_FAILURE_RETRY(read(from_child.get(), &ready, 1)) == 1) return EXIT_SUCCESS;
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child) return EXIT_FAILURE;
  if (WIFEXITED(status)) return WEXITSTATUS(status);
  LogError("the daemon was ended by signal {} before it had mounted", WTERMSIG(status));
  return EXIT_FAILURE;
}

}  // namespace

int RunInBackground(const DaemonMain& daemon) {
  std::array<int, 2> ends = {-1, -1};
  const pid_t child = pipe2(ends.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (child < 0) {
    LogError("cannot start the daemon: {}", std::generic_category().message(errno));
    return EXIT_FAILURE;
  }
  Descriptor from_child(ends[0]);
  Descriptor to_parent(ends[1]);
  if (child > 0) {
    to_parent = {};
    return AwaitChild(child, from_child);
  }
  from_child = {};
  return daemon([&] {
    LeaveTerminal();
    if (write(to_parent.get(), "", 1) != 1) LogWarning("the command that mounted the pool is gone");
    to_parent = {};
  });
}

int RunInForeground(const DaemonMain& daemon) {
  // Through syslog, the journal learns each message's priority.
  if (StandardErrorIsTheJournal()) LogToSyslog();
  return daemon([] {
    if (const int sent = sd_notify(0, "READY=1"); sent < 0) {
      LogWarning("cannot send the readiness notice: {}", std::generic_category().message(-sent));
    }
  });
}

}  // namespace archivefs
