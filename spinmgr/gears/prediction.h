// Forecasts hourly load with two predictors, and takes the one that has lately been better.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

namespace archivefs {

enum class Predictor { kNone, kHourOfDay, kArma };

std::string_view ToString(Predictor predictor);

struct LoadForecast {
  Predictor used = Predictor::kNone;  // With less than a day of history; then every hour is 0.
  std::vector<double> hours;

  // The mean error of each over the last three days, one hour ahead, from what it could have known.
  // Empty where the history is too short to tell.
  std::optional<double> hour_of_day_error;
  std::optional<double> arma_error;
  size_t arma_p = 0;
  size_t arma_q = 0;
};

// The `hours` that follow `history`.
LoadForecast ForecastLoad(std::span<const double> history, size_t hours);

}  // namespace archivefs
