#pragma once

#include <functional>
#include <stop_token>
#include <string_view>

#include "base/result.h"
#include "spinmgr/sched/job.h"

namespace archivefs {

// What a long operation gets from its caller: a way to be cancelled, a cause to record if it wakes
// disks, and somewhere to report progress. Cancelling at any point leaves the pool consistent.
struct OpContext {
  std::stop_token stop;
  WakeCause cause;
  std::function<void(std::string_view step, uint64_t done_bytes, uint64_t total_bytes)> progress;

  void ReportProgress(std::string_view step, uint64_t done, uint64_t total) const {
    if (progress) progress(step, done, total);
  }

  Status CheckCancelled() const {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
    return {};
  }
};

}  // namespace archivefs
