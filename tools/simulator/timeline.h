// Simulated time.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <functional>
#include <tuple>
#include <utility>
#include <vector>

#include "base/clock.h"

namespace archivefs::sim {

// No run is longer, so sums of times cannot overflow.
inline constexpr Duration kLongestRun = 10 * 366 * 24h;

inline double ToSeconds(Duration time) { return std::chrono::duration<double>(time).count(); }

// Times over kLongestRun are cut to one second more than kLongestRun.
inline Duration FromSeconds(double seconds) {
  const std::chrono::duration<double> time(std::min(seconds, ToSeconds(kLongestRun) + 1));
  return std::chrono::round<Duration>(time);
}

// Starts at Instant{}. Events of one instant run in the order in which they were added.
class Timeline {
 public:
  Instant now() const { return now_; }
  Instant next() const { return heap_.empty() ? kNever : heap_.front().time; }

  void At(Instant time, std::function<void()> action) {
    heap_.push_back({time, ++added_, std::move(action)});
    std::push_heap(heap_.begin(), heap_.end(), Later);
  }

  // `time` must not be after next().
  void MoveTo(Instant time) { now_ = std::max(now_, time); }

  void RunNext() {
    std::pop_heap(heap_.begin(), heap_.end(), Later);
    const Event event = std::move(heap_.back());
    heap_.pop_back();
    MoveTo(event.time);
    event.action();
  }

 private:
  struct Event {
    Instant time;
    uint64_t order = 0;
    std::function<void()> action;
  };

  static bool Later(const Event& a, const Event& b) {
    return std::tie(a.time, a.order) > std::tie(b.time, b.order);
  }

  Instant now_{};
  uint64_t added_ = 0;
  std::vector<Event> heap_;
};

}  // namespace archivefs::sim
