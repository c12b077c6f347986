// Messages over a connected socket.
#pragma once

#include <string>
#include <utility>

#include "base/clock.h"
#include "base/descriptor.h"
#include "control/json.h"

namespace archivefs {

// One thread at a time may send, and one receive. Hanging up is safe from any thread.
class Channel {
 public:
  explicit Channel(Descriptor socket) : socket_(std::move(socket)) {}

  // kUnavailable if the other end has gone, and kTimedOut if it takes nothing for kMessageTimeout.
  Status Send(const Json& message);

  // Whether a short message would go out without a wait.
  bool CanSendNow() const;

  // The next message, which is an object. kInvalid if it is too large or deep, or not JSON;
  // kUnavailable if the other end has gone; kTimedOut.
  Result<Json> Receive(size_t max_bytes, Instant deadline);

  // StopReceiving ends a Receive that is waiting. HangUp ends a waiting Send too.
  void StopReceiving();
  void HangUp();

  int fd() const { return socket_.get(); }

 private:
  Status Await(short event, Instant deadline) const;
  Result<std::string> ReceiveLine(size_t max_bytes, Instant deadline);

  Descriptor socket_;
  std::string received_;
};

}  // namespace archivefs
