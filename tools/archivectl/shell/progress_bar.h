#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/mutex.h"

namespace archivefs {

// One line on standard error, if that is a terminal. The destructor erases it. Thread-safe.
class ProgressBar {
 public:
  ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

  // A `total` of 0 is unknown.
  void Report(std::string_view step, uint64_t done, uint64_t total);

 private:
  std::string Describe(uint64_t done, uint64_t total, Instant now) const REQUIRES(mutex_);

  const bool enabled_;
  Mutex mutex_;
  bool drawn_ GUARDED_BY(mutex_) = false;
  Instant next_draw_ GUARDED_BY(mutex_);
  std::string step_ GUARDED_BY(mutex_);
  Instant step_began_ GUARDED_BY(mutex_);
  uint64_t done_at_first_ GUARDED_BY(mutex_) = 0;  // At the step's first report.
};

}  // namespace archivefs
