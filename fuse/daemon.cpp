#include "fuse/daemon.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>
#include <utility>

#include "base/log.h"
#include "base/text.h"
#include "base/thread.h"
#include "control/attach.h"
#include "control/server.h"
#include "fuse/event.h"
#include "fuse/session.h"
#include "fuse/utab.h"
#include "monitor/monitor.h"

namespace archivefs {
namespace {

constexpr int kExitUsage = 2;

// How long the pool's threads get to finish their disk I/O, after the last commit.
constexpr Duration kExitGrace = 2s;

// Is raised when the daemon should stop. It is never destroyed, because a signal may arrive while
// the process exits.
const Event& EndOfService() {
  static const Event* const kEvent = new Event;
  return *kEvent;
}

// SIGPIPE gets a handler too, because the commands that the daemon runs would inherit a signal that
// is blocked or ignored.
void CatchSignals() {
  EndOfService();
  struct sigaction action {};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int signal) {
    const int saved = errno;
    if (signal != SIGPIPE) EndOfService().Raise();
    errno = saved;
  };
  for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGPIPE}) sigaction(signal, &action, nullptr);
}

struct Service {
  std::unique_ptr<Pool> pool;
  std::unique_ptr<Session> session;
  std::unique_ptr<Monitor> monitor;
  std::unique_ptr<ControlServer> server;
};

Status StartService(const Config& config, const Options& options, Service& service) {
  service.pool = TRY(OpenPoolForMount(config));
  CatchSignals();
  service.session =
      TRY(Session::Mount(*service.pool, options.mount_point, options.fuse_options, EndOfService()));
  AddUtabEntry(options.mount_point);
  service.monitor = std::make_unique<Monitor>(*service.pool);
  MountHooks hooks = service.session->hooks();
  hooks.after_verb = [monitor = service.monitor.get()] { monitor->ScheduleSoon(); };
  service.server = TRY(ControlServer::Start(*service.pool, std::move(hooks)));
  return service.monitor->StartThreads();
}

// The last commit has no deadline. It waits only for the cache disk, and recent writes would be
// lost without it.
Status StopService(Service& service) {
  if (service.session) service.session->Stop();
  // This answers the fsyncs that still wait. Close reports a failure again.
  if (service.pool) static_cast<void>(service.pool->meta().Commit());
  if (service.server) service.server->Stop();
  if (service.monitor) service.monitor->Stop();
  Status committed = service.pool ? service.pool->Close() : Status();
  if (service.session) service.session->Unmount();
  return committed;
}

void DestroyOrExit(Service& service, int exit_code) {
  const Result<std::jthread> deadline = NewThread([exit_code](const std::stop_token& destroyed) {
    if (!Clock::System().SleepFor(kExitGrace, destroyed)) return;
    LogWarning("a disk does not answer; exiting without it");
    _exit(exit_code);
  });
  // The last commit is made, so it is better to skip the rest than to risk waiting for ever.
  if (!deadline) _exit(exit_code);
  service.server.reset();
  service.monitor.reset();
  // The pool goes before the session, because its threads may still be answering reads.
  service.pool.reset();
  service.session.reset();
}

}  // namespace

int RunDaemon(const Config& config, const Options& options, const std::function<void()>& ready) {
  Service service;
  int exit_code = EXIT_SUCCESS;
  if (const Status started = StartService(config, options, service); started) {
    ready();
    LogInfo("mounted {} on {}", config.file.string(), options.mount_point.string());
    pollfd end{EndOfService().fd(), POLLIN, 0};
    TEMP_FAILURE_RETRY(poll(&end, 1, -1));
  } else {
    exit_code = ReportFailure(started.error());
  }
  if (const Status stopped = StopService(service); !stopped) {
    LogError("the last changes could not be committed: {}", stopped.error().message);
    if (exit_code == EXIT_SUCCESS) exit_code = EXIT_FAILURE;
  }
  if (service.session) RemoveUtabEntry(options.mount_point);
  DestroyOrExit(service, exit_code);
  return exit_code;
}

int ReportFailure(const Error& error) {
  std::fprintf(stderr, "archivefs: %s\n", EscapeControls(error.message).c_str());
  return error.code == Code::kInvalid ? kExitUsage : EXIT_FAILURE;
}

}  // namespace archivefs
