#include "simulator/workload.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "simulator/timeline.h"

namespace archivefs::sim {
namespace {

// Returns the request rate at `time`. It rises from nothing at 16:00 to a peak at 20:00, and falls
// back by midnight. The peak's height and time vary from day to day, and the height also from hour
// to hour. A few stray requests come at any time.
double DailyRate(const PoissonLoad& load, Duration time) {
  constexpr double kPeakHour = 20;
  constexpr double kHalfWidthHours = 4;
  constexpr double kShiftHours = 0.5;  // These two are standard deviations.
  constexpr double kLogHeight = 0.3;
  constexpr double kStraysEachSecond = 1.0 / 86400;
  const double hours = ToSeconds(time) / 3600;
  const double evening = std::floor((hours - kPeakHour) / 24 + 0.5);
  Random of_day(Scramble(load.seed) ^ static_cast<uint64_t>(evening + 1));
  Random of_hour(~Scramble(load.seed) ^ static_cast<uint64_t>(hours));
  const double from_peak = hours - (24 * evening + kPeakHour + kShiftHours * of_day.Normal());
  if (std::abs(from_peak) >= kHalfWidthHours) return kStraysEachSecond;
  const double shape = (1 + std::cos(std::numbers::pi * from_peak / kHalfWidthHours)) / 2;
  const double noise = kLogHeight * of_day.Normal() + kLogHeight * of_hour.Normal();
  return kStraysEachSecond + load.rate * shape * std::exp(noise);
}

class Poisson final : public Workload {
 public:
  explicit Poisson(const PoissonLoad& load)
      : load_(load),
        files_(std::max<uint64_t>(load.stored_bytes / load.sizes.mean(), 1)),
        random_(load.seed) {}

  Result<std::optional<Request>> Next() override {
    time_ = load_.daily ? NextInCycle() : time_ + FromSeconds(random_.Exponential(load_.rate));
    const bool write = random_.Fraction() < load_.write_share;
    const uint64_t file = write ? files_ + random_.Below(uint64_t{1} << 40) : random_.Below(files_);
    Random of_file(file ^ Scramble(load_.seed));  // A file has the same size each time.
    return Request{time_, write, file, {0, load_.sizes.Draw(of_file)}, write};
  }

 private:
  // The rate is taken as steady within each minute.
  Duration NextInCycle() {
    for (Duration time = time_;;) {
      const Duration minute = time - time % 1min;
      const Duration next = time + FromSeconds(random_.Exponential(DailyRate(load_, minute)));
      time = minute + 1min;
      if (next < time) return next;
    }
  }

  const PoissonLoad load_;
  const uint64_t files_;
  Random random_;
  Duration time_{};
};

class Replay final : public Workload {
 public:
  explicit Replay(std::vector<Request> requests) : requests_(std::move(requests)) {
    std::ranges::stable_sort(requests_, {}, &Request::time);
  }

  Result<std::optional<Request>> Next() override {
    if (next_ == requests_.size()) return std::nullopt;
    return requests_[next_++];
  }

 private:
  std::vector<Request> requests_;
  size_t next_ = 0;
};

}  // namespace

std::unique_ptr<Workload> MakePoisson(const PoissonLoad& load) {
  return std::make_unique<Poisson>(load);
}

std::unique_ptr<Workload> MakeReplay(std::vector<Request> requests) {
  return std::make_unique<Replay>(std::move(requests));
}

}  // namespace archivefs::sim
