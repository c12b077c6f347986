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
  // It is kNone if there is less than a day of history, and all of `hours` are then 0.
  Predictor used = Predictor::kNone;
  std::vector<double> hours;

  // The mean error of each predictor over the last three days, when it predicts one hour ahead from
  // earlier hours only. Empty if the history is too short.
  std::optional<double> hour_of_day_error;
  std::optional<double> arma_error;
  size_t arma_p = 0;
  size_t arma_q = 0;
};

// Forecasts the load in each of the `hours` hours that follow `history`.
LoadForecast ForecastLoad(std::span<const double> history, size_t hours);

}  // namespace archivefs
