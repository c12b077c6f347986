#include "control/daemon_link.h"

#include <cerrno>

#include "base/mirror_call.h"
#include "control/mounted_pools.h"
#include "control/protocol.h"
#include "control/socket.h"

namespace archivefs {
namespace {

void PassOnProgress(Json& progress, const OpContext& op) {
  if (!progress.is_object() || !progress["step"].is_string()) return;
  if (!progress["done"].is_number_unsigned() || !progress["total"].is_number_unsigned()) return;
  op.ReportProgress(progress["step"].get<std::string>(), progress["done"], progress["total"]);
}

}  // namespace

Result<DaemonLink> DaemonLink::Connect(const Config& config, const std::stop_token& stop) {
  for (const MountEntry& mount : MountsOfFile(config.file)) {
    Result<DaemonLink> link = Connect(mount, stop);
    if (!link.Is(Code::kNotFound)) return link;
  }
  Error failure{Code::kNotFound, "no daemon is running"};
  size_t late = 0;
  for (const Path& directory : config.pool.cache) {
    Result<Descriptor> socket = CallInMirror(config.pool.cache, directory, kMirrorLookupTimeout,
                                             [directory] { return ConnectIn(directory); });
    if (socket.Is(Code::kTimedOut) && ++late == config.pool.cache.size()) {
      return Fail(Code::kBusy, "no cache directory answers");
    }
    if (socket) return Greeted(std::move(*socket), stop);
    // Any other error is that of a failed cache disk, which must not keep the pool from opening.
    if (socket.Is(Code::kBusy)) failure = socket.error();
    if (socket.error().posix == EACCES && failure.code == Code::kNotFound) {
      failure = {Code::kPosix, socket.error().message + "; run this as the pool's owner or root"};
    }
  }
  return Fail(failure);
}

Result<DaemonLink> DaemonLink::Connect(const MountEntry& mount, const std::stop_token& stop) {
  Descriptor socket = TRY(ConnectToMount(mount));
  return Greeted(std::move(socket), stop);
}

Result<DaemonLink> DaemonLink::Greeted(Descriptor socket, const std::stop_token& stop) {
  DaemonLink link(std::move(socket));
  TRY(link.ReadGreeting(stop));
  return link;
}

Status DaemonLink::ReadGreeting(const std::stop_token& stop) {
  const std::stop_callback cancel(stop, [this] { channel_.HangUp(); });
  Result<Json> received = channel_.Receive(kMaxReplyBytes, Clock::System().Now() + kMessageTimeout);
  if (!received) return Fail(Code::kBusy, "the daemon does not answer");
  Json& greeting = *received;
  if (greeting.contains("error")) return Fail(ErrorFromJson(greeting["error"]));
  if (greeting["protocol"] != kProtocolVersion) {
    return Fail(Code::kUnavailable,
                "the pool is mounted by another version of archivefs; unmount it, and mount it "
                "with this one");
  }
  if (greeting["mounted"] != true) return Fail(Code::kBusy, "the daemon is still stopping");
  mount_point_ = TRY(BytesFromJson(greeting["mount_point"]));
  if (greeting["pid"].is_number_integer()) pid_ = greeting["pid"];
  return {};
}

Result<Json> DaemonLink::Call(std::string_view verb, const Json& arguments, const OpContext& op) {
  const Json request = {{"protocol", kProtocolVersion}, {"verb", verb}, {"arguments", arguments}};
  if (Serialize(request).size() > kMaxRequestBytes) {
    return Fail(Code::kInvalid, "there are too many arguments; give fewer at a time");
  }
  const std::stop_callback cancel(op.stop, [this] { channel_.HangUp(); });
  // Other failures to send are ignored. If the daemon has hung up, the Receive below gives a better
  // error.
  if (const Status sent = channel_.Send(request); sent.Is(Code::kTimedOut)) {
    return Fail("cannot reach the daemon", sent.error());
  }
  while (true) {
    Result<Json> message = channel_.Receive(kMaxReplyBytes, kNever);
    if (!message) {
      TRY(op.CheckCancelled());
      return Fail(Code::kUnavailable, "the daemon gave no answer ({}); run the command again",
                  message.error().message);
    }
    if (message->contains("result")) return std::move((*message)["result"]);
    if (message->contains("error")) return Fail(ErrorFromJson((*message)["error"]));
    PassOnProgress((*message)["progress"], op);
  }
}

}  // namespace archivefs
