// From the backtests to the shape of a forecast's error; mirrors forecasting/stated_error.py.
#pragma once

#include <numeric>

#include "backtest.h"

namespace offsetjax::forecasting {

template <class T>
T error_energy_of(const State<T>& state) {
  const Part<T> variances = state.backtest_means_variances;
  return std::accumulate(variances.values, variances.values + variances.size, T(0));
}

template <class T>
T noise_in_tests(const State<T>& state) {
  return min(max(*state.noise, T(0)), variance_in(state, state.backtest_means_variances.size - 1));
}

template <class T>
class StatedError {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, stated_error, T);

 public:
  explicit StatedError(const Sizes& given)
      : served(given.tones),
        sizes(given.tones),
        missed(given.tones),
        F(given.tones),
        N(given.antennas),
        L(given.directions),
        basis_(N, L),
        components_(L, F),
        power_(F),
        extra_(L),
        shares_(L) {}

  // Of the tested error on the `served` tones.
  void find_sizes(const State<T>& state) {
    const Part<T> by_tone = state.backtest_by_tone;
    const T noise = live_antennas(state) * noise_in_tests(state),
            whole = energy_without(state, noise);
    for (int f = 0; f < F; ++f) {
      auto smoothed = [&](int row) {
        auto at = [&](int i) { return i >= 0 && i < F && served[i] > 0 ? by_tone[row + i] : 0; };
        return at(f - 1) + 2 * at(f) + at(f + 1);
      };
      const T error = max(ratio(smoothed(0), smoothed(F)), ratio(by_tone[f], by_tone[F + f])),
              own = ratio(error - noise, whole, T(1));
      sizes[f] = served[f] > 0 ? max(own, (max(own, T(0)) + 1) / 2) : 0;
    }
  }

  // It leaves the sizes in `sizes`.
  OUT_OF_LINE void write(const State<T>& state, const Matrix<T>& forecast, T growth, T progress,
                         Part<bool> antennas, const ForecastResults<T>& out) {
    energy(forecast, power_);
    const int live = live_antennas(state);
    const T noise = noise_in_tests(state), power = mean_over(served, power_),
            count = count_of(served), error_energy = energy_without(state, live * noise),
            samples = max(*state.backtest_weight, T(1)) * std::min(F, kIndependentTones),
            inflation = (1 + kFewSamples / samples) * growth * tail_factor(state.backtest_ratios);
    auto corrected = [&](T variance) {
      return max(variance - noise, noise_left(state) * noise) * inflation + (growth - 1) * noise;
    };
    auto by_now = [&](T excess) {
      return progress * excess + max(1 - progress, T(0)) * min(excess, noise);
    };
    const T isotropic = kIsotropicShare * error_energy * inflation / (samples * samples) /
                        std::max(*state.backtest_done, 1),
            margin = N > L + 1 ? kFloorMargin : 1,
            at_horizon = margin * corrected(variance_in(state, L)) + isotropic,
            white = noise > 0 ? noise : variance_in(state, L),
            floor =
                at_horizon - max(1 - progress, T(0)) * max(at_horizon - white - isotropic, T(0));

    read_rows(state.backtest_basis.values, basis_);
    multiply<kAdjoint>(components_, basis_, forecast);
    T modelled = at_horizon;
    for (int l = 0; l < L; ++l) {
      const T extra = max(corrected(variance_in(state, l)) - at_horizon, T(0)),
              seen = mean_over(served, [&](int c) { return components_.wide(l, c).abs2(); });
      shares_[l] = ratio(seen * count, power * count);
      modelled += extra * shares_[l], extra_[l] = by_now(extra);
    }
    const T along = max(corrected(2 * *state.backtest_means_along) - modelled, T(0)),
            mean_missed = mean_over(served, missed),
            stale = ratio(error_energy * (growth - 1), power) + mean_missed / 2,
            tested = live * floor + count_of(extra_), outside = max(1 - count_of(shares_), T(0));
    *out.along = ratio(by_now(along), power) + 4 * *state.backtest_means_shortfall + stale * stale +
                 mean_missed * outside;
    *out.floor = floor + mean_missed * power * outside * margin / std::max(live - L, 1);
    T against = *out.floor + *out.along * power;
    for (int l = 0; l < L; ++l) {
      const T root =
          std::sqrt(extra_[l] + mean_missed * power * max(shares_[l], ratio(extra_[l], tested)));
      against += root * root * shares_[l];
      for (int n = 0; n < N; ++n) out.rows[l * N + n] = basis_(n, l) * (root * antennas[n]);
    }
    if (!(against < kMostAlong * power)) served.fill(0);
    for (int f = 0; f < F; ++f)
      sizes[f] = served[f] > 0 ? ratio(sizes[f] * tested + missed[f] * power,
                                       tested + mean_missed * power, T(1))
                               : 0;
  }

  static T sharing(const State<T>& state, int stride) {
    const Part<T> powers = state.fit_power;
    const T total = std::accumulate(powers.values, powers.values + powers.size, T(0)),
            tones = state.twice.size;
    T squares = 0;
    for (int t = 0; t < powers.size; ++t)
      squares += ratio(powers[t], total) * ratio(powers[t], total);
    return clip(squares * stride * powers.size / tones, 1 / tones, 1);
  }

  Array<T> served, sizes, missed;

 private:
  T noise_left(const State<T>& state) const {
    return max(1 / std::sqrt(max(*state.backtest_weight, T(1)) * F), kNoiseLeft);
  }

  T energy_without(const State<T>& state, T noise) const {
    return max(error_energy_of(state) - noise, noise_left(state) * noise);
  }

  static T tail_factor(Part<T> ratios) {
    const T* const largest = std::max_element(ratios.values, ratios.values + ratios.size);
    Array<T> counted(ratios.size), rates(ratios.size), terms(ratios.size);
    for (int i = 0; i < ratios.size; ++i) {
      counted[i] = ratios[i] > 0 && &ratios[i] != largest;
      rates[i] = -std::log(kTail) / clip(ratios[i], 1e-3, 1e6);
    }
    T factor = 1;
    for (int step = 0; step < kNewtonSteps; ++step) {
      for (int c = 0; c < terms.width; ++c)
        terms.wide(c) = counted.wide(c) * exp(-factor * rates.wide(c));
      const T slope = mean_over(counted, [&](int c) { return terms.wide(c) * rates.wide(c); }),
              excess = std::log(max(mean_over(counted, terms) / kTail, T(1)));
      factor += ratio(excess * count_of(terms), slope * count_of(counted));
    }
    return factor;
  }

  const int F, N, L;
  Matrix<T> basis_, components_;
  Array<T> power_, extra_, shares_;
};

}  // namespace offsetjax::forecasting
