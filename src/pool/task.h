#pragma once

#include <cstdint>
#include <functional>
#include <stop_token>
#include <string_view>

#include "spinmgr/spin_manager.h"

namespace archivefs {

// What long work needs from whoever asked for it. Stopping it at any point leaves the pool sound.
struct Task {
  std::stop_token stop;
  WakeCause cause;
  std::function<void(std::string_view step, uint64_t done_bytes, uint64_t total_bytes)> progress;

  void Report(std::string_view step, uint64_t done, uint64_t total) const {
    if (progress) progress(step, done, total);
  }

  Status Proceed() const {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
    return {};
  }
};

}  // namespace archivefs
