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

#include <array>
#include "base/background_task.h"
#include "base/log.h"
#include "base/text.h"
#include "base/thread.h"
#include "control/attach.h"
#include "control/config_report.h"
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

// Is raised when the daemon should read its configuration file again. It is never destroyed either.
const Event& ReloadRequest() {
  static const Event* const kEvent = new Event;
  return *kEvent;
}

// SIGPIPE may be given a handler too, because the commands that the daemon runs would inherit a
// signal that is blocked or ignored.
void CatchSignals(std::initializer_list<int> signals) {
  EndOfService();
  ReloadRequest();
  struct sigaction action {};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int signal) {
    const int saved = errno;
    if (signal == SIGHUP) ReloadRequest().Raise();
    if (signal == SIGTERM || signal == SIGINT) EndOfService().Raise();
    errno = saved;
  };
  for (const int signal : signals) sigaction(signal, &action, nullptr);
}

void ReloadAndLog(Pool& pool, const std::stop_token& stop) {
  const Result<MergedConfig> merged = pool.reloader().Reload({stop, {"reload"}});
  if (!merged) return LogError("cannot reload: {}", merged.error().message);
  for (const ConfigChange& change : merged->pending) {
    LogWarning("{} stays {}; to make it {}: {}", change.key, change.before, change.after,
               CureFor(change));
  }
  LogInfo("reloaded {}", merged->config.file.string());
}

struct Service {
  std::unique_ptr<Pool> pool;
  std::unique_ptr<Session> session;
  std::unique_ptr<Monitor> monitor;
  std::unique_ptr<ControlServer> server;
  // A reload may have to wait, and must not keep the daemon from stopping.
  std::unique_ptr<BackgroundTask> reload;
};

Status StartService(const Config& config, const Options& options, Service& service) {
  CatchSignals({SIGHUP});
  service.pool = TRY(OpenPoolForMount(config));
  CatchSignals({SIGTERM, SIGINT, SIGPIPE});
  service.session =
      TRY(Session::Mount(*service.pool, options.mount_point, options.fuse_options, EndOfService()));
  AddUtabEntry(options.mount_point);
  service.monitor = std::make_unique<Monitor>(*service.pool);
  MountHooks hooks = service.session->hooks();
  hooks.after_verb = [monitor = service.monitor.get()] { monitor->ScheduleSoon(); };
  service.server = TRY(ControlServer::Start(*service.pool, std::move(hooks)));
  service.reload = std::make_unique<BackgroundTask>(
      Clock::System(), [pool = service.pool.get()](const std::stop_token& stop) {
        ReloadAndLog(*pool, stop);
        return kNever;
      });
  TRY(service.reload->StartThread());
  return service.monitor->StartThreads();
}

void ServeUntilStopped(Service& service) {
  std::array<pollfd, 2> events = {
      {{EndOfService().fd(), POLLIN, 0}, {ReloadRequest().fd(), POLLIN, 0}}};
  while (TEMP_FAILURE_RETRY(poll(events.data(), events.size(), -1)) > 0 && events[0].revents == 0) {
    ReloadRequest().Clear();
    service.reload->RunNow();
  }
}

// The last commit has no deadline. It waits only for the cache disk, and recent writes would be
// lost without it.
Status StopService(Service& service) {
  if (service.session) service.session->Stop();
  // This answers the fsyncs that still wait. Close reports a failure again.
  if (service.pool) static_cast<void>(service.pool->meta().Commit());
  if (service.reload) service.reload->RequestStop();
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
  service.reload.reset();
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
    ServeUntilStopped(service);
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
