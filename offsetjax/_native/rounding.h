// What keeps `OK` a promise; mirrors power/rounding.py, which explains the bounds.
#pragma once

#include "loading.h"

namespace offsetjax {

constexpr double kDeviationShare = 0.005, kSignalShare = 5e-5, kMostMargin = 1.0 / 256;
constexpr double kMostLengthError = 0.03;

template <class V>
Mask<V> length_known(Scene<V>& scene, Loading<V>& loading, int k, double within) {
  const V magnification = loading.magnification[k];
  return (magnification > 0) & (scene.roundoff * magnification < all<V>(within));
}

template <class V>
void judge_directions(Scene<V>& scene, Directions<V>& directions, Loading<V>& loading,
                      Outcome<V>& outcome) {
  const V status = directions.outcome.status;
  Mask<V> unresolved = status == all<V>(kInaccurate), drowned{}, one_swamped{};
  for (int k = 0; k < scene.users; ++k) {
    unresolved = unresolved | !length_known(scene, loading, k, kMostLengthError);
    const V needed = 2 * scene.variance[k] * (scene.offset[k] * scene.offset[k] - 1);
    const V gain = max(directions.separation[k], V{}) + 16 * scene.roundoff;
    const Mask<V> swamped = gain < scene.variance[k] * (scene.target[k] - 1);
    drowned = drowned | (gain < needed) | (swamped & one_swamped);
    one_swamped = one_swamped | swamped;
  }
  outcome.fail(status == all<V>(kInfeasible), kInfeasible);
  outcome.fail(sizeof(Real<V>) == 8 ? unresolved : unresolved & drowned, kInfeasible);
  outcome.fail(unresolved, kInaccurate);
  outcome.fail(status == all<V>(kNotConverged), kNotConverged);
}

// Raises the powers to cover rounding. `lengths` and `shortfall` are scratch space.
template <class V>
void add_margin(Scene<V>& scene, Loading<V>& loading, std::vector<V>& lengths,
                std::vector<V>& shortfall, Outcome<V>& outcome) {
  const int K = scene.users;
  const V roundoff = scene.roundoff;
  V extra{};
  for (int j = 0; j < K; ++j) lengths[j] = sqrt(loading.magnification[j]);
  for (int k = 0; k < K; ++k) {
    V direct{}, diffuse{}, second{};
    for (int j = 0; j < K; ++j) {
      const V weight = abs(scene.sign(k, j)) * loading.power[j] * lengths[j];
      direct += weight * sqrt(loading.gains(k, j).abs2());
      diffuse += weight;
      second += weight * lengths[j];
    }
    const V variance = scene.variance[k], spread = loading.deviation[k];
    const V mean_error = roundoff * (2 * direct + (roundoff + variance) * second);
    const V square = 2 * roundoff * variance * (direct * direct + variance * diffuse * diffuse);
    const V spread_error = (square > 0 ? square / (spread + sqrt(spread * spread + square)) : V{}) +
                           roundoff * sqrt(2 * variance) * diffuse;
    const V lack = mean_error + scene.offset[k] * spread_error - loading.slack[k];
    shortfall[k] = scene.active[k] > 0 ? lack - all<V>(kDeviationShare) * spread : V{};
    extra = max(shortfall[k] / scene.noise[k], extra);
  }
  extra = min(extra, all<V>(kMostMargin));
  const V least_power = all<V>(std::cbrt(std::numeric_limits<Real<V>>::min()));
  for (int k = 0; k < K; ++k) {
    const V own = loading.power[k] / scene.target[k];
    const V cover = all<V>(1.001) * extra * scene.noise[k] +
                    all<V>(kSignalShare) * loading.gains(k, k).abs2() * own;
    const Mask<V> in_range = length_known(scene, loading, k, 2 * kMostMargin) & (own > least_power);
    outcome.fail(scene.occupied & !((shortfall[k] <= cover) & in_range), kInaccurate);
    loading.power[k] *= 1 + extra;
  }
}

}  // namespace offsetjax
