// Beams and powers for the largest weighted sum of assured rates; mirrors rates/sum_rate.py.
#pragma once

#include "../../rates/scheduling.h"
#include "workspace.h"

namespace offsetjax {

template <class V>
class SumRate {
  using T = Real<V>;
  CONSTANTS_OF(rates, sum_rate, T);

 public:
  explicit SumRate(Workspace<V>& work)
      : work_(work),
        scene_(work.scene),
        K(work.K),
        everyone_(scene_),
        whitened_(scene_),
        found_(K),
        regularized_(whitened_, found_),
        heard_(scene_, work.beams),
        scheduler_(scene_, work.beams),
        errors_(K),
        active_(K),
        power_(K),
        multipliers_(K),
        costs_(K),
        scale_(K),
        lone_(K),
        alone_(K) {}

  // The budget is 1. Leaves the best round's beams, powers and users in `out`, and its users in the
  // scene. Returns its rate, which is -1 if rounding spoilt every round.
  OUT_OF_LINE V run(const Array<V>& weights, Design<V>& out) {
    everyone_ = scene_;
    start(weights);
    V best = all<V>(-1), last = best;
    out.served.fill(V{}), out.beams = work_.chosen();
    Mask<V> running = scene_.occupied;
    const int rounds = kRounds + std::min<int64_t>(K, shortlist_size(scene_.antennas));
    for (int round = 0; round < rounds && any(running); ++round) {
      restrict_to(active_);
      if constexpr (kOnAntennas<V>)
        if (work_.space) point_on_antennas();
      if (!work_.space) point_in_span();
      const V rate = fill(weights);
      const Mask<V> better =
          running & (rate > best) & (work_.rounding.length_error() < T(kMostMargin));
      best = better ? rate : best;
      out.beams.take(better, work_.chosen()), out.loading.power.take(better, power_),
          out.served.take(better, active_);

      for (int k = 0; k < K; ++k) multipliers_[k] *= heard_.inflation[k];
      if (work_.limits) work_.limits->reprice(power_);
      scheduler_.keep(weights, power_, heard_, found_.coefficients, rate, active_);
      const Mask<V> settled =
          (scene_.total_of(active_) == scene_.count()) & (abs(rate - last) <= kTolerance * rate);
      running = running & (rate > 0) & (try_alone(weights, settled, best) | !settled);
      last = rate;
    }
    restrict_to(out.served);
    return best;
  }

 private:
  void start(const Array<V>& weights) {
    scheduler_.shortlist(weights, active_);
    V paid{};
    for (int k = 0; k < K; ++k) {
      power_[k] = weights[k] * active_[k];
      multipliers_[k] = power_[k] / (scene_.noise[k] + scene_.variance[k]),
      paid += multipliers_[k] * scene_.noise[k];
    }
    for (V& multiplier : multipliers_) multiplier *= safe_inverse(paid);
    costs_.fill(all<V>(1));
    if (work_.limits) work_.limits->prices.fill(all<V>(1));
  }

  void restrict_to(const Array<V>& active) {
    scene_ = everyone_, scene_.active = active;
    scene_.clear_bystanders();
  }

  V per_multiplier(int k) const { return 1 / max(multipliers_[k], all<V>(1e-12)); }

  void point_in_span() {
    V leak = all<V>(1);
    for (int k = 0; k < K; ++k) leak += multipliers_[k] * scene_.variance[k];
    Array<V>& regularization = work_.regularized.regularization;
    for (int k = 0; k < K; ++k)
      regularization[k] = scene_.on(k) ? leak * per_multiplier(k) : all<V>(1);
    // Users too close to resolve get wider beams, which still show whom to drop.
    for (int attempt = 0; attempt < 2; ++attempt) {
      work_.regularized.invert_shifted();
      found_.coefficients = work_.directions.coefficients;
      work_.beams.set_in_span(work_.directions.coefficients, true, &regularization);
      const Mask<V> unsound = !(work_.rounding.length_error() < T(kMostMargin));
      if (!any(unsound)) break;
      for (V& entry : regularization)
        entry = unsound ? max(entry, 4 * sqrt(scene_.roundoff / T(kMostMargin))) : entry;
    }
  }

  void point_on_antennas() {
    Space<V>& space = *work_.space;
    for (int k = 0; k < K; ++k)
      errors_[k] =
          multipliers_[k] /
          max(32 * scene_.roundoff * T(space.N) * scene_.variance[k] * multipliers_[k], all<V>(1));
    space.factor(errors_, work_.limits ? &work_.limits->prices : nullptr);
    space.whiten(whitened_, scale_);
    for (int k = 0; k < K; ++k)
      regularized_.regularization[k] =
          scene_.on(k) ? max(scale_[k] * scale_[k] * per_multiplier(k), 32 * scene_.roundoff)
                       : all<V>(1);
    regularized_.invert_shifted();
    space.point(found_.coefficients, scale_, work_.on_antennas);
    work_.restore(work_.on_antennas);
    for (int j = 0; work_.limits && j < K; ++j) {
      costs_[j] = 1 - scene_.active[j];
      for (int n = 0; n < space.N; ++n)
        costs_[j] += work_.limits->prices[n] * work_.on_antennas(n, j).abs2();
    }
  }

  // Water-filling, in which a beam also pays for the interference that it causes. Returns the rate.
  V fill(const Array<V>& weights) {
    for (int filling = 0;; ++filling) {
      work_.loader.spend(power_, all<V>(1));
      for (int k = 0; k < K; ++k) power_[k] *= scene_.active[k];
      heard_.hear(power_);
      price_interference(weights);
      if (filling == kFillings) break;
      for (int j = 0; j < K; ++j) {
        V paid = costs_[j];
        for (int k = 0; k < K; ++k) paid += multipliers_[k] * heard_.crosstalk(k, j);
        const V surplus = multipliers_[j] * heard_.disturbance[j] / (paid * power_[j]) - 1;
        power_[j] *= clip(1 + surplus * (1 + 1 / heard_.sinr[j]), 0.25, 4);
      }
    }
    V rate{};
    for (int k = 0; k < K; ++k) rate += weights[k] * log1p(heard_.sinr[k]);
    return rate;
  }

  void price_interference(const Array<V>& weights) {
    V earned{}, spent{};
    for (int k = 0; k < K; ++k) {
      multipliers_[k] = weights[k] * heard_.sinr[k] / (1 + heard_.sinr[k]) / heard_.disturbance[k];
      earned += multipliers_[k] * scene_.noise[k], spent += costs_[k] * power_[k];
    }
    for (V& multiplier : multipliers_) multiplier *= spent * safe_inverse(earned);
  }

  // At a high SNR, one user alone can beat a group that no single departure improves.
  Mask<V> try_alone(const Array<V>& weights, Mask<V> settled, V best) {
    if (!any(settled)) return settled;
    const V total = scene_.total_of(power_);
    for (int k = 0; k < K; ++k) lone_[k] = weights[k] * log1p(lone_sinr(everyone_, k, total));
    mark_largest(lone_, everyone_.active, alone_);
    Mask<V> differs{};
    for (int k = 0; k < K; ++k) differs = differs | (alone_[k] != active_[k]);
    const Mask<V> tries =
        settled & differs & (everyone_.largest_of(lone_) > (1 + kTolerance) * best);
    active_.take(tries, alone_), power_.take(tries, alone_);
    for (int k = 0; k < K; ++k)
      multipliers_[k] = tries ? alone_[k] / everyone_.noise[k] : multipliers_[k];
    return tries;
  }

  Workspace<V>& work_;
  Scene<V>& scene_;
  const int K;
  Scene<V> everyone_, whitened_;
  Directions<V> found_;  // the inverse that the beams come from
  Regularized<V> regularized_;
  Reception<V> heard_;
  Scheduler<V> scheduler_;
  Array<V> errors_;
  Array<V> active_, power_, multipliers_, costs_, scale_, lone_, alone_;
};

}  // namespace offsetjax
