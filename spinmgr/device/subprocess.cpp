#include "spinmgr/device/subprocess.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <sstream>
#include <string_view>
#include <vector>

#include "base/descriptor.h"
#include "base/mutex.h"
#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kMaxQuotedErrorOutput = 300;
constexpr int kReapTimeoutMs = 200;
constexpr int kExitPollMs = 10;  // Used only if the kernel lacks pidfd_open.
constexpr int kLongestPollMs = 60'000;

// One output stream of the child.
struct Capture {
  Descriptor ours;
  Descriptor theirs;
  size_t limit = kMaxCommandOutput;
  std::string text;

  Status Open() {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("cannot make a pipe", errno);
    ours = Descriptor(ends[0]);
    theirs = Descriptor(ends[1]);
    fcntl(ours.get(), F_SETFL, O_NONBLOCK);
    return {};
  }

  // Output past `limit` is read and discarded, so that the child never blocks on a full pipe.
  void ReadSome() {
    if (!ours.valid()) return;
    std::array<char, 65536> buffer;  // This is the default capacity of a pipe.
    const ssize_t size = read(ours.get(), buffer.data(), buffer.size());
    if (size == 0) ours = Descriptor();
    if (size <= 0) return;
    text.append(buffer.data(), std::min(static_cast<size_t>(size), limit - text.size()));
  }
};

Result<pid_t> Spawn(const CommandLine& command, int output, int errors) {
  std::vector<char*> arguments;
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);

  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, errors, STDERR_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setpgroup(&attributes, 0);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  pid_t pid = 0;
  const int error =
      posix_spawnp(&pid, arguments[0], &files, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return SystemError("cannot run " + Printable(command[0]), error);
  return pid;
}

// The children that are stuck in a disk's driver, and so did not die at once from SIGKILL.
class StuckChildren {
 public:
  static StuckChildren& All() {
    static auto* const kChildren = new StuckChildren;
    return *kChildren;
  }

  void Add(pid_t pid, const CommandLine& command) {
    const MutexLock lock(mutex_);
    commands_[pid] = command;
  }

  // Reaps those that have died, and returns whether one of the rest is running `command`.
  bool Contains(const CommandLine& command) {
    const MutexLock lock(mutex_);
    std::erase_if(commands_,
                  [](const auto& child) { return waitpid(child.first, nullptr, WNOHANG) != 0; });
    return std::ranges::any_of(commands_,
                               [&](const auto& child) { return child.second == command; });
  }

 private:
  Mutex mutex_;
  std::map<pid_t, CommandLine> commands_ GUARDED_BY(mutex_);
};

void KillProcessGroup(pid_t pid, const Descriptor& process, const CommandLine& command) {
  kill(-pid, SIGKILL);
  pollfd exited{process.get(), POLLIN, 0};
  poll(&exited, 1, kReapTimeoutMs);
  if (waitpid(pid, nullptr, WNOHANG) == 0) StuckChildren::All().Add(pid, command);
}

Status CheckExit(const std::string& program, int status, std::string_view errors) {
  if (WIFEXITED(status) && WEXITSTATUS(status) == 0) return {};
  errors = errors.substr(0, kMaxQuotedErrorOutput);
  errors = errors.substr(0, errors.find_last_not_of(" \r\n") + 1);
  const std::string said = errors.empty() ? "" : ": " + EscapeControls(errors);
  if (WIFEXITED(status)) {
    return Fail(Code::kIo, "{} exited with {}{}", program, WEXITSTATUS(status), said);
  }
  return Fail(Code::kIo, "{} was ended by signal {}{}", program, WTERMSIG(status), said);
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

CommandLine FillPlaceholders(const CommandLine& command,
                             const std::map<std::string, std::string>& values) {
  CommandLine filled;
  for (std::string_view rest : command) {
    std::string& word = filled.emplace_back();
    while (!rest.empty()) {
      const size_t close = rest.front() == '{' ? rest.find('}') : std::string_view::npos;
      const auto value = close == std::string_view::npos
                             ? values.end()
                             : values.find(std::string(rest.substr(1, close - 1)));
      word += value == values.end() ? rest.substr(0, 1) : std::string_view(value->second);
      rest.remove_prefix(value == values.end() ? 1 : close + 1);
    }
  }
  return filled;
}

Result<std::string> RunCommand(const CommandLine& command, Duration limit,
                               const std::stop_token& stop, RunOptions options) {
  if (command.empty()) return Fail(Code::kInvalid, "no command is set; add one under [power]");
  const std::string program = Printable(command[0]);
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", program);
  if (StuckChildren::All().Contains(command)) {
    return Fail(Code::kTimedOut, "an earlier run of {} is stuck; see the kernel's log", program);
  }
  Capture output{.limit = options.max_output};
  Capture errors;
  TRY(output.Open());
  TRY(errors.Open());
  const Descriptor stopped(eventfd(0, EFD_CLOEXEC));
  if (!stopped.valid()) return SystemError("cannot make an event descriptor", errno);
  const std::stop_callback on_stop(stop, [&] { eventfd_write(stopped.get(), 1); });

  const pid_t pid = TRY(Spawn(command, output.theirs.get(), errors.theirs.get()));
  output.theirs = Descriptor();
  errors.theirs = Descriptor();
  const Descriptor process(static_cast<int>(syscall(SYS_pidfd_open, pid, 0)));
  const Instant deadline = Clock::System().Now() + limit;

  // Wait for the child to exit, not for its output to end, since it may leave behind a daemon that
  // holds the pipes open.
  while (true) {
    int status = 0;
    const pid_t ended = waitpid(pid, &status, WNOHANG);
    if (ended < 0) return SystemError("cannot wait for " + program, errno);
    output.ReadSome();
    errors.ReadSome();
    if (ended == pid) {
      if (!options.any_exit) TRY(CheckExit(program, status, errors.text));
      return std::move(output.text);
    }
    const Duration left = deadline - Clock::System().Now();
    if (stop.stop_requested() || left <= Duration::zero()) break;
    std::array<pollfd, 4> events{{{process.get(), POLLIN, 0},
                                  {stopped.get(), POLLIN, 0},
                                  {output.ours.get(), POLLIN, 0},
                                  {errors.ours.get(), POLLIN, 0}}};
    const int64_t wait_ms =
        std::min<int64_t>(std::chrono::ceil<std::chrono::milliseconds>(left).count(),
                          process.valid() ? kLongestPollMs : kExitPollMs);
    poll(events.data(), events.size(), static_cast<int>(wait_ms));
  }
  KillProcessGroup(pid, process, command);
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", program);
  return Fail(Code::kTimedOut, "{} was killed after running for {}", program,
              FormatDuration(limit));
}

}  // namespace archivefs
