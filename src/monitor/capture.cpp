#include "monitor/capture.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <sstream>
#include <thread>
#include <vector>

#include "base/descriptor.h"
#include "base/text.h"

namespace archivefs {
namespace {

constexpr Duration kExitCheckInterval = 20ms;

// A file of fixed size takes the place of a pipe: nobody has to drain it, and it cannot overflow.
Result<Descriptor> MakeOutputFile() {
  Descriptor file(memfd_create("output", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file.valid() || ftruncate(file.get(), kMaxCapturedBytes) != 0 ||
      fcntl(file.get(), F_ADD_SEALS, F_SEAL_GROW) != 0) {
    return SystemError("cannot make a file for a program's output", errno);
  }
  return file;
}

Result<pid_t> SpawnInto(const CommandLine& command, const Descriptor& output) {
  std::vector<char*> arguments(command.size() + 1);
  std::ranges::transform(command, arguments.begin(),
                         [](const std::string& word) { return const_cast<char*>(word.c_str()); });
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output.get(), STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDWR, 0);
  posix_spawn_file_actions_adddup2(&files, STDIN_FILENO, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  pid_t pid = 0;
  const int error =
      posix_spawnp(&pid, arguments[0], &files, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return SystemError("cannot run " + Printable(command[0]), error);
  return pid;
}

}  // namespace

std::optional<std::string> FindProgram(const std::string& program) {
  if (program.find('/') != std::string::npos) {
    return access(program.c_str(), X_OK) == 0 ? std::optional(program) : std::nullopt;
  }
  const char* search = std::getenv("PATH");
  std::istringstream directories(
      fmt::format("{}:/usr/local/sbin:/usr/sbin:/usr/bin", search != nullptr ? search : ""));
  for (std::string directory; std::getline(directories, directory, ':');) {
    const Path file = Path(directory) / program;
    if (file.is_absolute() && access(file.c_str(), X_OK) == 0) return file.string();
  }
  return std::nullopt;
}

Result<std::string> CaptureOutput(const CommandLine& command, Duration limit,
                                  const std::stop_token& stop) {
  const Descriptor output = TRY(MakeOutputFile());
  const pid_t pid = TRY(SpawnInto(command, output));
  Clock& clock = Clock::System();
  const Instant deadline = clock.Now() + limit;
  while (waitpid(pid, nullptr, WNOHANG) == 0) {
    if (clock.Now() < deadline && clock.SleepFor(kExitCheckInterval, stop)) continue;
    kill(-pid, SIGKILL);
    // A process that is stuck in a disk's driver outlives SIGKILL, and must not hold us up.
    std::thread([pid] { waitpid(pid, nullptr, 0); }).detach();
    if (stop.stop_requested()) return Fail(Code::kCancelled, "it was cancelled");
    return Fail(Code::kTimedOut, "{} was killed after running for {}", Printable(command[0]),
                FormatDuration(limit));
  }
  std::string text(kMaxCapturedBytes, '\0');
  if (pread(output.get(), text.data(), text.size(), 0) < 0) {
    return SystemError("cannot read a program's output", errno);
  }
  text.resize(std::min(text.find('\0'), text.size()));
  return text;
}

}  // namespace archivefs
