// The forecast at any time of the horizon, on every tone; mirrors forecasting/reading.py.
#pragma once

#include "between.h"
#include "stated_error.h"
#include "step.h"

namespace offsetjax::forecasting {

template <class T>
class Reading {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, reading, T);
  CONSTANTS_OF(forecasting, comb, T);

 public:
  explicit Reading(const Sizes& sizes)
      : F(sizes.tones),
        N(sizes.antennas),
        steps_(sizes.steps),
        taps_(sizes),
        error_(sizes),
        served_(error_.served),
        in_time_(kPast + 1),
        in_frequency_(kSamples),
        forecast_(N, F),
        by_turn_(steps_ + kPast, F),
        delays_(kOrder + 1, kPoints),
        power_(F) {
    for (int i = 0; i <= kOrder; ++i)
      for (int v = 0; v < kPoints; ++v)
        delays_.set(i, v, turned_by<T>(-2 * kPi * Between<T>::shift(v) * i));
  }

  // The tones of `h` are `stride` numbers apart.
  OUT_OF_LINE void write(const State<T>& state, const ForecastAsked<T>& asked,
                         const ForecastResults<T>& out, Complex<T>* h, int64_t stride) {
    const int period = *state.schedule_period;
    const T time = *asked.time, hold = *asked.hold;
    read_rows(state.claims_stated.values, forecast_), energy(forecast_, power_);
    for (int f = 0; f < F; ++f)
      served_[f] = state.twice[f] && state.backtest_by_tone[F + f] > 0 && *state.track_length > 0 &&
                   *asked.valid && *state.track_missing <= kMostMissing && !*state.track_surprised;
    const T power = mean_over(served_, power_);
    const int live = live_antennas(state);
    const T luck = 1 + kLuckySamples / (max(*state.backtest_weight, T(1)) * F),
            least = min(power, *state.backtest_means_power),
            along = max(*state.backtest_means_along,
                        kLeastAlong * error_energy_of(state) / std::max(live, 1));
    const bool strong = *state.noise > 0 && least > kStrong * live * *state.noise,
               beats_chance = least > kOverChance * luck * along;
    if (!(strong || beats_chance) || *state.noise < 0) served_.fill(0);
    floor_ = ratio(error_energy_of(state), power), has_spectrum_ = false;
    rotation_ =
        std::atan2(phasor(*state.alignment_rotation).im, phasor(*state.alignment_rotation).re) /
        T(2 * kPi);

    at_time(state, time + hold / 2, asked.antennas, period);
    const T held = hold > 0 ? kHeldShare * spectrum(state).change(hold / 2 / period) : 0;
    int oldest = 0;
    for (int f = 0; f < F; ++f)
      error_.missed[f] += held,
          oldest = std::max(oldest, served_[f] > 0 ? state.timeline_ages[f] : 0);
    oldest += *std::max_element(state.schedule_lags.values, state.schedule_lags.values + N);
    const T progress = (oldest + time + hold / 2) / (period * reach(period, steps_)),
            growth = largest_where(served_, state.claims_growth.values, T(1));
    error_.find_sizes(state);
    *out.sharing = error_.sharing(state, F < 2 * kSamples ? 1 : fill_comb(state));
    error_.write(state, forecast_, growth, growth > 1 ? max(progress, T(1)) : progress,
                 asked.antennas, out);
    forecast_.scale_columns(served_);

    const T since = periods_since_gain(state) + time / period;
    *out.gain = min(Alignment<T>::expected_gain(state, since),
                    Alignment<T>::expected_gain(state, since + hold / period));
    write_as_given(F - lowest_tone(state), out, h, stride);
  }

 private:
  // Found only if a time between turns needs it.
  Between<T>& spectrum(const State<T>& state) {
    if (std::exchange(has_spectrum_, true)) return in_time_;
    taps_.read(state);
    taps_.doppler_powers(delays_, noise_in_tests(state) * count_of(served_) / state.profile.size,
                         in_time_.shares);
    in_time_.unwrap(rotation_, !Alignment<T>::is_unlocked(state), floor_);
    return in_time_;
  }

  // Row i of `by_turn_` weighs turn `steps_ - i`. Antennas of one lag share it.
  OUT_OF_LINE void at_time(const State<T>& state, T time, Part<bool> antennas, int period) {
    std::optional<std::pair<int, Weights<T>>> by_age[2 * kMostPeriod];
    int lag = -1, first = 0, last = 0;
    error_.missed.fill(0);
    for (int n = 0; n < N; ++n) {
      if (std::exchange(lag, state.schedule_lags[n]) != state.schedule_lags[n]) {
        const Complex<T> back = turned_by<T>(-2 * kPi * rotation_ * lag / period);
        erase(by_turn_), first = by_turn_.rows(), last = 0;
        for (int f = 0; f < F; ++f) {
          const int age = lag + state.timeline_ages[f];
          if (!by_age[age]) by_age[age] = weights_at(state, (age + time) / period);
          const auto& [top, found] = *by_age[age];
          error_.missed[f] = max(found.missed, error_.missed[f]);
          for (int m = 0; m <= kPast && served_[f] > 0; ++m) {
            if (!found.of[m].abs2()) continue;
            by_turn_.set(top + m, f, found.of[m] * back);
            first = std::min(first, top + m), last = std::max(last, top + m);
          }
        }
      }
      for (int c = 0; c < served_.width; ++c) {
        Complex<V> sum{};
        for (int64_t i = first; i <= last && antennas[n]; ++i) {
          const Complex<T>* turn = i < steps_ ? &state.timeline_future[(steps_ - 1 - i) * N * F]
                                              : &state.timeline_past[(i - steps_) * N * F];
          sum.add_product(by_turn_.wide(i, c), load_split(turn + int64_t{n} * F, c, F));
        }
        forecast_.set_wide(n, c, sum);
      }
    }
  }

  // And the row of `by_turn_` that has the first.
  std::pair<int, Weights<T>> weights_at(const State<T>& state, T position) {
    const int newest = clip(std::ceil(position), 1, steps_);
    position -= newest;
    return {steps_ - newest,
            (in_time_.is_on_a_sample(position) ? in_time_ : spectrum(state)).weights(position)};
  }

  // Returns its stride.
  OUT_OF_LINE int fill_comb(const State<T>& state) {
    const int first = std::max_element(served_.begin(), served_.end()) - served_.begin();
    int divisor = 0, stride = kWidest;
    for (int f = first; f < F && divisor != 1; ++f)
      divisor = served_[f] > 0 ? std::gcd(divisor, f - first) : divisor;
    while (divisor % stride) --stride;
    if (stride == 1 || !divisor) return stride;

    const int taps = state.fit_power.size, span = (kSamples - 1) * stride;
    in_frequency_.shares.fill(0);
    for (int t = 0; t < taps; ++t)
      in_frequency_
          .shares[(3 * kPoints / 2 * taps - t * stride % taps * kPoints) / taps % kPoints] +=
          max(state.fit_power[t] - state.fit_residual[t], T(0));
    in_frequency_.unwrap(0, false, floor_);
    for (int lowest = first, highest; lowest < F; lowest = highest + stride) {
      auto joins = [&](int f) {
        return f < F && served_[f] > 0 && state.timeline_ages[f] == state.timeline_ages[lowest];
      };
      for (highest = lowest; joins(highest) && joins(highest + stride);) highest += stride;
      for (int f = lowest / stride * stride;
           highest - lowest >= span && f < std::min((highest / stride + 1) * stride, F); ++f) {
        const int own = f / stride * stride + first % stride, below = own - (own > f) * stride;
        if (f != own)
          fill_tone(f, own, std::clamp(below + 2 * stride, lowest + span, highest), stride);
      }
    }
    return stride;
  }

  void fill_tone(int f, int own, int top, int stride) {
    const Weights<T> found = in_frequency_.weights(T(f - top) / stride);
    T magnified = 0;
    for (int m = 0; m < kSamples; ++m) {
      magnified += found.of[m].abs2();
      for (int n = 0; n < N; ++n)
        forecast_.set(n, f, forecast_(n, f) + found.of[m] * forecast_(n, top - m * stride));
    }
    magnified = max(magnified, T(1));
    served_[f] = 1, error_.sizes[f] = magnified * error_.sizes[own];
    error_.missed[f] = magnified * error_.missed[own] + kMargin * found.missed;
  }

  // `first` is the tone that was given first.
  void write_as_given(int first, const ForecastResults<T>& out, Complex<T>* h, int64_t stride) {
    std::rotate_copy(error_.sizes.begin(), error_.sizes.begin() + first, error_.sizes.end(),
                     out.sizes.values);
    for (int n = 0; n < N; ++n)
      for (T* row : {forecast_.re[n], forecast_.im[n]}) std::rotate(row, row + first, row + F);
    for (int c = 0; c < served_.width; ++c) {
      int n = 0;
      const int tone = c * kWidth<T>;
      from_lanes<V>([&] { return forecast_.wide(n++, c) * repeated(*out.gain); }, N,
                    std::min(kWidth<T>, F - tone), &h[tone * stride].re, stride);
    }
  }

  const int F, N, steps_;
  Taps<T> taps_;
  StatedError<T> error_;
  Array<T>& served_;
  Between<T> in_time_, in_frequency_;
  Matrix<T> forecast_, by_turn_, delays_;
  Array<T> power_;
  T floor_, rotation_;
  bool has_spectrum_;
};

}  // namespace offsetjax::forecasting
