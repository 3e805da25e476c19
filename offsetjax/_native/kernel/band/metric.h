// The matrix D that all groups' beams share; mirrors `metric` in band/beams.py.
#pragma once

#include "../algebra/antennas.h"
#include "../algebra/interleaved.h"
#include "../algebra/linalg.h"
#include "scene.h"

namespace offsetjax::band {

// The errors' rows in turn, with a factor for each handset's antenna and one for each of ours.
template <class T>
Matrix<T> stacked_rows(const Band<T>& band, const Array<T>& by_user, const Array<T>& by_antenna) {
  Matrix<T> rows(band.K * band.L, band.N);
  for (int k = 0; k < band.K; ++k)
    for (int l = 0; l < band.L; ++l)
      for (int c = 0; c < by_antenna.width; ++c)
        rows.set_wide(k * band.L + l, c,
                      load_split(band.row(k, l), c, band.N) * (by_user[k] * by_antenna.wide(c)));
  return rows;
}

// D^-1, which all tones share. With few rows it is applied by Woodbury's identity.
template <class T>
class Metric {
  using V = Vector<T>;

 public:
  // There is a price for each of some equal groups of antennas.
  OUT_OF_LINE Metric(const Band<T>& band, const Array<T>& multipliers, const Array<T>& prices)
      : N(band.N), dense_(is_dense(band)), root_(N) {
    T white = 0, unit = infinity<T>(), squares = 0;
    for (int k = 0; k < band.K; ++k) white += band.mean_floor(k) * multipliers[k / band.R] / band.R;
    for (int g = 0; g < prices.size; ++g) unit = min(prices[g] + white, unit);
    factor = 1 / unit;
    Array<T> weights(band.K);
    for (int k = 0; band.L && k < band.K; ++k) {
      const T square = band.mean_scale(k) * multipliers[k / band.R] / band.R / unit;
      weights[k] = safe_sqrt(square);
      squares += square * squared_norm(&band.row(k, 0)->re, int64_t{2} * band.L * N);
    }
    const T least = by_precision<T>(1e-5, 1e-12) * squares;
    for (int n = 0; n < N; ++n)
      root_[n] = 1 / std::sqrt(max((prices[n / (N / prices.size)] + white) / unit, least));
    if (!band.L) return;
    rows_ = stacked_rows(band, weights, root_);
    dense_ ? invert() : prepare_woodbury();
  }

  // The rows that `apply` needs to work in.
  static int spare_rows(const Band<T>& band) { return is_dense(band) ? 0 : band.K * band.L; }

  // D^-1 H^H, over `factor`.
  OUT_OF_LINE void apply(const Matrix<V>& channels, Matrix<V>& out, Matrix<V>& spare) const {
    if (dense_) return multiply(out, inverse_, channels);
    for (int n = 0; n < N; ++n)
      for (int k = 0; k < out.columns(); ++k)
        out.set(n, k, channels(n, k) * repeated(root_[n] * root_[n]));
    if (!rows_.rows()) return;
    multiply(spare, rows_, channels);
    multiply<kAdjoint | kSubtract>(out, inverse_, spare);
  }

  T factor;

 private:
  static bool is_dense(const Band<T>& band) { return 2 * band.K * band.L >= band.N; }

  static void invert_with_identity(Matrix<T>& matrix) {
    for (int i = 0; i < matrix.rows(); ++i) matrix.re[i][i] += 1;
    Inverter<T>(matrix.rows())(matrix, T(0.5));
  }

  void invert() {
    inverse_ = Matrix<T>(N);
    multiply<kAdjoint | kUpper>(inverse_, rows_, rows_);
    invert_with_identity(inverse_);
    for (int n = 0; n < N; ++n)
      for (int c = 0; c < root_.width; ++c)
        inverse_.set_wide(n, c, inverse_.wide(n, c) * (root_[n] * root_.wide(c)));
  }

  void prepare_woodbury() {
    const int count = rows_.rows();
    Matrix<T> adjoint(N, count), small(count);
    for (int r = 0; r < count; ++r)
      for (int n = 0; n < N; ++n) adjoint.set(n, r, rows_(r, n).conj());
    multiply<kUpper>(small, rows_, adjoint);
    invert_with_identity(small);
    rows_.scale_columns(root_);
    inverse_ = Matrix<T>(count, N);
    multiply(inverse_, small, rows_);
  }

  const int N;
  const bool dense_;
  Array<T> root_;
  Matrix<T> rows_{0}, inverse_{0};
};

}  // namespace offsetjax::band
