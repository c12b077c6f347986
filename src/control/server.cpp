#include "control/server.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <condition_variable>
#include <list>
#include <mutex>
#include <thread>
#include <tuple>
#include <vector>

#include "base/executor.h"
#include "base/log.h"
#include "base/mutex.h"
#include "base/thread.h"
#include "control/connection.h"
#include "control/listeners.h"
#include "control/mounted_pools.h"
#include "control/protocol.h"

namespace archivefs {
namespace {

constexpr Duration kStopGrace = 500ms;
constexpr Duration kAcceptRetryDelay = 100ms;

std::vector<Path> HealthyCacheDirectories(const Pool& pool) {
  std::vector<Path> healthy;
  for (const MirrorStatus& directory : pool.mirror().Directories()) {
    if (directory.healthy) healthy.push_back(directory.path);
  }
  return healthy;
}

// One thread accepts clients and watches for them to hang up; each client has another.
class SocketServer final : public ControlServer {
 public:
  SocketServer(Pool& pool, MountHooks hooks, Descriptor wakeup)
      : pool_(pool), hooks_(std::move(hooks)), wakeup_(std::move(wakeup)) {
    hooks_.listen_in = std::bind_front(&Listeners::ListenIn, &listeners_);
  }

  Status Listen() {
    TRY(listeners_.ListenIn(HealthyCacheDirectories(pool_)));
    if (const Result<MountEntry> mount = PoolMountAt(hooks_.mount_point)) {
      Result<Descriptor> socket = ListenForMount(*mount);
      if (socket) listeners_.Keep(std::move(*socket));
      if (!socket) LogWarning("{}", socket.error().message);
    }
    const auto watch = [this](const std::stop_token& stop) { Watch(stop); };
    TRY(client_threads_.EnsureThread());
    watcher_ = TRY(NewThread(watch));
    return {};
  }

  ~SocketServer() override { Stop(); }

  void Stop() override {
    std::call_once(stopped_, [this] {
      watcher_.request_stop();
      WakeWatcher();
      if (watcher_.joinable()) watcher_.join();
      // A dropped directory may be hung, so it keeps its socket, as it would after a crash.
      listeners_.Close(HealthyCacheDirectories(pool_));
      CancelClients();
    });
  }

 private:
  struct Client {
    explicit Client(Channel connected) : channel(std::move(connected)) {}

    Channel channel;
    std::stop_source stop;
    bool finished = false;  // Guarded by mutex_.
  };

  void WakeWatcher() { eventfd_write(wakeup_.get(), 1); }

  void Watch(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      std::vector<pollfd> entries = {{.fd = wakeup_.get(), .events = POLLIN}};
      const Listeners::List listeners = listeners_.Current();
      for (const auto& listener : listeners) {
        entries.push_back({.fd = listener->socket.get(), .events = POLLIN});
      }
      for (const Client& client : clients_) {
        // With no events asked for, poll reports only a hang-up.
        entries.push_back({.fd = client.stop.stop_requested() ? -1 : client.channel.fd()});
      }
      if (poll(entries.data(), entries.size(), -1) < 0) continue;

      eventfd_t wakeups = 0;
      eventfd_read(wakeup_.get(), &wakeups);
      size_t index = 1 + listeners.size();
      for (Client& client : clients_) {
        if (entries[index++].revents != 0) client.stop.request_stop();
      }
      clients_.remove_if([this](const Client& client) {
        const MutexLock lock(mutex_);
        return client.finished;
      });
      for (size_t i = 1; i <= listeners.size(); ++i) {
        if (entries[i].revents != 0) Accept(entries[i].fd, stop);
      }
    }
  }

  Result<Peer> Admit(const Channel& channel) const {
    const Peer peer = TRY(PeerOf(channel.fd()));
    if (peer.uid != 0 && peer.uid != owner_) {
      return Fail(Code::kPosix, "the pool belongs to another user; run this as its owner or root");
    }
    if (clients_.size() >= kMaxClients) {
      return Fail(Code::kBusy, "the daemon is serving {} commands already", kMaxClients);
    }
    return peer;
  }

  void Accept(int listener, const std::stop_token& stop) {
    Descriptor socket(accept4(listener, nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket.valid()) {
      // If the process is out of descriptors, the listener stays readable. Pause, so as not to
      // spin.
      if (errno != EAGAIN) Clock::System().SleepFor(kAcceptRetryDelay, stop);
      return;
    }
    Channel channel(std::move(socket));
    const Result<Peer> peer = Admit(channel);
    if (!peer) return SendError(channel, peer.error());

    Client& client = clients_.emplace_back(std::move(channel));
    const bool posted = client_threads_.TryPost([this, &client, peer = *peer] {
      ServeConnection(client.channel, peer, pool_, hooks_, client.stop.get_token());
      const MutexLock lock(mutex_);
      client.finished = true;
      client_finished_.notify_all();
      WakeWatcher();
    });
    if (posted) return;
    SendError(client.channel,
              {Code::kUnavailable,
               "the daemon cannot start a thread for this command; wait for its other commands to "
               "end, or raise its TasksMax or ulimit"});
    clients_.pop_back();
  }

  void CancelClients() {
    for (Client& client : clients_) client.stop.request_stop();
    MutexLock lock(mutex_);
    client_finished_.wait_for(lock, kStopGrace,
                              [this] { return std::ranges::all_of(clients_, &Client::finished); });
    for (Client& client : clients_) client.channel.HangUp();
  }

  Pool& pool_;
  MountHooks hooks_;
  const uid_t owner_ = geteuid();
  Listeners listeners_{[this] { WakeWatcher(); }};
  const Descriptor wakeup_;  // An eventfd that wakes the watcher from its poll.
  std::once_flag stopped_;
  Mutex mutex_;
  std::condition_variable client_finished_;
  std::list<Client> clients_;  // Only the watcher uses the list, until Stop has joined it.
  // Admit limits the clients, so that none has to wait for a thread.
  ThreadPool client_threads_{SIZE_MAX};
  std::jthread watcher_;
};

}  // namespace

Result<std::unique_ptr<ControlServer>> ControlServer::Start(Pool& pool, MountHooks hooks) {
  Descriptor wakeup(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!wakeup.valid()) return SystemError("cannot start the control server", errno);

  auto server = std::make_unique<SocketServer>(pool, std::move(hooks), std::move(wakeup));
  TRY(server->Listen());
  return server;
}

}  // namespace archivefs
