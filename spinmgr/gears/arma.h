// Autoregressive moving-average models of a time series.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

namespace archivefs {

struct Arma {
  static constexpr size_t kMinSamples = 72;
  static constexpr size_t kMaxP = 24;  // With hourly samples, this reaches back one day.
  static constexpr size_t kMaxQ = 6;

  double mean = 0;
  std::vector<double> ar;  // The weight of each earlier value, the latest first.
  std::vector<double> ma;  // The weight of each earlier prediction error, the latest first.
};

// Fits a model of every order by least squares, with the Hannan-Rissanen method, and returns the
// one with the lowest Akaike information criterion. Returns nothing if the series is too short.
std::optional<Arma> FitArma(std::span<const double> series);

// Returns the model's prediction of each value of `series` from the values before it, followed by
// predictions of `ahead` more values. All are clamped to the range of the series.
std::vector<double> RunArma(const Arma& model, std::span<const double> series, size_t ahead);

}  // namespace archivefs
