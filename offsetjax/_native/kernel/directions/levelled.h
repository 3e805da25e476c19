// Beams under limits on the antennas; mirrors directions/levelled.py.
#pragma once

#include "../power/antenna_limits.h"
#include "error_aware.h"

namespace offsetjax {

template <class V>
class Levelled {
  using T = Real<V>;
  CONSTANTS_OF(directions, levelled, T);

 public:
  Levelled(const Scene<V>& scene, Beams<V>& beams, Loader<V>& loader, Space<V>& space,
           Slope<V>& slope, AntennaLimits<V>& limits)
      : scene_(scene),
        beams_(beams),
        loader_(loader),
        space_(space),
        slope_(slope),
        limits_(limits),
        K(scene.users),
        loading_(K),
        raised_(K),
        trial_(space.N, K),
        step_(space.N, K) {}

  // Replaces `best` with the best directions seen, and leaves the loader within their limits.
  OUT_OF_LINE void point(const Aim<V>& aim, Mask<V> running, Matrix<V>& best) {
    V least_cost = infinity<V>();
    loader_.usage = &limits_.usage;
    limits_.prices.fill(all<V>(1));
    make_unit_columns(best);
    trial_ = best;
    for (int round = 1;; ++round) {
      set_beams(trial_);
      const V cost = load(aim, running);
      const Mask<V> better = running & (cost < least_cost);
      best.take(better, trial_), least_cost = better ? cost : least_cost;
      running = running & (cost < infinity<V>()) & !(limits_.reprice(loading_.power) < T(0.005));
      if (aim.stop_at_goal) running = running & !(cost < 0);
      if (round == kRounds || !any(running)) break;
      slope_.find(trial_, loading_, &limits_.prices);
      space_.factor(slope_.errors, &limits_.prices);
      space_.solve(slope_.channels, slope_.directions, step_);
      for (int n = 0; n < space_.N; ++n)
        for (int j = 0; j < K; ++j) trial_.set(n, j, trial_(n, j) - step_(n, j));
      make_unit_columns(trial_);
    }
    set_beams(best);
  }

 private:
  void set_beams(const Matrix<V>& directions) {
    space_.set_on_antennas(directions, beams_), limits_.set_beams(directions);
  }

  // Returns a cost: above 1 if offset 0 is out of reach, and below 0 at the goal.
  V load(const Aim<V>& aim, Mask<V> wanted) {
    const Mask<V> exists = loader_.zero_offset_power(loading_.power);
    const V needed = loader_.total(loading_.power) / aim.budget;
    const Mask<V> affordable = wanted & exists & (needed <= 1);
    const V enough = min(T(1.001) * scene_.largest_of(aim.goal) + T(0.001), all<V>(kOffsetCeiling));
    loading_.offset.fill(V{});
    raised_ = loading_;
    const V level = loader_.raise(raised_, aim.budget, enough, affordable);
    const Mask<V> falls_short = affordable & raised_.outcome.ok() & (level < enough);
    loading_.take(falls_short, raised_);
    const V cost =
        falls_short ? 1 / (1 + abs(level)) : needed - ones_where<V>(affordable & (level >= enough));
    return exists ? cost : infinity<V>();
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  Loader<V>& loader_;
  Space<V>& space_;
  Slope<V>& slope_;
  AntennaLimits<V>& limits_;
  const int K;
  Loading<V> loading_, raised_;
  Matrix<V> trial_, step_;
};

}  // namespace offsetjax
