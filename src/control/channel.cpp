#include "control/channel.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "control/protocol.h"

namespace archivefs {
namespace {

Failure ConnectionClosed() { return Fail(Code::kUnavailable, "the connection was closed"); }

// Copying and printing JSON recurse, so its depth is checked before it is parsed.
bool NestsTooDeep(std::string_view text) {
  size_t depth = 0;
  bool in_string = false;
  for (size_t i = 0; i < text.size() && depth <= kMaxJsonDepth; ++i) {
    const char c = text[i];
    if (c == '\\') ++i;
    if (c == '"') in_string = !in_string;
    if (in_string) continue;
    if (c == '[' || c == '{') ++depth;
    if ((c == ']' || c == '}') && depth > 0) --depth;
  }
  return depth > kMaxJsonDepth;
}

}  // namespace

Status Channel::Await(short event, Instant deadline) const {
  constexpr Duration kLongestPoll = 1h;
  while (true) {
    const Duration left = std::min(deadline - Clock::System().Now(), kLongestPoll);
    if (left <= 0s) return Fail(Code::kTimedOut, "the other end of the connection has stalled");
    pollfd entry{.fd = fd(), .events = event};
    const auto milliseconds = std::chrono::ceil<std::chrono::milliseconds>(left).count();
    const int ready = poll(&entry, 1, static_cast<int>(milliseconds));
    if (ready > 0) return {};
    if (ready < 0 && errno != EINTR) return SystemError("cannot poll the connection", errno);
  }
}

Status Channel::Send(const Json& message) {
  const std::string line = Serialize(message) + '\n';
  for (std::string_view rest = line; !rest.empty();) {
    const ssize_t sent = send(fd(), rest.data(), rest.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent >= 0) {
      rest.remove_prefix(static_cast<size_t>(sent));
      continue;
    }
    if (errno != EAGAIN) return ConnectionClosed();
    TRY(Await(POLLOUT, Clock::System().Now() + kMessageTimeout));
  }
  return {};
}

bool Channel::CanSendNow() const {
  pollfd entry{.fd = fd(), .events = POLLOUT};
  return poll(&entry, 1, 0) > 0 && entry.revents == POLLOUT;
}

Result<std::string> Channel::ReceiveLine(size_t max_bytes, Instant deadline) {
  size_t end = received_.find('\n');
  while (end == std::string::npos && received_.size() <= max_bytes) {
    TRY(Await(POLLIN, deadline));
    std::array<char, 16 * kKiB> piece{};
    const ssize_t got = recv(fd(), piece.data(), piece.size(), MSG_DONTWAIT);
    if (got < 0 && errno == EAGAIN) continue;
    if (got <= 0) return ConnectionClosed();
    const size_t searched = received_.size();
    received_.append(piece.data(), static_cast<size_t>(got));
    end = received_.find('\n', searched);
  }
  if (end > max_bytes) return Fail(Code::kInvalid, "a message is longer than {} bytes", max_bytes);
  std::string line = received_.substr(0, end);
  received_.erase(0, end + 1);
  return line;
}

Result<Json> Channel::Receive(size_t max_bytes, Instant deadline) {
  const std::string line = TRY(ReceiveLine(max_bytes, deadline));
  if (NestsTooDeep(line)) {
    return Fail(Code::kInvalid, "a message is nested more than {} deep", kMaxJsonDepth);
  }
  Json message = Json::parse(line, nullptr, /*allow_exceptions=*/false);
  if (!message.is_object()) return Fail(Code::kInvalid, "a message is not a JSON object");
  return message;
}

void Channel::StopReceiving() { shutdown(fd(), SHUT_RD); }

void Channel::HangUp() { shutdown(fd(), SHUT_RDWR); }

}  // namespace archivefs
