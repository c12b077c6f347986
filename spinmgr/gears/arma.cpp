#include "spinmgr/gears/arma.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <limits>

namespace archivefs {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// Column j has the values from j + 1 steps earlier, for each time from `first` on.
MatrixXd Lagged(const VectorXd& values, Index first, Index lags) {
  MatrixXd columns(values.size() - first, lags);
  for (Index j = 0; j < lags; ++j) columns.col(j) = values.segment(first - j - 1, columns.rows());
  return columns;
}

// Returns the Gram matrix, with a small ridge added to its diagonal. Without the ridge, a series
// that repeats exactly would have no single best fit.
MatrixXd GramOf(const MatrixXd& columns) {
  MatrixXd gram = columns.transpose().lazyProduct(columns);
  gram.diagonal().array() += 1e-6 * gram.diagonal().maxCoeff() + 1e-12;
  return gram;
}

// The true errors cannot be observed, so this estimates them as the residuals of a long
// autoregression.
VectorXd EstimateErrors(const VectorXd& values, Index order) {
  const MatrixXd lagged = Lagged(values, order, order);
  const VectorXd wanted = values.tail(lagged.rows());
  const VectorXd weights =
      GramOf(lagged).llt().solve(lagged.transpose().lazyProduct(wanted).eval());
  VectorXd errors = VectorXd::Zero(values.size());
  errors.tail(lagged.rows()) = wanted - lagged.lazyProduct(weights);
  return errors;
}

}  // namespace

std::optional<Arma> FitArma(std::span<const double> series) {
  if (series.size() < Arma::kMinSamples) return std::nullopt;
  VectorXd values = Eigen::Map<const VectorXd>(series.data(), static_cast<Index>(series.size()));
  Arma best{.mean = values.mean()};
  values.array() -= best.mean;
  if (values.isZero()) return best;

  constexpr auto kQ = static_cast<Index>(Arma::kMaxQ);
  const Index first = std::min(static_cast<Index>(Arma::kMaxP) + kQ, values.size() / 4);
  const Index rows = values.size() - first;
  const Index most_p = first - kQ;
  // The lagged errors are in reverse order, so that the columns of any order (p, q) are adjacent.
  MatrixXd columns(rows, kQ + most_p);
  columns.leftCols(kQ) = Lagged(EstimateErrors(values, first), first, kQ).rowwise().reverse();
  columns.rightCols(most_p) = Lagged(values, first, most_p);
  const MatrixXd gram = GramOf(columns);
  const VectorXd moments = columns.transpose().lazyProduct(values.tail(rows));

  double least = std::numeric_limits<double>::infinity();
  Index best_p = 0;
  Index best_q = 0;
  for (Index q = 0; q <= kQ; ++q) {
    // One Cholesky factorization gives the variance that each further column explains, and so
    // serves every p.
    const MatrixXd part = gram.bottomRightCorner(q + most_p, q + most_p);
    const VectorXd explained = part.llt().matrixL().solve(moments.tail(q + most_p).eval());
    for (Index p = 0; p <= most_p; ++p) {
      const double left = values.tail(rows).squaredNorm() - explained.head(q + p).squaredNorm();
      const auto count = static_cast<double>(rows);
      const double aic =
          count * std::log(std::max(left / count, 1e-12)) + 2 * static_cast<double>(p + q);
      if (aic >= least) continue;
      least = aic;
      best_p = p;
      best_q = q;
    }
  }
  const Index from = kQ - best_q;
  const Index size = best_q + best_p;
  if (size == 0) return best;
  const MatrixXd part = gram.block(from, from, size, size);
  const VectorXd weights = part.llt().solve(moments.segment(from, size).eval());
  best.ma.assign(weights.data(), weights.data() + best_q);
  std::reverse(best.ma.begin(), best.ma.end());
  best.ar.assign(weights.data() + best_q, weights.data() + size);
  return best;
}

std::vector<double> RunArma(const Arma& model, std::span<const double> series, size_t ahead) {
  // Clamping also keeps the predictions of an unstable model from diverging.
  const auto [low, high] = std::minmax_element(series.begin(), series.end());
  std::vector<double> expected(series.size() + ahead, model.mean);
  if (series.empty()) return expected;
  const auto value = [&](size_t t) { return t < series.size() ? series[t] : expected[t]; };
  for (size_t t = 0; t < expected.size(); ++t) {
    double sum = model.mean;
    for (size_t lag = 1; lag <= std::min(t, model.ar.size()); ++lag) {
      sum += model.ar[lag - 1] * (value(t - lag) - model.mean);
    }
    for (size_t lag = 1; lag <= std::min(t, model.ma.size()); ++lag) {
      sum += model.ma[lag - 1] * (value(t - lag) - expected[t - lag]);
    }
    expected[t] = std::clamp(sum, *low, *high);
  }
  return expected;
}

}  // namespace archivefs
