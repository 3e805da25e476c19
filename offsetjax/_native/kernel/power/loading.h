// The least powers for given offsets, and the largest offsets for a budget; mirrors
// power/loading.py, power/budget.py and power/reach.py. A lane that has ended keeps its powers, and
// so all that follows.
#pragma once

#include "moments.h"

namespace offsetjax {

CONSTANTS_OF(power, budget, double);

template <class V>
struct Loading {
  explicit Loading(int users) : power(users), offset(users), deviation(users), slack(users) {}

  void take(Mask<V> where, const Loading& other) {
    if (!any(where)) return;
    power.take(where, other.power), offset.take(where, other.offset);
    deviation.take(where, other.deviation), slack.take(where, other.slack);
    outcome.status = where ? other.outcome.status : outcome.status;
  }

  Array<V> power, offset, deviation, slack;
  Outcome<V> outcome;
};

// The offsets beyond which power is saved, and the budget if there is one.
template <class V>
struct Aim {
  const Array<V>& goal;
  bool has_budget = false;
  V budget{};
  bool stop_at_goal = true;  // whether to stop repricing antennas once the goal can be met
};

// What a loading has to start from: nothing, powers, or also their deviations and `Beams::slopes`.
enum Start { kCold, kWarm, kLinearised };

template <class V>
class Loader {
  using T = Real<V>;

 public:
  Loader(const Scene<V>& scene, Beams<V>& beams)
      : scene_(scene),
        beams_(beams),
        K(scene.users),
        matrix_(K),
        trial_(K),
        along_(K),
        base_(K),
        change_(K),
        nearest_(K) {}

  // How much of a budget the powers take: their sum, or more if an antenna fills up first.
  V total(const Array<V>& power) const {
    V most = scene_.total_of(power);
    for (int group = 0; usage && group < usage->rows; ++group)
      most = max(usage->row_times(group, power), most);
    return scene_.occupied ? most : all<V>(1);
  }

  // The same shares of the whole budget.
  void spend(Array<V>& power, V budget) const {
    const V scale = budget / total(power);
    for (int k = 0; k < K; ++k) power[k] = scene_.on(k) ? power[k] * scale : all<V>(1);
  }

  // The powers at offset zero. Returns whether they exist; if not, they are ones.
  Mask<V> zero_offset_power(Array<V>& power) {
    matrix_ = beams_.mean, power = scene_.noise;
    solve(matrix_, power);
    const Mask<V> exists = is_positive(power);
    for (V& entry : power) entry = exists ? entry : all<V>(1);
    return exists;
  }

  // Newton's step needs only the shares of the powers. Nearly right ones, for K^2 work, save a
  // step. Returns whether there are powers at offset zero, from which these are lifted.
  Mask<V> guess(Loading<V>& out) {
    const Mask<V> exists = zero_offset_power(out.power);
    beams_.linearise(out.power, out.deviation, false);
    for (int k = 0; k < K; ++k) {
      const V added = out.offset[k] * out.deviation[k] / beams_.mean[k][k];
      out.power[k] += min(max(added, V{}), 4 * out.power[k]);
    }
    return exists;
  }

  // Newton's method for `out.offset`.
  OUT_OF_LINE void load(Loading<V>& out, Mask<V> wanted, Start start = kCold) {
    out.outcome = {};
    if (start == kCold) out.outcome.fail(wanted & !guess(out), kInfeasible);
    Mask<V> running = wanted & out.outcome.ok();
    if (start == kLinearised)
      for (int k = 0; k < K; ++k) set_row(k, out.offset[k]);
    else
      linearise(out, V{} == 0);
    for (int round = 0; round < 30 && any(running); ++round) {
      trial_ = scene_.noise;
      solve(matrix_, trial_);
      out.outcome.fail(running & !is_positive(trial_), kInfeasible);
      running = running & out.outcome.ok();
      const Mask<V> near = is_near(out, running);
      out.power.take(running, trial_);
      running = running & !near;
      if (any(running)) running = running & linearise(out, running);
    }
    out.outcome.fail(running, kNotConverged);
  }

  // The most that can be added to `out.offset`, by Noda's iteration from `out.power`. It stops
  // early once that level, which it returns, reaches `enough`.
  OUT_OF_LINE V raise(Loading<V>& out, V budget, V enough, Mask<V> wanted) {
    out.outcome = {};
    out.outcome.fail(!wanted, kInfeasible);
    spend(out.power, budget);
    Mask<V> running = wanted;
    V level{};
    for (int round = 0; round < 60; ++round) {
      beams_.linearise(out.power, out.deviation);
      level = all<V>(kOffsetCeiling);
      Mask<V> lost{}, loose{};
      for (int k = 0; k < K; ++k) {
        const V spread = out.deviation[k];
        out.slack[k] =
            beams_.mean.row_times(k, out.power) - scene_.noise[k] - out.offset[k] * spread;
        level = spread > 0 ? min(out.slack[k] / spread, level) : level;
        lost = lost |
               ((spread > 0) & !(abs(out.slack[k] / spread) < infinity<V>()) & !(out.slack[k] > 0));
      }
      for (int k = 0; k < K; ++k) {
        along_[k] = out.deviation[k] * (1 + abs(level));
        out.slack[k] -= level * out.deviation[k];
        const V tolerance = by_precision<V>(5e-5, 1e-10) * along_[k] +
                            2 * scene_.roundoff * beams_.signal(k, out.power);
        loose = loose | !(abs(out.slack[k]) <= tolerance);
      }
      out.outcome.fail(running & lost, kInfeasible);
      running = running & !lost & loose & !(level >= enough);
      if (!any(running) || round == 59) break;
      for (int k = 0; k < K; ++k) set_row(k, out.offset[k] + level);
      step_on_budget(matrix_, along_, out.power, budget, running);
    }
    out.outcome.fail(running, kNotConverged);
    for (int k = 0; k < K; ++k) out.offset[k] += level * scene_.active[k];
    return level;
  }

  // Moves `power` to the solution of matrix power = noise + t along whose t spends the budget.
  void step_on_budget(RealMatrix<V>& matrix, Array<V>& along, Array<V>& power, V budget,
                      Mask<V> running) {
    const V per_spent = 1 / scene_.total_of(power);
    for (int k = 0; k < K; ++k)
      for (int c = 0; c < matrix.width; ++c)
        matrix.wide(k)[c] += along[k] * per_spent * scene_.active.wide(c);
    base_ = scene_.noise;
    solve(matrix, base_, along);
    V t = (budget - scene_.total_of(base_)) / scene_.total_of(along);
    for (int group = 0; usage && group < usage->rows; ++group) {
      const V rise = usage->row_times(group, along);
      t = rise > 0 ? min((budget - usage->row_times(group, base_)) / rise, t) : t;
    }
    for (int k = 0; k < K; ++k) {
      const V updated = base_[k] + t * along[k];
      base_[k] = updated > 0 ? updated : power[k] / 8;
    }
    spend(base_, budget);
    power.take(running, base_);
  }

  // The least powers for `out.offset`, from `out.power`, and true. Or false and, at a power so
  // large that noise hardly counts, the loading whose offsets all fall short by the same, least
  // amount.
  Mask<V> load_or_approach(Loading<V>& out, Mask<V> wanted, V most_power, Start start = kWarm) {
    load(out, wanted, start);
    const Mask<V> met = out.outcome.ok() & (total(out.power) <= most_power);
    if (!any(wanted & !met)) return met;
    for (int k = 0; k < K; ++k) nearest_.power[k] = scene_.noise[k] / beams_.mean[k][k];
    nearest_.offset = out.offset;
    const V plenty = min(total(nearest_.power) * by_precision<V>(1e4, 1e7), most_power);
    raise(nearest_, plenty, infinity<V>(), wanted & !met);
    out.take(wanted & !met, nearest_);
    return met;
  }

  // How the powers fill each limit on the antennas, scaled to the budget.
  const RealMatrix<V>* usage = nullptr;

 private:
  Mask<V> is_positive(const Array<V>& power) const {
    Mask<V> positive = positive_and_finite(power[0]);
    for (int k = 1; k < K; ++k) positive = positive & positive_and_finite(power[k]);
    return positive;
  }

  // Row k of A - r J.
  void set_row(int k, V offset) {
    for (int c = 0; c < matrix_.width; ++c)
      matrix_.wide(k)[c] = beams_.mean.wide(k)[c] - offset * beams_.slopes.wide(k)[c];
  }

  V tolerance(int k, V deviation, const Array<V>& power) const {
    return by_precision<V>(1e-4, 1e-10) * min(scene_.noise[k], 2 * deviation) +
           2 * scene_.roundoff * beams_.signal(k, power);
  }

  // Returns the lanes in which a constraint is not yet tight.
  Mask<V> linearise(Loading<V>& out, Mask<V> running) {
    beams_.linearise(out.power, along_);
    Mask<V> loose{};
    for (int k = 0; k < K; ++k) {
      set_row(k, out.offset[k]);
      base_[k] = matrix_.row_times(k, out.power) - scene_.noise[k];
      loose = loose | !(abs(base_[k]) <= tolerance(k, along_[k], out.power));
    }
    out.deviation.take(running, along_), out.slack.take(running, base_);
    return loose;
  }

  // Where Newton's step to `trial_` is known to have converged, without the product that would show
  // it. A deviation is a norm of the powers, so it exceeds its linear model by at most the square
  // of that norm of the change in their shares, over twice itself.
  Mask<V> is_near(Loading<V>& out, Mask<V> running) {
    if (beams_.shaped) return Mask<V>{};
    for (int k = 0; k < K; ++k) base_[k] = trial_[k] / out.power[k];
    const V common = scene_.total_of(base_) / scene_.count();
    for (int k = 0; k < K; ++k)
      change_[k] = scene_.active[k] * abs(trial_[k] - common * out.power[k]);
    Mask<V> near = running;
    for (int k = 0; k < K && any(near); ++k) {
      const V own = change_[k], variance = scene_.variance[k];
      change_[k] = own / scene_.target[k];
      Wide<V> direct{}, diffuse{};
      for (int c = 0; c < change_.width; ++c)
        direct += change_.wide(c) * beams_.amplitudes.wide(k)[c], diffuse += change_.wide(c);
      change_[k] = own;
      const V square = variance * (2 * summed<V>(direct) * summed<V>(direct) +
                                   variance * summed<V>(diffuse) * summed<V>(diffuse));
      along_[k] = beams_.slopes.row_times(k, trial_);
      const V excess = square > 0 ? out.offset[k] * square / (2 * along_[k]) : V{};
      base_[k] = beams_.mean.row_times(k, trial_) - scene_.noise[k] - out.offset[k] * along_[k] -
                 max(excess, V{});
      near = near & (along_[k] >= 0) &
             (abs(base_[k]) + abs(excess) <= 2 * tolerance(k, along_[k], trial_));
    }
    out.deviation.take(near, along_), out.slack.take(near, base_);
    return near;
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  const int K;
  RealMatrix<V> matrix_;
  Array<V> trial_, along_, base_, change_;
  Loading<V> nearest_;
};

}  // namespace offsetjax
