#include "control/connection.h"

#include <unistd.h>

#include <tuple>

#include "base/mutex.h"
#include "base/text.h"
#include "control/protocol.h"
#include "control/verbs.h"

namespace archivefs {
namespace {

// Sends a verb's progress to its client. It drops reports that a slow client cannot take, so it
// never delays the verb. Thread-safe.
class ProgressSender {
 public:
  explicit ProgressSender(Channel& channel) : channel_(channel) {}

  void Report(std::string_view step, uint64_t done, uint64_t total) {
    const MutexLock lock(mutex_);
    const Instant now = Clock::System().Now();
    if ((now < next_ && step == step_) || !channel_.CanSendNow()) return;
    next_ = now + kInterval;
    step_ = step;
    std::ignore = channel_.Send({{"progress", {{"step", step}, {"done", done}, {"total", total}}}});
  }

 private:
  static constexpr Duration kInterval = 100ms;

  Channel& channel_;
  Mutex mutex_;
  Instant next_ GUARDED_BY(mutex_);
  std::string step_ GUARDED_BY(mutex_);
};

Result<Json> AnswerRequest(Channel& channel, const Peer& peer, Pool& pool, const MountHooks& hooks,
                           const std::stop_token& stop) {
  const std::stop_callback stop_waiting(stop, [&] { channel.StopReceiving(); });
  Json request = TRY(channel.Receive(kMaxRequestBytes, Clock::System().Now() + kMessageTimeout));
  if (request["protocol"] != kProtocolVersion) {
    return Fail(Code::kInvalid, "the daemon speaks version {} of the protocol", kProtocolVersion);
  }
  if (!request["verb"].is_string()) return Fail(Code::kInvalid, "the request names no verb");
  const auto verb = request["verb"].get<std::string>();

  ProgressSender progress(channel);
  const OpContext op{.stop = stop,
                     .cause = {.reason = verb,
                               .pid = static_cast<uint32_t>(peer.pid),
                               .uid = peer.uid,
                               .program = ProgramOf(peer.pid)},
                     .progress = std::bind_front(&ProgressSender::Report, &progress)};
  return RunVerb(verb, {pool, op, &hooks}, request["arguments"]);
}

}  // namespace

void ServeConnection(Channel& channel, const Peer& peer, Pool& pool, const MountHooks& hooks,
                     const std::stop_token& stop) {
  const bool mounted = hooks.is_mounted() && !stop.stop_requested();
  const Status greeted = channel.Send({{"protocol", kProtocolVersion},
                                       {"mounted", mounted},
                                       {"mount_point", Printable(hooks.mount_point.string())},
                                       {"pid", getpid()}});
  if (!greeted || !mounted) return;

  Result<Json> result = AnswerRequest(channel, peer, pool, hooks, stop);
  if (hooks.after_verb) hooks.after_verb();
  if (result) {
    std::ignore = channel.Send({{"result", std::move(*result)}});
  } else if (stop.stop_requested()) {
    // A client cancels by hanging up. So if the client reads this, the verb was cancelled because
    // the daemon is stopping.
    SendError(channel,
              {Code::kCancelled, "the pool was unmounted meanwhile; run the command again"});
  } else {
    SendError(channel, result.error());
  }
}

void SendError(Channel& channel, const Error& error) {
  std::ignore = channel.Send({{"error", ErrorToJson(error)}});
}

}  // namespace archivefs
