#include "fuse/umount_helper.h"

#include <getopt.h>
#include <poll.h>
#include <spawn.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "base/descriptor.h"
#include "base/log.h"
#include "base/mirror_call.h"
#include "base/text.h"
#include "base/thread.h"
#include "config/loader.h"
#include "config/paths.h"
#include "config/units.h"
#include "control/daemon_link.h"
#include "control/mounted_pools.h"
#include "control/socket.h"
#include "fuse/event.h"

namespace archivefs {
namespace {

constexpr Duration kDefaultUmountWait = 80s;  // Within the time that systemd gives an unmount.
constexpr int kExitPollMs = 1000;
constexpr const char* kUmountWaitVariable = "ARCHIVEFS_UMOUNT_WAIT";

struct UmountRequest {
  Path mount_point;
  std::vector<std::string> options;  // These are passed on to umount(8).
  bool waits = true;
  Duration max_wait = kDefaultUmountWait;
};

struct RunningDaemon {
  MountEntry mount;
  Config config;  // Is empty if the file has a mistake.
  pid_t pid = 0;
  Descriptor pidfd;  // Becomes readable when the process has exited.
};

Result<UmountRequest> ParseUmountRequest(int argc, char** argv) {
  const Failure usage =
      Fail(Code::kInvalid, "usage: {} MOUNTPOINT [-flnrv] [-N NAMESPACE]", kUmountHelperName);
  UmountRequest request;
  // The leading '-' makes getopt return the mount point as flag 1, though it precedes the options.
  for (int flag = 0; (flag = getopt(argc, argv, "-:flnrsvt:N:")) != -1;) {
    if (flag == '?' || flag == ':' || (flag == 1 && !request.mount_point.empty())) return usage;
    if (flag == 1) request.mount_point = NormalPath(optarg);
    if (flag == 1 || flag == 's' || flag == 't') continue;
    request.options.push_back({'-', static_cast<char>(flag)});
    if (flag == 'N') request.options.emplace_back(optarg);
    // With -N the mount is in another namespace, where its paths have other meanings.
    if (flag == 'l' || flag == 'N') request.waits = false;
  }
  if (request.mount_point.empty() || optind != argc) return usage;
  if (const char* text = secure_getenv(kUmountWaitVariable)) {
    const Result<Duration> max_wait = ParseDuration(text);
    if (!max_wait) return Fail(kUmountWaitVariable, max_wait.error());
    request.max_wait = *max_wait;
  }
  return request;
}

Result<Descriptor> ConnectToDaemon(const RunningDaemon& daemon) {
  if (Result<Descriptor> socket = ConnectToMount(daemon.mount)) return socket;
  Error failure{Code::kNotFound, "no daemon is running"};
  for (const Path& directory : daemon.config.pool.cache) {
    Result<Descriptor> socket =
        CallInMirror(daemon.config.pool.cache, directory, kMirrorLookupTimeout,
                     [directory] { return ConnectIn(directory); });
    if (socket) return socket;
    if (!socket.Is(Code::kNotFound)) failure = socket.error();
  }
  return Fail(failure);
}

// Gets the daemon's process from the kernel, so it works even if the daemon does not answer. Fails
// with kNotFound if there is no daemon.
Result<RunningDaemon> FindDaemon(const Path& mount_point) {
  RunningDaemon daemon;
  daemon.mount = TRY(PoolMountAt(mount_point));
  daemon.config = LoadConfig(Env::Posix(), daemon.mount.source).value_or(Config());
  const Descriptor socket = TRY(ConnectToDaemon(daemon));
  daemon.pid = TRY(PeerOf(socket.get())).pid;
  daemon.pidfd = Descriptor(static_cast<int>(syscall(SYS_pidfd_open, daemon.pid, 0)));
  if (!daemon.pidfd.valid()) return SystemError("cannot watch its process", errno);
  return daemon;
}

// Leaves the work to umount(8), which is setuid and knows who may unmount what. Its -i keeps it
// from running this helper again, and -c from looking into a mount that may be dead.
Result<int> UnmountWithoutHelper(const UmountRequest& request) {
  std::vector<const char*> command = {"/bin/umount", "-i", "-c"};
  for (const std::string& option : request.options) command.push_back(option.c_str());
  command.insert(command.end(), {request.mount_point.c_str(), nullptr});
  pid_t child = 0;
  const int posix = posix_spawn(&child, command[0], nullptr, nullptr,
                                const_cast<char* const*>(command.data()), environ);
  if (posix != 0) return SystemError("cannot run /bin/umount", posix);
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child) {
    return SystemError("cannot wait for /bin/umount", errno);
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

// A thread that is stuck on a hung data disk keeps the process in existence after its last commit.
// The main thread is a zombie by then.
bool HasExitedButForStuckThreads(pid_t pid) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("State:\tZ")) return true;
  }
  return false;
}

Status AwaitDaemonExit(const RunningDaemon& daemon, Duration max_wait) {
  const Event timed_out;
  std::stop_source give_up;
  const Result<std::jthread> timer = NewThread([&](const std::stop_token& done) {
    if (!Clock::System().SleepFor(max_wait, done)) return;
    give_up.request_stop();
    timed_out.Raise();
  });
  if (!timer)
    return Fail("the pool is unmounted, but its daemon may still be running", timer.error());
  // The daemon goes on serving if a bind mount or another mount namespace still has the pool.
  Result<DaemonLink> link = DaemonLink::Connect(daemon.mount, give_up.get_token());
  if (link.Is(Code::kNotFound)) link = DaemonLink::Connect(daemon.config, give_up.get_token());
  if (link && link->pid() == daemon.pid) return {};
  std::array<pollfd, 2> events = {{{daemon.pidfd.get(), POLLIN, 0}, {timed_out.fd(), POLLIN, 0}}};
  while (events[1].revents == 0) {
    poll(events.data(), events.size(), kExitPollMs);
    if (events[0].revents != 0 || HasExitedButForStuckThreads(daemon.pid)) return {};
  }
  return Fail(Code::kTimedOut,
              "the pool is unmounted, but its daemon (process {}) has not exited after {}, and may "
              "not have committed the last changes; keep the cache disks mounted until it exits",
              daemon.pid, FormatDuration(max_wait));
}

}  // namespace

Result<int> RunUmountHelper(int argc, char** argv) {
  const UmountRequest request = TRY(ParseUmountRequest(argc, argv));
  if (!request.waits) return UnmountWithoutHelper(request);
  const Result<RunningDaemon> daemon = FindDaemon(request.mount_point);
  const int exit_code = TRY(UnmountWithoutHelper(request));
  if (exit_code != EXIT_SUCCESS) return exit_code;
  if (daemon) {
    TRY(AwaitDaemonExit(*daemon, request.max_wait));
  } else if (!daemon.Is(Code::kNotFound)) {
    LogWarning("unmounted without waiting for the daemon: {}", daemon.error().message);
  }
  return EXIT_SUCCESS;
}

}  // namespace archivefs
