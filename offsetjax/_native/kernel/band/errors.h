// What an error of unit scale at each handset's antenna leaks from the beams; mirrors `Errors` and
// `deviation` in band/links.py. Each matrix has a column for each group.
#pragma once

#include "metric.h"

namespace offsetjax::band {

template <class T>
class Errors {
  using V = Vector<T>;

 public:
  // What one thread works in.
  struct Work {
    Work(const Band<T>& band, int layers)
        : overlaps(layers), cross(layers), gains(band.L, layers) {}
    Matrix<V> overlaps, cross, gains;
  };

  // `band` is a forecast's sample, or else the whole.
  Errors(const Band<T>& band, const Layers& layers)
      : band(band),
        layers_(layers),
        S(layers.count),
        pairs_(S * (S + 1) / 2),
        norms_(band.U, band.F),
        leaks_(band.K * band.U, band.F),
        overlap_squares_(pairs_, band.F),
        cross_squares_(band.L ? band.K * pairs_ : 0, band.F),
        mixed_(cross_squares_),
        rows_(band.L ? band.K : 0, Matrix<T>(band.L, band.N)) {
    for (int k = 0; band.L && k < band.K; ++k) read_rows(band.row(k, 0), rows_[k]);
  }

  // Keeps the squares of the entries of W^H C W, from which any powers' deviation follows.
  OUT_OF_LINE void set(int c, const Matrix<V>& beams, Work& work) {
    multiply_tall<kUpper>(work.overlaps, beams, beams);
    sum_by_handset(work.overlaps, norms_, 0, c);
    for (int i = 0, pair = 0; i < S; ++i)
      for (int j = i; j < S; ++j) overlap_squares_.wide(pair++)[c] = work.overlaps(i, j).abs2();
    for (int k = 0; band.L && k < band.K; ++k) {
      multiply(work.gains, rows_[k], beams);
      multiply_tall<kUpper>(work.cross, work.gains, work.gains);
      sum_by_handset(work.cross, leaks_, k * band.U, c);
      for (int i = 0, pair = k * pairs_; i < S; ++i) {
        for (int j = i; j < S; ++j, ++pair) {
          cross_squares_.wide(pair)[c] = work.cross(i, j).abs2();
          mixed_.wide(pair)[c] = work.cross(i, j).dot(work.overlaps(i, j));
        }
      }
    }
  }

  // From a unit of handset u's power to antenna k.
  V leak(int k, int u, V floor, int c) const {
    return leaks_.wide(k * band.U + u)[c] + floor * norms_.wide(u)[c];
  }

  // The square of the leakage's deviation is a parabola in the floor.
  struct Deviation {
    V constant, linear, square;
    V at(V floor) const { return safe_sqrt(constant + floor * (2 * linear + floor * square)); }
  };

  // `others` has a power for each layer.
  OUT_OF_LINE Deviation deviation(int k, const Array<T>& others, int c) const {
    auto form = [&](const RealMatrix<T>& squares, int pair) {
      V total{};
      for (int i = 0; i < S; ++i) {
        V sum = others[i] / 2 * squares.wide(pair++)[c];
        for (int j = i + 1; j < S; ++j) sum += others[j] * squares.wide(pair++)[c];
        total += 2 * others[i] * sum;
      }
      return total;
    };
    if (!band.L) return {V{}, V{}, form(overlap_squares_, 0)};
    return {form(cross_squares_, k * pairs_), form(mixed_, k * pairs_), form(overlap_squares_, 0)};
  }

  // Over the groups.
  template <class Values>
  T mean(Values values) const {
    V sum{};
    for (int c = 0; c < band.width; ++c) sum += values(c) * band.group_shares.wide(c);
    return summed<T>(sum);
  }

  const Band<T>& band;

 private:
  void sum_by_handset(const Matrix<V>& square, RealMatrix<T>& sums, int first, int c) const {
    for (int u = 0; u < band.U; ++u) sums.wide(first + u)[c] = V{};
    for (int s = 0; s < S; ++s) sums.wide(first + layers_.owner[s])[c] += square.re[s][s];
  }

  const Layers& layers_;
  const int S, pairs_;
  RealMatrix<T> norms_, leaks_, overlap_squares_, cross_squares_, mixed_;
  std::vector<Matrix<T>> rows_;
};

}  // namespace offsetjax::band
