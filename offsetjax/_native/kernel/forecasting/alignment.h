// Taking a radio's phase, timing and gain out of a sounding; mirrors forecasting/alignment.py.
#pragma once

#include <array>

#include "../algebra/fourier.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class Alignment {
  using V = Vector<T>;
  using Z = Complex<T>;
  CONSTANTS_OF(forecasting, alignment, T);
  static constexpr int kRules = 4;

 public:
  Alignment(const Sizes& sizes, Fourier<T>& fourier)
      : turn(sizes.tones),
        F(sizes.tones),
        N(sizes.antennas),
        fourier_(fourier),
        overlaps_(F),
        exchanged_(F),
        other_(F),
        steady_(F),
        timing_(F),
        each_tone_(F),
        shifts_(kOversampling, F),
        spectrum_(kOversampling, sizes.taps),
        expected_(F),
        seen_(F),
        index_(F) {
    for (int f = 0; f < F; ++f) index_[f] = f - T(F - 1) / 2;
    const T step = 2 * kPi / (kOversampling * sizes.taps);
    assign(shifts_, [&](int r, int c) { return offsetjax::turn(-step * r * index_.wide(c)); });
  }

  // Writes the new alignment, sets `turn` and `gain`, and returns the share of the power that the
  // forecast misses. The sounding times `unit` has unit power on the `used` tones.
  OUT_OF_LINE T align(const State<T>& old, const State<T>& now, const Matrix<T>& sounding, T unit,
                      T size, const Matrix<T>& forecast, const Array<T>& last_power,
                      const Array<T>& used, T freedom, T since) {
    overlap(forecast, sounding, overlaps_), energy(forecast, expected_);
    for (int f = 0; f < F; ++f) {
      overlaps_.put(f, overlaps_[f] * (unit * used[f]));
      each_tone_.put(f, phasor(overlaps_[f]).conj());
      steady_.put(f, coasted(old, f));
      seen_[f] = last_power[f] > 0;
    }
    const int middle = (F + !*old.swapped) / 2;
    for (int f = 0; f < F; ++f) exchanged_.put(f, overlaps_[(f + middle) % F]);
    find_timing(overlaps_, timing_), find_timing(exchanged_, other_);
    const T expected = mean_over(used, expected_), count = count_of(used);
    auto match = [&](const Row<T>& overlaps, const Row<T>& by) {
      V sum{};
      for (int c = 0; c < by.width(); ++c) sum += (overlaps.wide(0, c) * by.wide(0, c)).re;
      return min(ratio(summed<T>(sum), safe_sqrt(expected * N) * count), T(1));
    };
    const T rho_steady = match(overlaps_, steady_), rho_timing = match(overlaps_, timing_),
            rho_each_tone = match(overlaps_, each_tone_), rho_other = match(exchanged_, other_),
            missed = 1 - rho_each_tone * rho_each_tone;

    const T before = safe_sqrt(mean_over(used, last_power) / N),
            level = safe_sqrt(mean_over(seen_, last_power) / N);
    const T forecast_amplitude = safe_sqrt(expected / N),
            likely = likely_amplitude(before, level, forecast_amplitude, rho_each_tone);
    const bool opens = since == 0;
    gain = opens ? *old.alignment_gains : expected_gain(old, since);
    if (abs(log_of(size / gain / likely)) > kCertainJump) gain = old.alignment_gains[1];
    const T amplitude = size / gain;
    const T jump = log_of(amplitude / likely),
            unexplained =
                unexplained_gain(ratio(amplitude, forecast_amplitude, T(1)), rho_each_tone);
    const bool certain = abs(jump) > kCertainJump;
    const T removed[] = {2 * (rho_timing - rho_steady), 2 * (rho_each_tone - rho_timing),
                         certain ? 0 : jump * (2 * unexplained - jump)},
            remaining[] = {2 * (1 - rho_timing), 2 * (1 - rho_each_tone), missed},
            thresholds[] = {kTimingThreshold + T(2) / F, kTonePhaseThreshold, kGainThreshold};
    const T share = min(ratio(count, count_of(seen_)), T(1));
    const Part<T> worth = now.alignment_worth;
    for (int i = 0; i < worth.size; ++i) {
      const T scaled = (freedom - 1) * thresholds[i], found = removed[i] * share *
                                                              (scaled / (scaled + kByChance[i])) /
                                                              (remaining[i] + T(1e-6));
      worth[i] = kMemory * old.alignment_worth[i] + (1 - kMemory) * clip(found, -1, 20);
    }
    const T vote =
        (rho_other - rho_timing) / (2 * rho_each_tone - rho_other - rho_timing + T(1e-5));
    *now.alignment_order_vote =
        kSlowMemory * *old.alignment_order_vote +
        (1 - kSlowMemory) * clip(vote + seam_vote(sounding, used, middle), -1, 1);

    const bool by_tone =
        worth[1] > kTonePhaseThreshold || *now.alignment_order_vote > kOrderInDoubt;
    turn = !is_unlocked(now) ? steady_ : by_tone ? each_tone_ : timing_;
    Z rotation{};
    for (int f = 0; f < F; ++f)
      rotation = rotation + turn[f] * old.alignment_turn[f].conj() * used[f];
    rotation = rotation * ((1 - kMemory) / max(count_of(used), T(1)));
    *now.alignment_rotation = *old.alignment_rotation * kMemory + rotation;
    if ((worth[2] > kGainThreshold && opens) || certain) gain = ratio(size, likely, gain);
    make_room(old.alignment_gains, now.alignment_gains, opens);
    if (opens) *now.alignment_gains = gain;
    const auto rules = gain_rules(old.alignment_gains, 1);
    for (int i = 0; i < kRules; ++i) {
      const T missed_by = min(abs(rules[i] / gain - 1), kMostMiss), sum = old.alignment_misses[i];
      now.alignment_misses[i] = opens ? kSlowMemory * sum + missed_by * missed_by : sum;
    }
    return missed;
  }

  // In place of `align`, or to take it back.
  void keep(const State<T>& old, const State<T>& now) {
    read_rows(old.alignment_turn.values, turn), now.alignment_rotation.copy(old.alignment_rotation);
    now.alignment_gains.copy(old.alignment_gains), now.alignment_worth.copy(old.alignment_worth);
    now.alignment_misses.copy(old.alignment_misses),
        now.alignment_order_vote.copy(old.alignment_order_vote);
    gain = *old.alignment_gains;
  }

  void start(const State<T>& now, T size) {
    for (int f = 0; f < F; ++f) turn.put(f, {1, 0});
    *now.alignment_rotation = {}, now.alignment_gains.fill(gain = size);
    now.alignment_worth.fill(0), now.alignment_misses.fill(0), now.alignment_order_vote.fill(0);
  }

  static Z coasted(const State<T>& state, int f) {
    return phasor(state.alignment_turn[f] * phasor(*state.alignment_rotation));
  }

  static bool is_unlocked(const State<T>& state) {
    const Part<T> worth = state.alignment_worth;
    return worth[0] > kTimingThreshold + T(2) / state.twice.size || worth[1] > kTonePhaseThreshold;
  }

  bool is_out_of_order(const State<T>& state) const {
    const bool early = *state.track_length <= kEarlyRounds && !*state.swapped;
    const T unlocked = early ? kEarlyOrder + kOrderThreshold / N + T(1) / F : kOrderThreshold;
    return *state.alignment_order_vote > (is_unlocked(state) ? unlocked : kLockedOrder);
  }

  static T expected_gain(const State<T>& state, T periods) {
    const auto rules = gain_rules(state.alignment_gains, periods);
    const T* misses = state.alignment_misses.values;
    return min(rules[std::min_element(misses, misses + kRules) - misses],
               2 * max(state.alignment_gains[1], rules[0]));
  }

  Row<T> turn;
  T gain = 1;

 private:
  static T log_of(T x) { return std::log(clip(x, 1e-9, 1e9)); }

  T seam_vote(const Matrix<T>& sounding, const Array<T>& used, int middle) const {
    auto nearest = [&](int f, int step) {
      while (f >= 0 && f < F && !(used[f] > 0)) f += step;
      return f;
    };
    auto likeness = [&](int f, int g) {
      Z both{};
      T first = 0, second = 0;
      for (int n = 0; n < N; ++n) {
        both = both + sounding(n, f).conj() * sounding(n, g);
        first += sounding(n, f).abs2(), second += sounding(n, g).abs2();
      }
      return ratio(both.abs2(), first * second);
    };
    const int below = nearest(middle - 1, -1), above = nearest(middle, 1);
    if (below < 0 || above == F) return 0;
    const T ends = likeness(nearest(0, 1), nearest(F - 1, -1));
    return (ends - likeness(below, above)) * max(1 - T(2) / N, T(0));
  }

  static std::array<T, kRules> gain_rules(Part<T> gains, T periods) {
    T sorted[kGainsKept];
    std::copy_n(gains.values, kGainsKept, sorted), std::sort(sorted, sorted + kGainsKept);
    const T last = gains[0], line = last + periods * (last - gains[1]),
            parabola = line + periods * (periods + 1) / 2 * (last - 2 * gains[1] + gains[2]);
    return {std::min({sorted[kGainsKept / 2], max(last, gains[1]), kMostOverLast * last}), last,
            clip(line, last / 4, 2 * last), clip(parabola, last / 4, 2 * last)};
  }

  static T likely_amplitude(T last, T level, T forecast, T correlation) {
    const T change = clip(ratio(forecast, last * correlation, T(1)), 0.5, 2),
            drift = log_of(level / clip(level, 0.5, 2)), square = correlation * correlation;
    return last *
           std::exp(kForecastWeight * square * square * std::log(change) - kPullToOne * drift);
  }

  static T unexplained_gain(T over_forecast, T correlation) {
    const T by_norm = log_of(over_forecast);
    return max(by_norm + std::log(max(correlation, T(1e-9))), T(0)) + min(by_norm, T(0));
  }

  // Each row of the spectrum is the transform at another fraction of a tap.
  OUT_OF_LINE void find_timing(const Row<T>& overlaps, Row<T>& timing) {
    assign(spectrum_, [&](int r, int c) {
      return c < shifts_.width() ? overlaps.wide(0, c) * shifts_.wide(r, c) : Complex<V>{};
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
      assign(timing, [&](int, int c) { return offsetjax::turn(-slope * index_.wide(c)); });
      Z total{}, first{}, second{};
      for (int f = 0; f < F; ++f) {
        const Z turned = overlaps[f] * timing[f];
        const T at = index_[f] / F;
        total = total + turned, first = first + turned * at, second = second + turned * (at * at);
      }
      if (round == kNewtonSteps) {
        const Complex<V> back = repeated(phasor(total).conj());
        return assign(timing, [&](int, int c) { return timing.wide(0, c) * back; });
      }
      const T curvature = total.dot(second) - first.abs2();
      slope += clip(ratio((total.conj() * first).im, curvature) / F, -step, step);
    }
  }

  const int F, N;
  Fourier<T>& fourier_;
  Row<T> overlaps_, exchanged_, other_, steady_, timing_, each_tone_;
  Matrix<T> shifts_, spectrum_;
  Array<T> expected_, seen_, index_;
};

}  // namespace offsetjax::forecasting
