// Beams that also steer around each user's error; mirrors directions/error_aware.py.
#pragma once

#include "regularized.h"
#include "slope.h"

namespace offsetjax {

template <class V>
class ErrorAware {
  using T = Real<V>;
  CONSTANTS_OF(directions, error_aware, T);

 public:
  ErrorAware(const Scene<V>& scene, Beams<V>& beams, Loader<V>& loader, Space<V>& space,
             Slope<V>& slope)
      : scene_(scene),
        beams_(beams),
        loader_(loader),
        space_(space),
        slope_(slope),
        K(scene.users),
        whitened_(scene),
        found_(K),
        regularized_(whitened_, found_),
        errors_(K),
        held_(K),
        scale_(K),
        multipliers_(K),
        least_(K),
        nearest_(K),
        trial_(space.N, K),
        step_(space.N, K),
        best_step_(space.N, K) {}

  // `plain` is `constant_offset` for this scene.
  OUT_OF_LINE void point(const Directions<V>& plain, const Aim<V>& aim, Mask<V> wanted,
                         Matrix<V>& best) {
    scale_.fill(all<V>(1));
    set_multipliers(plain, wanted);
    held_.fill(all<V>(-1));
    V perfect{};
    for (int k = 0; k < K; ++k) perfect += multipliers_[k] * scene_.noise[k];
    for (int round = 0; round < kStartRounds; ++round) {
      for (int k = 0; k < K; ++k)
        errors_[k] =
            multipliers_[k] * (1 + (aim.has_budget ? min(aim.goal[k], all<V>(3)) : aim.goal[k]));
      if (!refactor(errors_, wanted) && round) break;
      space_.whiten(whitened_, scale_);
      found_.outcome = {};
      regularized_.constant_offset();
      set_multipliers(found_, wanted);
    }
    space_.point(found_.coefficients, scale_, trial_);
    descend(aim.goal, aim.has_budget ? min(aim.budget, 1e4f * perfect) : 1e2f * perfect, wanted,
            best);
  }

 private:
  void set_multipliers(const Directions<V>& directions, Mask<V> wanted) {
    for (int k = 0; k < K; ++k) {
      const V multiplier = scene_.target[k] / directions.separation[k] * scale_[k] * scale_[k];
      multipliers_[k] = (wanted & scene_.on(k) & directions.outcome.ok()) ? multiplier : V{};
    }
  }

  // A factorisation serves as long as its weights are near those wanted. Returns whether one is
  // new.
  bool refactor(const Array<V>& errors, Mask<V> wanted) {
    Mask<V> far{};
    for (int k = 0; k < K; ++k)
      far = far | !((errors[k] <= kNear * held_[k]) & (held_[k] <= kNear * errors[k]));
    if (!any(far & wanted)) return false;
    held_.take(far & wanted, errors);
    space_.factor(held_);
    return true;
  }

  // Preconditioned steps with momentum. One that raises the cost is undone and halved.
  void descend(const Array<V>& goal, V most_power, Mask<V> running, Matrix<V>& best) {
    V rate = all<V>(1), least_cost = infinity<V>();
    Mask<V> best_met{}, stale{};
    best = trial_;
    for (int round = 0; round < kRounds; ++round) {
      space_.set_on_antennas(trial_, beams_, round == 0);
      const Mask<V> met = load_or_spend(goal, most_power, running);
      const V spent = loader_.total(least_.power);
      const V cost = met ? spent : scene_.total_of(scene_.offset) - scene_.total_of(least_.offset);
      const Mask<V> better =
          running & ((met & !best_met) | ((met == best_met) & (cost <= least_cost)));
      least_cost = better ? cost : least_cost, best_met = (better & met) | ((!better) & best_met);
      rate = better ? min(T(1.2) * rate, all<V>(1)) : rate / 2;
      stale = round ? running & !better : running;
      if (any(better) && round + 1 < kRounds)
        running = running & !(better & settles(better, met, spent));
      // A lane that has ended stays at its best, so that the last beams found are often final.
      for (int n = 0; n < space_.N; ++n) {
        for (int j = 0; j < K; ++j) {
          const Complex<V> before = best(n, j), now = trial_(n, j).where(better, before);
          best.set(n, j, now);
          trial_.set(n, j, now + (now - before) * all<V>(0.5) - best_step_(n, j) * rate);
        }
      }
      if (!any(running)) break;
      make_unit_columns(trial_);
      trial_.take(!running, best);
    }
    if (any(stale)) space_.set_on_antennas(best, beams_);
  }

  // Finds the step from a better point. Returns where it promises too little to be taken.
  Mask<V> settles(Mask<V> better, Mask<V> met, V spent) {
    slope_.find(trial_, least_);
    const V tolerance = T(1e-3) * (met ? spent : slope_.per_offset);
    refactor(slope_.errors, better);
    // The metric is at least its floor, which often shows that without a solve.
    const Mask<V> surely = !(promised(slope_.directions) > tolerance * space_.floor);
    if (!any(better & !surely)) return surely;
    space_.solve(slope_.channels, slope_.directions, step_);
    best_step_.take(better, step_);
    return surely | !(promised(step_) > tolerance);
  }

  V promised(const Matrix<V>& step) const {
    V total{};
    for (int j = 0; j < K; ++j) {
      V sum{};
      for (int n = 0; n < space_.N; ++n) sum += slope_.directions(n, j).dot(step(n, j));
      total += least_.power[j] * sum;
    }
    return total;
  }

  // If the goal takes more than `most_power`, all of that is spent on a common change of offset.
  Mask<V> load_or_spend(const Array<V>& goal, V most_power, Mask<V> wanted) {
    least_.offset = goal;
    loader_.load(least_, wanted);
    const Mask<V> met = wanted & least_.outcome.ok() & (loader_.total(least_.power) <= most_power);
    if (!any(wanted & !met)) return met;
    nearest_.offset = scene_.offset;
    for (int k = 0; k < K; ++k) nearest_.power[k] = scene_.noise[k] * scene_.target[k];
    loader_.raise(nearest_, most_power, infinity<V>(), wanted & !met);
    least_.take(!met, nearest_);
    return met;
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  Loader<V>& loader_;
  Space<V>& space_;
  Slope<V>& slope_;
  const int K;
  Scene<V> whitened_;
  Directions<V> found_;
  Regularized<V> regularized_;
  Array<V> errors_, held_;
  Array<V> scale_, multipliers_;
  Loading<V> least_, nearest_;
  Matrix<V> trial_, step_, best_step_;
};

}  // namespace offsetjax
