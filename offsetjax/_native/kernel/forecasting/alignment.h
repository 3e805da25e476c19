// Taking a radio's phase, timing and gain out of a sounding; mirrors forecasting/alignment.py.
#pragma once

#include "../algebra/fourier.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class Alignment {
  using V = Vector<T>;
  using Z = Complex<T>;
  static constexpr T kMemory = 0.7, kTimingThreshold = 0.3, kTonePhaseThreshold = 4,
                     kGainThreshold = 0.3, kByChance[] = {8, 8, 16},
                     kCertainJump = 1.0986122886681098, kForecastWeight = 0.5, kPullToOne = 0.2;
  static constexpr int kOversampling = 4, kNewtonSteps = 2, kGainsKept = 5;

 public:
  Alignment(const Sizes& sizes, Fourier<T>& fourier)
      : turn(sizes.tones),
        F(sizes.tones),
        N(sizes.antennas),
        fourier_(fourier),
        overlaps_(F),
        steady_(F),
        timing_(F),
        each_tone_(F),
        shifts_(kOversampling, F),
        spectrum_(kOversampling, sizes.taps),
        expected_(F),
        index_(F) {
    for (int f = 0; f < F; ++f) index_[f] = f - T(F - 1) / 2;
    const T step = 2 * kPi / (kOversampling * sizes.taps);
    assign(shifts_, [&](int r, int c) { return offsetjax::turn(-step * r * index_.wide(c)); });
  }

  // Writes the new alignment, and returns the share of the power that the forecast misses. The
  // sounding times `unit` has unit power on the `used` tones.
  OUT_OF_LINE T align(const State<T>& old, const State<T>& now, const Matrix<T>& sounding, T unit,
                      T size, const Matrix<T>& forecast, const Array<T>& used, T freedom,
                      bool first) {
    overlap(forecast, sounding, overlaps_), energy(forecast, expected_);
    for (int f = 0; f < F; ++f) {
      overlaps_.put(f, overlaps_[f] * (unit * used[f]));
      each_tone_.put(f, phasor(overlaps_[f]).conj());
      steady_.put(f, phasor(old.alignment_turn[f] * phasor(*old.alignment_rotation)));
    }
    find_timing();
    const T expected = mean_over(used, expected_), scale = safe_sqrt(expected * N);
    auto match = [&](const Row<T>& by) {
      const T sum =
          mean_over(used, [&](int c) { return (overlaps_.wide(0, c) * by.wide(0, c)).re; });
      return min(ratio(sum * count_of(used), scale * count_of(used)), T(1));
    };
    const T rho_steady = match(steady_), rho_timing = match(timing_),
            rho_each_tone = match(each_tone_), missed = 1 - rho_each_tone * rho_each_tone;

    const T forecast_amplitude = safe_sqrt(expected / N),
            likely = likely_amplitude(*old.alignment_amplitude, forecast_amplitude, rho_each_tone);
    const bool strayed = abs(log_of(size / old.alignment_gains[0] / likely)) > kCertainJump;
    T gain = old.alignment_gains[strayed], amplitude = size / gain;
    const T jump = log_of(amplitude / likely),
            unexplained =
                unexplained_gain(ratio(amplitude, forecast_amplitude, T(1)), rho_each_tone);
    const bool certain = abs(jump) > kCertainJump;
    const T removed[] = {2 * (rho_timing - rho_steady), 2 * (rho_each_tone - rho_timing),
                         certain ? 0 : jump * (2 * unexplained - jump)},
            remaining[] = {2 * (1 - rho_timing), 2 * (1 - rho_each_tone), missed},
            thresholds[] = {kTimingThreshold + T(2) / F, kTonePhaseThreshold, kGainThreshold};
    const Part<T> worth = now.alignment_worth;
    for (int i = 0; i < 3; ++i) {
      const T scaled = (freedom - 1) * thresholds[i],
              found = removed[i] * (scaled / (scaled + kByChance[i])) / (remaining[i] + T(1e-6));
      worth[i] = first ? 0 : kMemory * old.alignment_worth[i] + (1 - kMemory) * clip(found, -1, 20);
    }

    turn = worth[1] > thresholds[1] ? each_tone_ : worth[0] > thresholds[0] ? timing_ : steady_;
    write_rows(turn, now.alignment_turn.values);
    Z rotation{};
    for (int f = 0; f < F; ++f)
      rotation = rotation + turn[f] * old.alignment_turn[f].conj() * used[f];
    rotation = rotation * ((1 - kMemory) / max(count_of(used), T(1)));
    *now.alignment_rotation = first ? Z{} : *old.alignment_rotation * kMemory + rotation;
    const bool jumped = worth[2] > kGainThreshold || certain;
    *now.alignment_amplitude = amplitude = first ? 1 : jumped ? likely : amplitude;
    if (first || jumped) gain = size / amplitude;
    make_room(old.alignment_gains, now.alignment_gains);
    std::fill_n(now.alignment_gains.values, first ? kGainsKept : 1, gain);
    return missed;
  }

  // After `align`: takes it back, as if there had been no sounding.
  void coast(const State<T>& old, const State<T>& now) const {
    write_rows(steady_, now.alignment_turn.values);
    now.alignment_rotation.copy(old.alignment_rotation);
    now.alignment_gains.copy(old.alignment_gains), now.alignment_worth.copy(old.alignment_worth);
    now.alignment_amplitude.copy(old.alignment_amplitude);
  }

  static T expected_gain(Part<T> gains) {
    T sorted[kGainsKept];
    std::copy_n(gains.values, kGainsKept, sorted), std::sort(sorted, sorted + kGainsKept);
    return min(sorted[kGainsKept / 2], max(gains[0], gains[1]));
  }

  Row<T> turn;

 private:
  static T log_of(T x) { return std::log(clip(x, 1e-9, 1e9)); }

  static T likely_amplitude(T last, T forecast, T correlation) {
    const T change = clip(ratio(forecast, last * correlation, T(1)), 0.5, 2),
            drift = std::log(last / clip(last, 0.5, 2)), square = correlation * correlation;
    return last *
           std::exp(kForecastWeight * square * square * std::log(change) - kPullToOne * drift);
  }

  static T unexplained_gain(T over_forecast, T correlation) {
    const T by_norm = log_of(over_forecast);
    return max(by_norm + std::log(max(correlation, T(1e-9))), T(0)) + min(by_norm, T(0));
  }

  // Each row of the spectrum is the transform at another fraction of a tap.
  OUT_OF_LINE void find_timing() {
    assign(spectrum_, [&](int r, int c) {
      return c < shifts_.width() ? overlaps_.wide(0, c) * shifts_.wide(r, c) : Complex<V>{};
    });
    for (int r = 0; r < kOversampling; ++r)
      for (int f = F; f < spectrum_.width() * kWidth<T>; ++f) spectrum_.set(r, f, {});
    fourier_.forward(spectrum_, spectrum_);
    const int points = kOversampling * spectrum_.columns();
    int peak = 0;
    T highest = 0;
    for (int i = 0; i < points; ++i)
      if (const T size = spectrum_(i % kOversampling, i / kOversampling).abs2(); size > highest)
        highest = size, peak = i;

    const T step = 2 * kPi / points;
    T slope = step * ((peak + points / 2) % points - points / 2);
    for (int round = F > 1 ? 0 : kNewtonSteps;; ++round) {
      assign(timing_, [&](int, int c) { return offsetjax::turn(-slope * index_.wide(c)); });
      Z total{}, first{}, second{};
      for (int f = 0; f < F; ++f) {
        const Z turned = overlaps_[f] * timing_[f];
        const T at = index_[f] / F;
        total = total + turned, first = first + turned * at, second = second + turned * (at * at);
      }
      if (round == kNewtonSteps) {
        const Complex<V> back = repeated(phasor(total).conj());
        return assign(timing_, [&](int, int c) { return timing_.wide(0, c) * back; });
      }
      const T curvature = total.dot(second) - first.abs2();
      slope += clip(ratio((total.conj() * first).im, curvature) / F, -step, step);
    }
  }

  const int F, N;
  Fourier<T>& fourier_;
  Row<T> overlaps_, steady_, timing_, each_tone_;
  Matrix<T> shifts_, spectrum_;
  Array<T> expected_, index_;
};

}  // namespace offsetjax::forecasting
