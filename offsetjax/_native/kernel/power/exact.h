// The powers at which each user's true outage equals its target; mirrors power/exact.py.
#pragma once

#include "../outage/link.h"
#include "loading.h"

namespace offsetjax {

template <class V>
class ExactLoader {
  using T = Real<V>;
  static constexpr double kMostErrorRatio = 10;

 public:
  ExactLoader(const Scene<V>& scene, const Beams<V>& beams, Loader<V>& loader, Link<V>& link)
      : scene_(scene),
        beams_(beams),
        loader_(loader),
        link_(link),
        K(scene.users),
        trial_(K),
        asked_(K),
        bias_(K),
        proposal_(K),
        scores_(K),
        last_scores_(K) {}

  // Moves `out.offset` until Q^-1 of each true outage is what it held at first.
  [[gnu::noinline]] void load(Loading<V>& out, Mask<V> wanted, V most_power) {
    proposal_ = asked_ = out.offset;
    for (int k = 0; k < K; ++k) {
      bias_[k] = asked_[k] - rough_score(gaussian_tail(asked_[k]));
      trial_.power[k] = scene_.noise[k] / beams_.mean[k][k];
    }
    last_scores_.fill(all<V>(NAN));
    out.power.fill(all<V>(1));
    link_.start();
    Outcome<V> outcome;
    Mask<V> running = wanted, error_dominated{}, at_edge{};
    for (int k = 0; k < K; ++k)
      error_dominated =
          error_dominated |
          (scene_.on(k) & (beams_.leak(k, k) > T(kMostErrorRatio) * beams_.heard[k][k]));
    for (int round = 0; round < 40 && any(running); ++round) {
      trial_.offset = proposal_;
      const Mask<V> met = loader_.load_or_approach(trial_, running, most_power);
      Mask<V> loose{}, some_enough{};
      at_edge = at_edge | !met;
      step(out, running, at_edge, loose, some_enough);
      out.take(running, trial_);
      // If all fall short at the most power, helping one can only hurt another.
      outcome.fail(running & !met & (error_dominated | !some_enough), kInfeasible);
      running = running & outcome.ok() & (loose | !met);
    }
    outcome.fail(running, kNotConverged);
    out.outcome = outcome;
  }

  // Q^-1 of each true outage, exact near what `load` was asked for.
  const Array<V>& true_scores(const Array<V>& power, Mask<V> wanted) {
    link_.set_powers(power, wanted);
    for (int k = 0; k < K; ++k) {
      link_.listen(k);
      scores_[k] = rough_score(link_.outage(scene_.target[k], wanted & scene_.on(k))) + bias_[k];
    }
    return scores_;
  }

 private:
  void step(const Loading<V>& last, Mask<V> running, Mask<V> at_edge, Mask<V>& loose,
            Mask<V>& some_enough) {
    true_scores(trial_.power, running);
    for (int k = 0; k < K; ++k) {
      const V signal = beams_.signal(k, trial_.power);
      const Mask<V> random = trial_.deviation[k] > 16 * scene_.roundoff * signal;
      const V spread = random ? trial_.deviation[k] : all<V>(1);
      const V score = scores_[k] - trial_.slack[k] / spread,
              missing = random ? asked_[k] - score : V{};
      const V secant = (score - last_scores_[k]) / (trial_.offset[k] - last.offset[k]);
      const V slope = positive_and_finite(secant)
                          ? (at_edge ? clip(secant, 0.4, 1e4) : clip(secant, 0.4, 4))
                          : all<V>(1);
      proposal_[k] = random ? trial_.offset[k] + clip(missing / slope, -3, 3) : proposal_[k];
      last_scores_[k] = score;
      const V tolerance = by_precision<V>(1e-3, 1e-8) / (1 + asked_[k]) +
                          scene_.roundoff * (4 * signal / spread + 16);
      loose = loose | !(abs(missing) <= tolerance);
      some_enough = some_enough | (random & !(missing > 0));
    }
  }

  const Scene<V>& scene_;
  const Beams<V>& beams_;
  Loader<V>& loader_;
  Link<V>& link_;
  const int K;
  Loading<V> trial_;
  Array<V> asked_, bias_, proposal_, scores_, last_scores_;
};

}  // namespace offsetjax
