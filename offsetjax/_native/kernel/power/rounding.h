// What keeps `OK` a promise; mirrors power/rounding.py, which explains the bounds.
#pragma once

#include "loading.h"

namespace offsetjax {

CONSTANTS_OF(power, rounding, double);

// Bounds on the rounding in a constraint's moments.
template <class V>
struct RoundingBound {
  V mean, deviation;
};

template <class V>
class Rounding {
  using T = Real<V>;
  using W = Wide<V>;

 public:
  Rounding(const Scene<V>& scene, const Beams<V>& beams)
      : shortfall(scene.users),
        scene_(scene),
        beams_(beams),
        K(scene.users),
        least_in_gain_((kLeastGainRounding + std::sqrt(double(K))) * kEpsilon<V>),
        lengths_(K),
        weights_(K) {}

  // A bound on the relative error of any beam's squared length.
  V length_error() const {
    V worst{};
    for (int k = 0; k < K; ++k) {
      const V size = beams_.magnification[k];
      worst = scene_.on(k) ? max(size > 0 ? scene_.roundoff * size : infinity<V>(), worst) : worst;
    }
    return worst;
  }

  V spendable(V budget, bool limited) const {
    const V relative_error =
        T(kLengthSafety) * length_error() + scene_.roundoff * T(limited ? 3 : 1);
    return budget * (1 - min(relative_error + T(kBudgetRounding) * kEpsilon<V>, all<V>(0.5)));
  }

  Outcome<V> judge(const Directions<V>& directions) const {
    const Mask<V> unresolved =
        directions.outcome.is(kInaccurate) | !(length_error() < T(kMostLengthError));
    Mask<V> error_limited{}, one_swamped{};
    for (int k = 0; k < K; ++k) {
      const V needed = 2 * scene_.variance[k] * (scene_.offset[k] * scene_.offset[k] - 1);
      const V gain = max(directions.separation[k], V{}) + 16 * scene_.roundoff;
      const Mask<V> swamped = gain < scene_.variance[k] * (scene_.target[k] - 1);
      error_limited = error_limited | (gain < needed) | (swamped & one_swamped);
      one_swamped = one_swamped | swamped;
    }
    Outcome<V> outcome;
    outcome.fail(directions.outcome.is(kInfeasible), kInfeasible);
    outcome.fail(sizeof(T) == 8 ? unresolved : unresolved & error_limited, kInfeasible);
    outcome.fail(unresolved, kInaccurate);
    outcome.then(directions.outcome);
    return outcome;
  }

  void set_powers(const Array<V>& power) {
    for (int c = 0; c < lengths_.width; ++c) lengths_.wide(c) = sqrt(beams_.magnification.wide(c));
    for (int j = 0; j < K; ++j) weights_[j] = scene_.on(j) ? power[j] * lengths_[j] : V{};
    power_ = &power;
  }

  // For user k at those powers, in a unit of 1 / `per_unit`, which is also that of its deviation.
  [[gnu::always_inline]] RoundingBound<V> rounding_bound(int k, V spread, V per_unit) {
    const V least = all<V>(scene_.antennas <= kFewAntennas ? kLeastRounding * kEpsilon<V> : 0);
    const V roundoff = max(scene_.roundoff, least), per_target = 1 / scene_.target[k];
    V variance = scene_.variance[k];
    for (int j = 0; beams_.shaped && j < K; ++j) variance = max(beams_.leak(k, j), variance);
    const V full_weight = weights_[k];
    weights_[k] = full_weight * per_target;
    W sums[4];
    clear(sums);
    for (int c = 0; c < lengths_.width; ++c) {
      const W weight = weights_.wide(c);
      sums[0] += weight * beams_.amplitudes.wide(k)[c], sums[1] += weight,
          sums[2] += weight * lengths_.wide(c);
      if (beams_.shaped)
        sums[3] += weight * sqrt(beams_.leak_wide(k, c) +
                                 roundoff * variance * beams_.magnification.wide(c));
    }
    weights_[k] = full_weight;
    const V root = sqrt(variance), direct = summed<V>(sums[0]) * per_unit,
            diffuse = summed<V>(sums[1]) * per_unit * root;
    const V leaked = beams_.shaped ? summed<V>(sums[3]) * per_unit : diffuse;
    const V own = beams_.received(k, k) * (*power_)[k] * per_target * per_unit;
    const V square =
        2 * roundoff * ((root * direct) * (root * direct) + (root * leaked) * (root * leaked));
    const V of_gains = max(2 * roundoff * direct + T(kUnitRounding) * kEpsilon<V> * own,
                           2 * least_in_gain_ * direct);
    return {of_gains + roundoff * (roundoff + variance) * summed<V>(sums[2]) * per_unit,
            (square > 0 ? square / (spread + sqrt(spread * spread + square)) : V{}) +
                roundoff * T(1.4142136) * diffuse};
  }

  // How far each true slack may lie below -kDeviationShare * deviation.
  OUT_OF_LINE void find_shortfall(const Loading<V>& loading) {
    set_powers(loading.power);
    for (int k = 0; k < K; ++k) {
      const V spread = loading.deviation[k];
      const RoundingBound<V> most = rounding_bound(k, spread, all<V>(1));
      const V lack = most.mean + abs(loading.offset[k]) * most.deviation - loading.slack[k];
      shortfall[k] = scene_.on(k) ? lack - T(kDeviationShare) * spread : V{};
    }
  }

  // The share of extra power that covers rounding. Returns whether the design is then sound.
  Mask<V> margin(const Loading<V>& loading, bool strict, V& extra, double most = 4 * kMostMargin) {
    find_shortfall(loading);
    Mask<V> sound = in_range(loading);
    extra = V{};
    for (int k = 0; k < K; ++k) {
      const V share = shortfall[k] / scene_.noise[k];
      const V lack = strict ? share : share - allowance(loading, k) / scene_.noise[k];
      const V needed = lack / (1 - lack);
      sound = sound & (lack <= T(most / (1 + most)));
      extra = max(min(max(min(share, all<V>(kMostMargin)), needed), all<V>(most)), extra);
    }
    return sound;
  }

  // With no power to spare, lowers all offsets by what rounding costs. Returns the same.
  Mask<V> lower_offsets(Loading<V>& loading) {
    find_shortfall(loading);
    Mask<V> sound = in_range(loading);
    V most{};
    for (int k = 0; k < K; ++k) {
      const V lack = shortfall[k] - allowance(loading, k),
              lost = lack <= 0 ? V{} : lack / loading.deviation[k];
      const Mask<V> bearable = (lost >= 0) & (lost <= T(kMostLoss) * (1 + loading.offset[k]));
      sound = sound & bearable, most = bearable ? max(lost, most) : most;
    }
    for (V& offset : loading.offset) offset -= most;
    return sound;
  }

  Array<V> shortfall;

 private:
  V allowance(const Loading<V>& loading, int k) const {
    const V signal = beams_.squares[k][k] * loading.power[k] / scene_.target[k];
    return max(T(kSignalShare) * signal,
               T(kLoneSignalShare) * signal - T(kDeviationShare) * loading.deviation[k]);
  }

  // Whether the beams' lengths are known well, and their squares in the deviation did not vanish.
  Mask<V> in_range(const Loading<V>& loading) const {
    const V least = by_precision<V>(2.28e-13, 2.82e-103);  // the cube root of the least number
    Mask<V> fine = length_error() < T(2 * kMostMargin);
    for (int k = 0; k < K; ++k) fine = fine & (loading.power[k] > least * scene_.target[k]);
    return fine;
  }

  const Scene<V>& scene_;
  const Beams<V>& beams_;
  const int K;
  const T least_in_gain_;
  Array<V> lengths_, weights_;
  const Array<V>* power_ = nullptr;
};

}  // namespace offsetjax
