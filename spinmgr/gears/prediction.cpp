#include "spinmgr/gears/prediction.h"

#include <algorithm>
#include <cmath>

#include "spinmgr/gears/arma.h"

namespace archivefs {
namespace {

constexpr size_t kDayLength = 24;
constexpr size_t kTrialHours = 3 * kDayLength;

// Returns the mean load at the same hour on earlier days. `history` must cover at least one such
// day.
double SameHourMean(std::span<const double> history, size_t hour) {
  double sum = 0;
  double days = 0;
  for (size_t t = hour % kDayLength; t < std::min(hour, history.size()); t += kDayLength) {
    sum += history[t];
    ++days;
  }
  return sum / days;
}

template <typename Expected>
double MeanError(std::span<const double> history, size_t from, Expected expected) {
  double sum = 0;
  for (size_t t = from; t < history.size(); ++t) sum += std::abs(expected(t) - history[t]);
  return sum / static_cast<double>(history.size() - from);
}

}  // namespace

std::string_view ToString(Predictor predictor) {
  if (predictor == Predictor::kNone) return "none";
  return predictor == Predictor::kArma ? "arma" : "hour-of-day";
}

LoadForecast ForecastLoad(std::span<const double> history, size_t hours) {
  LoadForecast forecast{.hours = std::vector<double>(hours)};
  const size_t size = history.size();
  if (size < kDayLength) return forecast;
  forecast.used = Predictor::kHourOfDay;
  for (size_t i = 0; i < hours; ++i) forecast.hours[i] = SameHourMean(history, size + i);
  if (size == kDayLength) return forecast;

  const size_t trial = std::max(kDayLength, size - std::min(size, kTrialHours));
  forecast.hour_of_day_error =
      MeanError(history, trial, [&](size_t t) { return SameHourMean(history, t); });
  std::optional<Arma> model = FitArma(history.first(trial));
  if (!model) return forecast;
  std::vector<double> expected = RunArma(*model, history, 0);
  forecast.arma_error = MeanError(history, trial, [&](size_t t) { return expected[t]; });
  if (forecast.arma_error < forecast.hour_of_day_error) {
    model = FitArma(history).value_or(*model);
    expected = RunArma(*model, history, hours);
    std::copy(expected.end() - static_cast<ptrdiff_t>(hours), expected.end(),
              forecast.hours.begin());
    forecast.used = Predictor::kArma;
  }
  forecast.arma_p = model->ar.size();
  forecast.arma_q = model->ma.size();
  return forecast;
}

}  // namespace archivefs
