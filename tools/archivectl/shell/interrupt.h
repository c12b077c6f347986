#pragma once

#include <stop_token>
#include <thread>

namespace archivefs {

// Turns SIGINT, SIGTERM or SIGHUP into a stop request. The same signal again ends the process,
// which the pool survives as it does a crash. So does the first signal, if no thread can be
// started. A process makes one of these.
class Interrupt {
 public:
  Interrupt();
  Interrupt(const Interrupt&) = delete;
  Interrupt& operator=(const Interrupt&) = delete;
  ~Interrupt();

  std::stop_token token() const { return source_.get_token(); }

 private:
  std::stop_source source_;
  std::jthread relay_;
};

}  // namespace archivefs
