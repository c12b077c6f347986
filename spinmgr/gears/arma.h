// Autoregressive moving-average models of a time series.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

namespace archivefs {

struct Arma {
  static constexpr size_t kMinSamples = 72;
  static constexpr size_t kMaxP = 24;  // Reaches the same hour of yesterday.
  static constexpr size_t kMaxQ = 6;

  double mean = 0;
  std::vector<double> ar;  // The weight of each earlier value, the latest first.
  std::vector<double> ma;  // And of each earlier error.
};

// Fits every order by least squares, after Hannan and Rissanen, and keeps the one with the lowest
// Akaike information criterion. Empty if the series is too short.
std::optional<Arma> FitArma(std::span<const double> series);

// What the model expects of each value from those before it, and then of `ahead` more. All are
// within the range of the series.
std::vector<double> RunArma(const Arma& model, std::span<const double> series, size_t ahead);

}  // namespace archivefs
