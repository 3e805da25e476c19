// The largest common SINR that a budget of 1 assures; mirrors _engine/designs/fair_rate.py and
// rates/balance.py.
#pragma once

#include "workspace.h"

namespace offsetjax {

template <class V>
class FairRate {
  using T = Real<V>;
  CONSTANTS_OF(designs, fair_rate, T);
  CONSTANTS_OF(rates, balance, T);

 public:
  explicit FairRate(Workspace<V>& work)
      : work_(work),
        scene_(work.scene),
        K(work.K),
        given_(scene_),
        heard_(scene_, work.beams),
        matrix_(K),
        goal_(K),
        power_(K),
        factors_(K),
        useful_(K),
        log_ratios_(K),
        logs_(K) {}

  // Leaves the beams and powers in `out` and in the workspace, with their exact SINRs found.
  OUT_OF_LINE void run(bool steer, Design<V>& out) {
    given_ = scene_;
    factors_.fill(all<V>(1));
    out.served = scene_.active, out.loading.outcome = {}, out.beams = work_.chosen();
    V target = reachable(), best{};
    Mask<V> running = scene_.occupied;
    for (int round = 0; round < kTargetRounds && any(running); ++round) {
      const Outcome<V> outcome = point(steer, target, running);
      power_ = scene_.noise;
      balance(all<V>(1), running & outcome.ok());
      const V common = outcome.ok() ? scene_.least_of(heard_.sinr) : V{},
              next = common > 0 ? common : target / 4;
      running = running & ((common > best) | (best <= 0));
      out.beams.take(running, work_.chosen()), out.loading.power.take(running, power_);
      out.loading.outcome.status = running ? outcome.status : out.loading.outcome.status;
      best = running ? common : best;
      running = running & !(abs(next / target - 1) <= by_precision<V>(3e-3, 3e-4));
      target = next;
    }
    work_.restore(out.beams);
    power_ = out.loading.power;
    balance_exactly(scene_.occupied & (best > 0));
    out.loading.power = power_;
    out.loading.outcome.fail(
        scene_.occupied & !((best > 0) & (imbalance(work_.assured->sinr) <= T(0.01))),
        kNotConverged);
  }

 private:
  V imbalance(const Array<V>& sinr) const {
    return scene_.largest_of(sinr) / scene_.least_of(sinr) - 1;
  }

  // The worst SINR of an uplink in which the error is noise, and all arrive equally strong.
  V reachable() {
    const V level = max(scene_.total_of(scene_.noise) + scene_.total_of(scene_.variance),
                        8 * sqrt(scene_.roundoff));
    work_.regularized.regularization.fill(level);
    work_.regularized.invert_shifted();
    return max(scene_.least_of(work_.directions.separation) / level - 1, 1 / (level + T(K)));
  }

  Outcome<V> point(bool steer, V target, Mask<V> running) {
    for (int k = 0; k < K; ++k)
      scene_.target[k] = target, scene_.offset[k] = V{},
      scene_.active[k] = running ? given_.active[k] : V{};
    scene_.clear_bystanders();
    const V unit = scene_.largest_lone_power();
    for (int k = 0; k < K; ++k) {
      scene_.noise[k] = scene_.on(k) ? scene_.noise[k] / unit : all<V>(1);
      goal_[k] = scene_.active[k] * T(kOffsetCeiling);
    }
    Outcome<V> outcome = work_.point(steer, {goal_, true, 1 / unit, false});
    outcome.fail(!(work_.rounding.length_error() < T(kMostMargin)), kInaccurate);
    scene_ = given_;
    return outcome;
  }

  // Noda's steps, from the worst user's SINR, on the model that is linear in the powers.
  void balance(V budget, Mask<V> running) {
    Array<V>& spent = logs_;
    spent = power_, work_.loader.spend(spent, budget), power_.take(running, spent);
    for (int round = 0;; ++round) {
      heard_.hear(power_);
      for (int k = 0; k < K; ++k) heard_.sinr[k] *= factors_[k];
      const V worst = scene_.least_of(heard_.sinr);
      running = running & (worst > 0) & !(imbalance(heard_.sinr) <= by_precision<V>(2e-5, 1e-10));
      if (round == 59 || !any(running)) break;
      for (int k = 0; k < K; ++k) {
        useful_[k] = scene_.on(k) ? heard_.sinr[k] / worst * heard_.disturbance[k] : V{};
        for (int j = 0; j < K; ++j)
          matrix_[k][j] = (scene_.on(k) & scene_.on(j)) ? -heard_.crosstalk(k, j) : V{};
        matrix_[k][k] = scene_.on(k) ? useful_[k] / power_[k] : all<V>(1);
      }
      work_.loader.step_on_budget(matrix_, useful_, power_, budget, running);
    }
  }

  // Corrects each user's approximate SINR by the exact one, and balances again.
  void balance_exactly(Mask<V> running) {
    Assured<V>& assured = *work_.assured;
    const V budget = work_.rounding.spendable(all<V>(1), work_.job.limited());
    V rate = all<V>(1);
    assured.start(), log_ratios_.fill(V{});
    for (int round = 0; round < kExactRounds && any(running); ++round) {
      balance(budget, running);
      assured.find(power_, running);
      for (int k = 0; k < K; ++k) logs_[k] = assured.sinr[k] > 0 ? log(assured.sinr[k]) : V{};
      const V mean = scene_.total_of(logs_) / scene_.count();
      V along{}, square{};
      for (int k = 0; k < K; ++k) {
        const V log_ratio = scene_.on(k) ? logs_[k] - mean : V{},
                change = log_ratios_[k] - log_ratio;
        along += log_ratios_[k] * change, square += change * change, log_ratios_[k] = log_ratio;
      }
      const V secant = rate * along / max(square, all<V>(kEpsilon<V> * kEpsilon<V>));
      rate = secant > 0 ? clip(secant, 0.1, 2) : rate;
      for (int k = 0; k < K; ++k) factors_[k] *= exp(rate * log_ratios_[k]);
      running = running & (imbalance(assured.sinr) > by_precision<V>(2e-4, 1e-7));
    }
  }

  Workspace<V>& work_;
  Scene<V>& scene_;
  const int K;
  Scene<V> given_;
  Reception<V> heard_;
  RealMatrix<V> matrix_;
  Array<V> goal_, power_, factors_, useful_, log_ratios_, logs_;
};

}  // namespace offsetjax
