// Testing each forecast against the sounding that it was made for; mirrors forecasting/backtest.py.
#pragma once

#include "directions.h"
#include "schedule.h"

namespace offsetjax::forecasting {

// In one direction. All that the basis leaves out have the last.
template <class T>
T variance_in(const State<T>& state, int direction) {
  const int count = state.backtest_means_variances.size - 1;
  return state.backtest_means_variances[direction] /
         (direction < count ? 1 : std::max(live_antennas(state) - count, 1));
}

template <class T>
class Backtest {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, backtest, T);

 public:
  explicit Backtest(const Sizes& sizes)
      : estimate(sizes.antennas, sizes.tones),
        F(sizes.tones),
        N(sizes.antennas),
        L(sizes.directions),
        directions_(sizes),
        stated_(N, F),
        held_(N, F),
        change_(N, F),
        outcome_(N, F),
        missed_(L, F),
        forecast_(L, F),
        arrived_(L, F),
        overlaps_(F),
        phases_(F),
        testable_(F),
        power_(F),
        errors_(F),
        values_(F),
        earlier_(L),
        cross_power_(L + 1),
        forecast_power_(L + 1),
        variances_(L + 1) {}

  // Tests the claim at place `due` of the queue, on the `used` tones, and finds the `estimate`
  // there. If this is the `first` sounding, starts anew.
  void observe(const State<T>& old, const State<T>& now, int64_t due, const Matrix<T>& sounding,
               const Array<T>& used, T gain, bool trusted, bool first) {
    assign(estimate, [&](int n, int c) { return sounding.wide(n, c); });
    for (auto sums :
         {&State<T>::backtest_weight, &State<T>::backtest_means_blend,
          &State<T>::backtest_means_gains, &State<T>::backtest_means_variances,
          &State<T>::backtest_means_along, &State<T>::backtest_means_shortfall,
          &State<T>::backtest_means_power, &State<T>::backtest_by_tone, &State<T>::backtest_ratios})
      first ? (now.*sums).fill(0) : (now.*sums).copy(old.*sums);
    *now.backtest_done = first ? 0 : *old.backtest_done;
    first ? directions_.start() : read_rows(old.backtest_basis.values, directions_.basis);
    if (!first && count_of(used) > 0) {
      read_rows(&old.claims_stated[due * N * F], stated_), energy(stated_, power_);
      for (int f = 0; f < F; ++f) testable_[f] = used[f] * (power_[f] > 0);
      read_rows(&old.claims_held[due * N * F], held_),
          read_rows(&old.claims_change[due * N * F], change_);
      const T growth = min(std::sqrt(largest_where(testable_, &old.claims_growth[due * F], T(1))),
                           kMostGapDiscount),
              shortfall = 1 - gain / largest_where(testable_, &old.claims_gain[due * F], gain);
      if (count_of(testable_) > 0)
        learn(now, sounding, growth, clip(shortfall, 0, kMostShortfall), trusted, *old.noise);
    }
    write_rows(directions_.basis, now.backtest_basis.values);
  }

  // After `observe`: what the user is given for the filters' forecast.
  OUT_OF_LINE const Matrix<T>& stated(const State<T>& now, const Matrix<T>& filtered,
                                      const Matrix<T>& last) {
    overlap(last, filtered, overlaps_);
    assign(overlaps_, [&](int, int c) { return phasor(overlaps_.wide(0, c)); });
    assign(held_, [&](int n, int c) { return last.wide(n, c) * overlaps_.wide(0, c); });
    assign(change_, [&](int n, int c) { return filtered.wide(n, c) - held_.wide(n, c); });
    set_blended(now, stated_);
    directions_.components(stated_, forecast_);
    scale_by_direction(stated_, forecast_, [&](int l) { return gain(now, l); }, stated_);
    return stated_;
  }

  // After `stated`: makes that the newest claim, and spoils it.
  void claim(const State<T>& now, T growth, T gain) {
    for (int f = 0; f < F; ++f) values_[f] = now.sounded[f];
    stated_.scale_columns(values_), write_rows(stated_, now.claims_stated.values);
    write_rows(held_, now.claims_held.values), write_rows(change_, now.claims_change.values);
    std::fill_n(now.claims_growth.values, F, growth), std::fill_n(now.claims_gain.values, F, gain);
  }

  Matrix<T> estimate;  // the sounding, with less noise

 private:
  // `components` are those of `x`, which `out` may be. The last factor is for all other directions.
  template <class Factor>
  void scale_by_direction(const Matrix<T>& x, const Matrix<T>& components, Factor factor,
                          Matrix<T>& out) {
    const V rest = repeated(factor(L));
    for (int l = 0; l < L; ++l) earlier_[l] = factor(l);
    assign(arrived_, [&](int l, int c) { return components.wide(l, c) * (earlier_[l] - rest); });
    multiply(outcome_, directions_.basis, arrived_);
    assign(out, [&](int n, int c) { return x.wide(n, c) * rest + outcome_.wide(n, c); });
  }

  // The residuals are in the forecast's phase, from which `phases_` turns them back.
  void remove_noise(const State<T>& state, const Matrix<T>& residuals, T noise) {
    if (!(noise > 0)) noise = variance_in(state, L);
    auto share = [&](int l) { return min(ratio(noise, variance_in(state, l)), T(1)); };
    scale_by_direction(residuals, missed_, share, change_);
    assign(estimate, [&](int n, int c) {
      return estimate.wide(n, c) - change_.wide(n, c) * phases_.wide(0, c).conj();
    });
  }

  void set_blended(const State<T>& state, Matrix<T>& out) const {
    const Part<T> sums = state.backtest_means_blend;
    const V blend = repeated(clip(ratio(sums[0], sums[1]), 0, 1));
    assign(out, [&](int n, int c) { return held_.wide(n, c) + change_.wide(n, c) * blend; });
  }

  T gain(const State<T>& state, int l) const {
    const T cross_power = state.backtest_means_gains[l],
            forecast_power = state.backtest_means_gains[L + 1 + l],
            prior = ratio(kGainPrior * forecast_power, *state.backtest_weight * F);
    return clip(ratio(cross_power + prior, forecast_power + prior, T(1)), 0, 1);
  }

  T mean_agreement(const Matrix<T>& left, const Matrix<T>& right) {
    return agreement(left, right, values_), mean_over(testable_, values_);
  }

  // The last entry is what the directions leave of the `whole`.
  void by_direction(const Matrix<T>& left, const Matrix<T>& right, T whole, Array<T>& out) const {
    for (int l = 0; l < L; ++l)
      whole -= out[l] =
          mean_over(testable_, [&](int c) { return left.wide(l, c).dot(right.wide(l, c)); });
    out[L] = whole;
  }

  OUT_OF_LINE void learn(const State<T>& now, const Matrix<T>& sounding, T growth, T shortfall,
                         bool trusted, T noise) {
    overlap(sounding, stated_, phases_);
    assign(phases_, [&](int, int c) { return phasor(phases_.wide(0, c)); });
    assign(outcome_, [&](int n, int c) { return sounding.wide(n, c) * phases_.wide(0, c); });
    for (int c = 0; c < values_.width; ++c) {
      V along{}, cross_power{}, change_power{}, held{};
      for (int n = 0; n < N; ++n) {
        const Complex<V> residual = outcome_.wide(n, c) - stated_.wide(n, c),
                         moved = outcome_.wide(n, c) - held_.wide(n, c);
        along += stated_.wide(n, c).dot(residual), cross_power += change_.wide(n, c).dot(moved);
        change_power += change_.wide(n, c).abs2() + kBlendRidge * moved.abs2(),
            held += moved.abs2();
        stated_.set_wide(n, c, residual * testable_.wide(c));
      }
      values_.wide(c) = ratio(along * along, power_.wide(c));
      errors_.wide(c) = held;
      overlaps_.set_wide(0, c, {cross_power, change_power});
    }
    const T held = mean_over(testable_, errors_), along = mean_over(testable_, values_) / growth,
            blend[] = {mean_over(testable_, [&](int c) { return overlaps_.wide(0, c).re; }),
                       mean_over(testable_, [&](int c) { return overlaps_.wide(0, c).im; })};

    const Matrix<T>& residuals = stated_;
    directions_.components(residuals, missed_), energy(residuals, errors_);
    by_direction(missed_, missed_, mean_over(testable_, errors_), variances_);
    T found = 0, usual = 0;
    for (int l = 0; l <= L; ++l) {
      found += variances_[l] = max(variances_[l], T(0)) / growth;
      usual += now.backtest_means_variances[l];
    }
    const T over_usual = ratio(found, usual, T(1));
    const bool settled = *now.backtest_done >= kWarmUp;
    if (settled)
      make_room(now.backtest_ratios, now.backtest_ratios), *now.backtest_ratios = over_usual;
    if (!trusted) return;

    Matrix<T>& blended = held_;
    set_blended(now, blended);
    directions_.components(blended, forecast_), directions_.components(outcome_, arrived_);
    by_direction(forecast_, arrived_, mean_agreement(blended, outcome_), cross_power_);
    by_direction(forecast_, forecast_, mean_agreement(blended, blended), forecast_power_);
    remove_noise(now, residuals, noise);

    const T clipping = settled ? kMostRatio / max(over_usual, kMostRatio) : 1,
            forgetting = memory(*now.backtest_done), before = forgetting * *now.backtest_weight;
    auto renew = [&](T& mean, T value) { mean += (value - mean) / (before + 1); };
    const T credit = 1 / (min(found, held) + usual / (N * F) + kLeastError);
    for (int l = 0; l < L; ++l) earlier_[l] = before * now.backtest_means_variances[l];
    for (int l = 0; l <= L; ++l) {
      renew(now.backtest_means_gains[l], credit * cross_power_[l]);
      renew(now.backtest_means_gains[L + 1 + l], credit * forecast_power_[l]);
      renew(now.backtest_means_variances[l], clipping * variances_[l]);
    }
    renew(now.backtest_means_blend[0], credit * blend[0]),
        renew(now.backtest_means_blend[1], credit * blend[1]);
    renew(*now.backtest_means_along, clipping * along);
    renew(*now.backtest_means_power, mean_over(testable_, power_));
    renew(*now.backtest_means_shortfall, shortfall * shortfall);
    for (int f = 0; f < F; ++f) {
      if (!(testable_[f] > 0)) continue;
      T &error = now.backtest_by_tone[f], &weight = now.backtest_by_tone[F + f];
      error = forgetting * error + clipping * errors_[f] / growth, weight = forgetting * weight + 1;
    }
    directions_.follow(earlier_, residuals, missed_, clipping / growth / count_of(testable_));
    *now.backtest_weight = before + 1;
    *now.backtest_done = std::min(*now.backtest_done + 1, kMostCount);
  }

  T memory(int done) const {
    const T share = T(done) / (done + 1);
    return (1 - max(kUpdateRate * min(T(F) / 16, T(1)), kLeastUpdateRate)) * share * share;
  }

  const int F, N, L;
  ErrorDirections<T> directions_;
  Matrix<T> stated_, held_, change_, outcome_;
  Matrix<T> missed_, forecast_, arrived_;  // by direction
  Row<T> overlaps_, phases_;
  Array<T> testable_, power_, errors_, values_;
  Array<T> earlier_, cross_power_, forecast_power_, variances_;
};

}  // namespace offsetjax::forecasting
