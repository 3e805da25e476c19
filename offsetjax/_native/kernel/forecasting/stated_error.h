// From a state to the forecast and the shape of its error; mirrors forecasting/stated_error.py, and
// `conclude` in forecasting/step.py for a whole number of periods.
#pragma once

#include <numeric>

#include "../algebra/linalg.h"
#include "alignment.h"
#include "taps.h"

namespace offsetjax::forecasting {

template <class T>
class Conclusion {
  using V = Vector<T>;
  static constexpr T kOverChance = 1.5, kTail = 0.01, kFloorMargin = 2, kNoiseLeft = 0.02,
                     kFewSamples = 2, kIsotropicShare = 0.3;
  static constexpr int kFewestAntennas = 4, kNewtonSteps = 6, kIndependentTones = 8;

 public:
  explicit Conclusion(const Sizes& sizes)
      : F(sizes.tones),
        N(sizes.antennas),
        L(sizes.directions),
        forecast_(N, F),
        basis_(N, L),
        components_(L, F),
        power_(F),
        served_(F) {}

  // `given_noise` may be empty. The tones of `h` are `stride` numbers apart.
  OUT_OF_LINE void write(const State<T>& state, Part<T> given_noise, const ForecastResults<T>& out,
                         Complex<T>* h, int64_t stride) {
    read_rows(state.claims_stated.values, forecast_), energy(forecast_, power_);
    const T gain = *out.gain = Alignment<T>::expected_gain(state.alignment_gains);
    for (int f = 0; f < F; ++f)
      served_[f] = state.twice[f] && state.backtest_by_tone[F + f] > 0 && *state.track_length > 0;
    const Part<T> variances = state.backtest_means_variances;
    const T missed = std::accumulate(variances.values, variances.values + L + 1, T(0)),
            power = mean_over(served_, power_);
    const bool beats_chance = N * power > kOverChance * (power + missed) || N < kFewestAntennas;
    if (!beats_chance || (given_noise.size && !(*given_noise >= 0 && *given_noise < infinity<T>())))
      served_.fill(0);
    T noise = 0;
    if (given_noise.size && count_of(served_) > 0) noise = *given_noise / gain / gain;
    if (!given_noise.size && *state.track_length >= kOrder && F >= 16) noise = noise_floor(state);
    forecast_.scale_columns(served_);
    write_shape(state, out, missed, min(noise, variances[L] / (N - L)));

    for (int c = 0; c < served_.width; ++c) {
      int n = 0;
      const int first = c * kWidth<T>;
      from_lanes<V>([&] { return forecast_.wide(n++, c) * repeated(gain); }, N,
                    std::min(kWidth<T>, F - first), &h[first * stride].re, stride);
    }
  }

 private:
  T noise_floor(const State<T>& state) const {
    const Part<T> powers = state.fit_power;
    std::vector<T> sorted(powers.values, powers.values + powers.size);
    std::nth_element(sorted.begin(), sorted.begin() + powers.size / 4, sorted.end());
    T count = 0, power = 0, residual = 0, total = 0;
    for (int t = 0; t < powers.size; ++t) {
      total += powers[t];
      if (powers[t] <= sorted[powers.size / 4])
        ++count, power += powers[t], residual += state.fit_residual[t];
    }
    const bool empty = residual > power / 2 && power / count < total / powers.size / 4;
    return empty ? ratio(residual / count, count_of(served_) / powers.size) : 0;
  }

  void write_shape(const State<T>& state, const ForecastResults<T>& out, T missed, T noise) {
    const Part<T> variances = state.backtest_means_variances;
    const T growth = *state.claims_growth, power = mean_over(served_, power_),
            error_energy = max(missed - N * noise, kNoiseLeft * N * noise),
            samples = max(*state.backtest_weight, T(1)) * std::min(F, kIndependentTones),
            inflation = (1 + kFewSamples / samples) * growth * tail_factor(state.backtest_ratios);
    auto corrected = [&](T variance) {
      return max(variance - noise, kNoiseLeft * noise) * inflation + (growth - 1) * noise;
    };
    const T isotropic = kIsotropicShare * error_energy * inflation / (samples * samples) /
                        std::max(*state.backtest_done, 1);
    const T floor = *out.floor =
        (N > L + 1 ? kFloorMargin : 1) * corrected(variances[L] / (N - L)) + isotropic;

    read_rows(state.backtest_basis.values, basis_);
    multiply<kAdjoint>(components_, basis_, forecast_);
    T modelled = floor;
    for (int l = 0; l < L; ++l) {
      const T extra = max(corrected(variances[l]) - floor, T(0)), root = std::sqrt(extra),
              seen = mean_over(served_, [&](int c) { return components_.wide(l, c).abs2(); });
      modelled += extra * ratio(seen * count_of(served_), power * count_of(served_));
      for (int n = 0; n < N; ++n) out.rows[l * N + n] = basis_(n, l) * root;
    }
    const T along = max(corrected(2 * *state.backtest_means_along) - modelled, T(0)),
            stale = min(ratio(error_energy * (growth - 1), power), T(1));
    *out.along = ratio(along, power) + 4 * *state.backtest_means_shortfall + stale * stale;

    const Part<T> by_tone = state.backtest_by_tone;
    for (int f = 0; f < F; ++f) {
      auto smoothed = [&](int row) {
        auto at = [&](int i) { return i >= 0 && i < F && served_[i] > 0 ? by_tone[row + i] : 0; };
        return at(f - 1) + 2 * at(f) + at(f + 1);
      };
      const T error = max(ratio(smoothed(0), smoothed(F)), ratio(by_tone[f], by_tone[F + f])),
              own = ratio(error - N * noise, error_energy, T(1));
      out.sizes[f] = served_[f] > 0 ? max(own, (max(own, T(0)) + 1) / 2) : 0;
    }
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
  Matrix<T> forecast_, basis_, components_;
  Array<T> power_, served_;
};

}  // namespace offsetjax::forecasting
