#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <stop_token>

#include "base/result.h"

namespace archivefs {

// A lock for work that takes minutes: first come, first served, and the wait can be cancelled.
class Gate {
 public:
  struct Leave {
    void operator()(Gate* gate) const;
  };
  using Pass = std::unique_ptr<Gate, Leave>;

  Result<Pass> Enter(const std::stop_token& stop);

 private:
  std::mutex mutex_;
  std::condition_variable_any moved_;
  std::list<char> line_;  // The first in it holds the gate.
};

}  // namespace archivefs
