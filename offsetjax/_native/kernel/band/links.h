// Each user's gains from unit beams, on the estimate and on its error; mirrors `links` in
// band/blocks.py. Each matrix has a column for each tone.
#pragma once

#include "beams.h"

namespace offsetjax::band {

template <class T>
class Links {
  using V = Vector<T>;

 public:
  // What one thread works in.
  struct Work {
    explicit Work(const Band<T>& band)
        : square(band.K), cross(band.K), error_gains(band.K * band.L, band.K) {}
    Matrix<V> square, cross, error_gains;
  };

  // The error is followed on the tones of `errors`. That is a forecast's sample, or the band.
  Links(const Band<T>& band, const Band<T>& errors, int groups)
      : band(band),
        errors(errors),
        K(band.K),
        gains(K * K, band.F),
        energy(K, band.F),
        groups_(groups),
        pairs_(K * (K + 1) / 2),
        leaks_(K * K, errors.F),
        squares_(pairs_ * (band.L ? K : 1), errors.F),
        loads_(band.width, groups * K),
        mean_leaks_(K),
        rows_(stacked_rows(band, ones<T>(K), ones<T>(band.N))) {}

  OUT_OF_LINE void set_gains(int c, const Beams<T>& found, Work& work) {
    multiply_tall(work.square, found.channels, found.beams);
    for (int k = 0, size = band.N / groups_; k < K; ++k) {
      for (int j = 0; j < K; ++j) gains.wide(k * K + j)[c] = work.square(k, j).abs2();
      V own{};
      for (int g = 0; g < groups_; ++g) {
        V load{};
        for (int n = g * size; n < (g + 1) * size; ++n)
          own += found.channels(n, k).abs2(), load += found.beams(n, k).abs2();
        loads_[c][g * K + k] = summed<T>(load * band.shares.wide(c));
      }
      energy.wide(k)[c] = own;
    }
  }

  // Keeps the squares of the entries of W^H C_k W, from which any powers' deviation follows.
  OUT_OF_LINE void set_errors(int c, const Beams<T>& found, Work& work) {
    const Matrix<V>& overlaps = work.square;
    multiply_tall<kUpper>(work.square, found.beams, found.beams);
    multiply(work.error_gains, rows_, found.beams);
    auto entry = [&](int i, int row) { return work.error_gains(row, i).conj(); };
    for (int k = 0; k < K; ++k) {
      const V floor = errors.floor.wide(k)[c];
      for (int i = 0; band.L && i < K; i += 2) {
        for (int j = i; j < K; j += 2) {
          Block<V> block;
          block.add(i, j, entry, work.error_gains, k * band.L, (k + 1) * band.L);
          block.store(work.cross, i, j);
        }
      }
      for (int i = 0, pair = k * pairs_; i < K; ++i) {
        leaks_.wide(k * K + i)[c] = work.cross.re[i][i] + floor * overlaps.re[i][i];
        for (int j = i; j < K && (band.L || !k); ++j)
          squares_.wide(pair++)[c] =
              (band.L ? work.cross(i, j) + overlaps(i, j) * floor : overlaps(i, j)).abs2();
      }
    }
  }

  // After every vector of tones was set.
  void finish() {
    for (int k = 0; band.measured && k < K; ++k)
      for (int j = 0; j < K; ++j)
        mean_leaks_[k][j] = errors.mean([&](int c) { return leaks_.wide(k * K + j)[c]; });
  }

  V leak(int k, int j, int c) const {
    return band.scale.wide(k)[c] *
           (band.measured ? repeated(mean_leaks_[k][j]) : leaks_.wide(k * K + j)[c]);
  }

  // Of what user k's error, before its scale, leaks from the `others`' powers, on `errors`' tones.
  V deviation(int k, const Array<T>& others, int c) const {
    V square{};
    for (int i = 0, pair = band.L ? k * pairs_ : 0; i < K; ++i) {
      V sum = others[i] / 2 * squares_.wide(pair++)[c];
      for (int j = i + 1; j < K; ++j) sum += others[j] * squares_.wide(pair++)[c];
      square += 2 * others[i] * sum;
    }
    return band.L ? safe_sqrt(square) : errors.floor.wide(k)[c] * safe_sqrt(square);
  }

  // What a unit of beam k's power puts on a group of antennas.
  T load(int group, int k) const {
    T sum = 0;
    for (int c = 0; c < band.width; ++c) sum += loads_[c][group * K + k];
    return sum;
  }

  const Band<T>&band, &errors;
  const int K;
  RealMatrix<T> gains, energy;

 private:
  const int groups_, pairs_;
  RealMatrix<T> leaks_, squares_, loads_, mean_leaks_;
  const Matrix<T> rows_;
};

}  // namespace offsetjax::band
