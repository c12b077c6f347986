#pragma once

#include <cstdint>
#include <mutex>
#include <string>
#include <string_view>

#include "base/clock.h"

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
  std::string Describe(uint64_t done, uint64_t total, Instant now) const;

  const bool enabled_;
  std::mutex mutex_;
  bool drawn_ = false;
  Instant next_draw_;
  std::string step_;
  Instant step_began_;
  uint64_t done_at_first_ = 0;
};

}  // namespace archivefs
