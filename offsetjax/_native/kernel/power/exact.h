// The powers at which each user's true outage equals its target; mirrors power/exact.py. Only the
// kernel starts from the skewness and may skip the last evaluation, which mostly leaves it one.
#pragma once

#include "../outage/link.h"
#include "loading.h"

namespace offsetjax {

template <class V>
class ExactLoader {
  using T = Real<V>;
  using W = Wide<V>;
  CONSTANTS_OF(power, exact, double);
  static constexpr double kRootOfTwoPi = 2.5066282746310002;
  static constexpr int kTangentRounds = 2;

 public:
  ExactLoader(const Scene<V>& scene, Beams<V>& beams, Loader<V>& loader, Link<V>& link)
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
        score_slopes_(K),
        last_scores_(K),
        third_(K) {}

  // Moves `out.offset` until Q^-1 of each true outage is what it held at first.
  OUT_OF_LINE void load(Loading<V>& out, Mask<V> wanted, V most_power) {
    Mask<V> running = wanted, error_dominated{}, at_edge{};
    for (int k = 0; k < K; ++k)
      error_dominated =
          error_dominated |
          (scene_.on(k) & (beams_.leak(k, k) > T(kMostErrorRatio) * beams_.squares[k][k]));
    ask(out.offset);
    start(error_dominated);
    last_scores_.fill(all<V>(NAN));
    out.power.fill(all<V>(1));
    link_.start();
    Outcome<V> outcome;
    Progress progress;
    for (int round = 0; round < 40 && any(running); ++round) {
      trial_.offset = proposal_;
      const Mask<V> met =
          loader_.load_or_approach(trial_, running, most_power, round ? kWarm : kLinearised);
      at_edge = at_edge | !met;
      const Mask<V> evaluated = running & (at_edge | !needs_no_check(progress, out.power));
      if (any(evaluated)) progress = step(out, evaluated, at_edge, round < kTangentRounds);
      out.take(running, trial_);
      // If all fall short at the most power, helping one can only hurt another.
      outcome.fail(evaluated & !met & (error_dominated | !progress.some_enough), kInfeasible);
      running = evaluated & outcome.ok() & (progress.loose | !met);
    }
    outcome.fail(running, kNotConverged);
    out.outcome = outcome;
  }

  // Q^-1 of each true outage, exact near what `load` was asked for.
  const Array<V>& true_scores(const Array<V>& power, Mask<V> wanted) {
    link_.set_powers(power, wanted);
    for (int c = 0; c < scores_.width; ++c) {
      const Mask<W> judged = repeated(ones_where<V>(wanted)) * scene_.active.wide(c) > 0;
      const Tail<W> tail = link_.outage(c, scene_.target.wide(c), judged);
      const W score = scores_.wide(c) = rough_score(tail.probability) + bias_.wide(c);
      score_slopes_.wide(c) = tail.density * exp(score * score / 2) * T(kRootOfTwoPi);
    }
    return scores_;
  }

 private:
  // Of the last step, over all users.
  struct Progress {
    Mask<V> loose{};            // some score was outside its tolerance
    Mask<V> some_enough{};      // some score was at least what was asked
    V longest = infinity<V>();  // in the score; infinite unless all went along their tangents
    V bend{};  // about how fast a score's slope changes, from how far it is from a Gaussian's
  };

  // The bias takes a library call for each lane, and most batches ask the same throughout.
  void ask(const Array<V>& scores) {
    for (int k = 0; k < K; ++k) {
      if (any(scores[k] != asked_[k])) bias_[k] = score_bias(scores[k]);
      asked_[k] = scores[k];
    }
  }

  // Rough powers, and the offsets that a gamma variable of the same skewness would need, by Wilson
  // and Hilferty's cube.
  void start(Mask<V> error_dominated) {
    trial_.offset = asked_;
    const Mask<V> exists = loader_.guess(trial_);
    for (int k = 0; any(!exists) && k < K; ++k)
      trial_.power[k] = exists ? trial_.power[k] : scene_.noise[k] / beams_.mean[k][k];
    beams_.linearise(trial_.power, trial_.deviation, true, &third_);
    for (int k = 0; k < K; ++k) {
      const V per_deviation = 1 / trial_.deviation[k];
      const V skewness = third_[k] * per_deviation * per_deviation * per_deviation;
      const Mask<V> usable = is_random(k) & !error_dominated & (abs(skewness) < infinity<V>());
      const V lean = clip(-skewness, -0.5, 2) / 6, shifted = asked_[k] - lean, x = lean * shifted;
      proposal_[k] = usable ? max(shifted * (1 + x + x * x / 3), min(asked_[k], V{})) : asked_[k];
    }
  }

  Mask<V> is_random(int k) const {
    return trial_.deviation[k] > 16 * scene_.roundoff * beams_.signal(k, trial_.power);
  }

  // Noise only shifts a constraint, so the shape of its distribution follows from the shares of the
  // powers. While those stay, a short step along the score's tangent needs no check: on hard
  // draws it leaves the score within 0.003, where `OK` allows 0.01.
  Mask<V> needs_no_check(const Progress& step, const Array<V>& last_power) const {
    V least = infinity<V>(), most{}, depth{};
    for (int k = 0; k < K; ++k) {
      const V ratio = trial_.power[k] / last_power[k];
      least = scene_.on(k) ? min(ratio, least) : least,
      most = scene_.on(k) ? max(ratio, most) : most;
      depth = max(asked_[k], depth);
    }
    const V drift = (most / least - 1) * (1 + depth) / 4;
    return step.bend * max(drift, step.longest * step.longest) <= by_precision<V>(2e-3, 2e-8);
  }

  // The tangent leaves out how the users' powers move each other's shapes, which the secant sees.
  Progress step(const Loading<V>& last, Mask<V> running, Mask<V> at_edge, bool along_tangent) {
    true_scores(trial_.power, running);
    Progress progress;
    progress.longest = V{};
    for (int k = 0; k < K; ++k) {
      const Mask<V> random = is_random(k);
      const V spread = random ? trial_.deviation[k] : all<V>(1),
              tangent = score_slopes_[k] * spread;
      const Mask<V> by_tangent =
          (all<V>(along_tangent) > 0) & !at_edge & (tangent > T(0.25)) & (tangent < 4);
      const V score = scores_[k] - trial_.slack[k] / spread * (by_tangent ? tangent : all<V>(1)),
              missing = random ? asked_[k] - score : V{};
      const V secant = (score - last_scores_[k]) / (trial_.offset[k] - last.offset[k]);
      V slope = at_edge ? clip(secant, 0.4, 1e4) : clip(secant, 0.4, 4);
      slope = by_tangent ? tangent : (positive_and_finite(secant) ? slope : all<V>(1));
      proposal_[k] = random ? trial_.offset[k] + clip(missing / slope, -3, 3) : proposal_[k];
      last_scores_[k] = score;
      const V tolerance = by_precision<V>(1e-3, 1e-8) / (1 + asked_[k]) +
                          scene_.roundoff * (4 * beams_.signal(k, trial_.power) / spread + 16);
      const V length = (by_tangent & (abs(missing) < 1)) ? abs(missing) : infinity<V>();
      const V bend = (abs(tangent - 1) + T(0.1)) * (1 + asked_[k]);
      progress.longest = random ? max(length, progress.longest) : progress.longest;
      progress.bend = random ? max(bend, progress.bend) : progress.bend;
      progress.loose = progress.loose | !(abs(missing) <= tolerance);
      progress.some_enough = progress.some_enough | (random & !(missing > 0));
    }
    return progress;
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  Loader<V>& loader_;
  Link<V>& link_;
  const int K;
  Loading<V> trial_;
  Array<V> asked_, bias_, proposal_, scores_, score_slopes_, last_scores_, third_;
};

}  // namespace offsetjax
