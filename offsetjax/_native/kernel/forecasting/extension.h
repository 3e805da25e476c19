// Filling the tones that were not measured; mirrors forecasting/extension.py.
#pragma once

#include "../algebra/fourier.h"
#include "../algebra/linalg.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class Extension {
  CONSTANTS_OF(forecasting, extension, T);

 public:
  Extension(const Sizes& sizes, Fourier<T>& fourier)
      : F(sizes.tones),
        N(sizes.antennas),
        taps_(sizes.taps),
        edge_(sizes.edge_tones),
        added_(sizes.added_tones),
        fourier_(fourier),
        correlation_(taps_),
        among_(edge_),
        weights_(edge_, added_),
        news_(2 * N, edge_),
        outside_(2 * N, added_),
        power_(taps_),
        kept_(taps_) {}

  // Adds the sounding to the `profile`, with `work` for its taps.
  void observe(Part<T> profile, const Matrix<T>& sounding, Matrix<T>& work) {
    fourier_.inverse(sounding, work), energy(work, power_);
    for (int t = 0; t < taps_; ++t) profile[t] = kMemory * profile[t] + power_[t] / N;
  }

  // The sounding is zero on all but the `used` tones, of which there is one at least.
  OUT_OF_LINE void extend(const Matrix<T>& sounding, const Array<T>& used, const Array<T>& band,
                          const Matrix<T>& forecast, Part<T> profile, Matrix<T>& filled) {
    int lowest = 0, highest = F - 1;
    while (added_ && !(band[lowest] > 0)) ++lowest;
    while (added_ && !(band[highest] > 0)) --highest;
    for (int t = 0; t < taps_; ++t) {
      const int distance = std::min(wrapped(t - highest), wrapped(lowest - t));
      const bool within = t >= lowest && t <= highest;
      kept_[t] = within ? 1 - used[t] : kFeedback * taper(distance, (taps_ - F) / 2);
    }
    assign(filled,
           [&](int n, int c) { return sounding.wide(n, c) + forecast.wide(n, c) * kept_.wide(c); });
    if (added_) add_continuation(lowest, highest, forecast, profile, filled);

    energy(sounding, power_);
    const T most = kMostPower * *std::max_element(power_.begin(), power_.end());
    energy(filled, power_);
    for (int t = 0; t < taps_; ++t)
      kept_[t] = power_[t] > most ? safe_sqrt(ratio(most, power_[t])) : 1;
    filled.scale_columns(kept_);
  }

 private:
  int wrapped(int tone) const { return (tone + taps_) % taps_; }

  static T taper(int distance, int length) {
    return distance <= length ? std::sqrt(std::cos(distance * T(kPi / 2 / (length + 1)))) : 0;
  }

  // The lower edge takes the conjugate weights, so its rows go through conjugated.
  void add_continuation(int lowest, int highest, const Matrix<T>& forecast, Part<T> profile,
                        Matrix<T>& filled) {
    find_weights(profile, highest - lowest + 1);
    for (int e = 0; e < edge_; ++e) {
      const int top = wrapped(highest - e), bottom = wrapped(lowest + e);
      for (int n = 0; n < N; ++n) {
        news_.set(n, e, filled(n, top) - forecast(n, top) * kFeedback);
        news_.set(N + n, e, (filled(n, bottom) - forecast(n, bottom) * kFeedback).conj());
      }
    }
    multiply(outside_, news_, weights_);
    for (int o = 0; o < std::min(added_, taps_ - (highest - lowest + 1)); ++o) {
      const int above = wrapped(highest + o + 1), below = wrapped(lowest - o - 1);
      for (int n = 0; n < N; ++n) {
        filled.set(n, above, filled(n, above) + outside_(n, o));
        filled.set(n, below, filled(n, below) + outside_(N + n, o).conj());
      }
    }
  }

  void find_weights(Part<T> profile, int known) {
    T total = 0;
    for (int t = 0; t < taps_; ++t) total += profile[t];
    for (int t = 0; t < taps_; ++t)
      correlation_.put(t, {ratio(profile[t], total) * std::sqrt(T(taps_)), 0});
    fourier_.forward(correlation_, correlation_);
    for (int e = 0; e < edge_; ++e) {
      for (int j = 0; j < edge_; ++j)
        among_.set(e, j, correlation_[wrapped(e - j)].where(e < known && j < known));
      among_.re[e][e] += kDiagonalLoading;
    }
    for (int o = 0; o < added_; ++o) {
      const T size = taper(o + 1, added_);
      for (int e = 0; e < edge_; ++e)
        weights_.set(e, o, (correlation_[wrapped(e + o + 1)] * size).where(e < known));
    }
    solve_definite(among_, weights_);
  }

  const int F, N, taps_, edge_, added_;
  Fourier<T>& fourier_;
  Row<T> correlation_;
  Matrix<T> among_, weights_, news_, outside_;
  Array<T> power_, kept_;
};

}  // namespace offsetjax::forecasting
