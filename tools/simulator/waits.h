// The distribution of any number of waiting times, in bounded memory.
#pragma once

#include <cstdint>
#include <vector>

#include "base/clock.h"

namespace archivefs::sim {

// The times are in seconds, and are all 0 if there were no waits.
struct WaitSummary {
  double mean = 0;
  double p99 = 0;  // Too high by 0.1% at most.
  double max = 0;

  bool operator==(const WaitSummary&) const = default;
};

class Waits {
 public:
  void Add(Duration wait);
  WaitSummary Summarize() const;

 private:
  struct Bucket {
    uint64_t count = 0;
    double max = 0;
  };

  std::vector<Bucket> buckets_;
  uint64_t count_ = 0;
  double sum_ = 0;
};

}  // namespace archivefs::sim
