// What keeps `OK` a promise; mirrors power/rounding.py, which explains the bounds.
#pragma once

#include "loading.h"

namespace offsetjax {

constexpr double kDeviationShare = 0.005, kSignalShare = 5e-5, kMostMargin = 1.0 / 256;
constexpr double kMostLengthError = 0.03;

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
        lengths_(K),
        weights_(K) {}

  // A bound on the relative error of any beam's squared length.
  V length_error() const {
    V worst{};
    for (int k = 0; k < K; ++k) {
      const V size = beams_.magnification[k];
      worst = max(size > 0 ? scene_.roundoff * size : infinity<V>(), worst);
    }
    return worst;
  }

  V spendable(V budget, bool limited) const {
    return budget * (1 - min(length_error() + scene_.roundoff * T(limited ? 3 : 1), all<V>(0.5)));
  }

  Outcome<V> judge(const Directions<V>& directions) const {
    const Mask<V> unresolved =
        directions.outcome.is(kInaccurate) | !(length_error() < T(kMostLengthError));
    Mask<V> drowned{}, one_swamped{};
    for (int k = 0; k < K; ++k) {
      const V needed = 2 * scene_.variance[k] * (scene_.offset[k] * scene_.offset[k] - 1);
      const V gain = max(directions.separation[k], V{}) + 16 * scene_.roundoff;
      const Mask<V> swamped = gain < scene_.variance[k] * (scene_.target[k] - 1);
      drowned = drowned | (gain < needed) | (swamped & one_swamped);
      one_swamped = one_swamped | swamped;
    }
    Outcome<V> outcome;
    outcome.fail(directions.outcome.is(kInfeasible), kInfeasible);
    outcome.fail(sizeof(T) == 8 ? unresolved : unresolved & drowned, kInfeasible);
    outcome.fail(unresolved, kInaccurate);
    outcome.then(directions.outcome);
    return outcome;
  }

  // How far each true slack may lie below -kDeviationShare * deviation.
  [[gnu::noinline]] void find_shortfall(const Loading<V>& loading) {
    const V roundoff = scene_.roundoff;
    for (int c = 0; c < lengths_.width; ++c) lengths_.wide(c) = sqrt(beams_.magnification.wide(c));
    for (int j = 0; j < K; ++j) weights_[j] = scene_.on(j) ? loading.power[j] * lengths_[j] : V{};
    for (int k = 0; k < K; ++k) {
      V variance = scene_.variance[k];
      for (int j = 0; beams_.shaped && j < K; ++j) variance = max(beams_.leak(k, j), variance);
      const V full_weight = weights_[k];
      weights_[k] = full_weight / scene_.target[k];
      W sums[4];
      clear(sums);
      for (int c = 0; c < lengths_.width; ++c) {
        const W weight = weights_.wide(c);
        sums[0] += weight * sqrt(beams_.heard.wide(k)[c]), sums[1] += weight,
            sums[2] += weight * lengths_.wide(c);
        if (beams_.shaped)
          sums[3] += weight * sqrt(beams_.leak_wide(k, c) +
                                   roundoff * variance * beams_.magnification.wide(c));
      }
      weights_[k] = full_weight;
      const V direct = summed<V>(sums[0]), diffuse = summed<V>(sums[1]), root = sqrt(variance);
      const V leaked = beams_.shaped ? summed<V>(sums[3]) : diffuse * root,
              spread = loading.deviation[k];
      const V mean_error = roundoff * (2 * direct + (roundoff + variance) * summed<V>(sums[2]));
      const V square = 2 * roundoff * variance * (direct * direct + leaked * leaked);
      const V spread_error =
          (square > 0 ? square / (spread + sqrt(spread * spread + square)) : V{}) +
          roundoff * T(1.4142136) * root * diffuse;
      const V lack = mean_error + loading.offset[k] * spread_error - loading.slack[k];
      shortfall[k] = scene_.on(k) ? lack - T(kDeviationShare) * spread : V{};
    }
  }

  // The share of extra power that covers rounding. Returns whether the design is then sound.
  Mask<V> margin(const Loading<V>& loading, bool strict, V& extra) {
    find_shortfall(loading);
    extra = V{};
    for (int k = 0; k < K; ++k) extra = max(shortfall[k] / scene_.noise[k], extra);
    extra = min(extra, all<V>(kMostMargin));
    Mask<V> sound = in_range(loading);
    for (int k = 0; k < K; ++k)
      sound = sound & (shortfall[k] <=
                       T(1.001) * extra * scene_.noise[k] + (strict ? V{} : allowance(loading, k)));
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
      const Mask<V> bearable = lost <= T(kMostMargin) * (1 + loading.offset[k]);
      sound = sound & bearable, most = bearable ? max(lost, most) : most;
    }
    for (V& offset : loading.offset) offset -= most;
    return sound;
  }

  Array<V> shortfall;

 private:
  V allowance(const Loading<V>& loading, int k) const {
    return T(kSignalShare) * beams_.heard[k][k] * loading.power[k] / scene_.target[k];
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
  Array<V> lengths_, weights_;
};

}  // namespace offsetjax
