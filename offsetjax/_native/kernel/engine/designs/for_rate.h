// The design for rates; mirrors _engine/designs/for_rate.py and rates/promise.py.
#pragma once

#include "fair_rate.h"
#include "sum_rate.h"

namespace offsetjax {

template <class V>
class RateDesign {
 public:
  explicit RateDesign(Workspace<V>& work)
      : weights(work.K), work_(work), scene_(work.scene), K(work.K), loading_(K) {
    if (work.job.goal == kSumRate)
      sum_.emplace(work);
    else
      fair_.emplace(work);
  }

  // It leaves the scene changed.
  void run(bool steer, V total, Design<V>& out) {
    const V per_weight = safe_inverse(scene_.largest_of(weights));
    for (int k = 0; k < K; ++k) {
      weights[k] = scene_.on(k) ? weights[k] * per_weight : V{};
      scene_.active[k] = ones_where<V>(weights[k] > 0);
    }
    scene_.clear_bystanders();
    const V unit =
        min(total, min(scene_.least_of(scene_.noise), all<V>(1)) * all<V>(kLargestBudget));
    for (int k = 0; k < K; ++k) scene_.noise[k] = scene_.on(k) ? scene_.noise[k] / unit : all<V>(1);
    if (work_.limits) work_.limits->set_budget(unit);
    if (sum_) largest_sum(out);
    if (fair_) fair_->run(steer, out);
    promise(out);
    for (V& power : out.loading.power) power *= unit;
  }

  Array<V> weights;

 private:
  void largest_sum(Design<V>& out) {
    const Mask<V> occupied = scene_.occupied;
    const V rate = sum_->run(weights, out);
    out.loading.outcome = {};
    out.loading.outcome.fail(occupied & !(rate > 0), kInaccurate);
    work_.restore(out.beams);
    work_.loader.spend(out.loading.power, work_.rounding.spendable(all<V>(1), work_.job.limited()));
    work_.assured->start();
    work_.assured->find(out.loading.power, scene_.occupied);
  }

  // The SINRs once rounding has had its share, and the offsets that the design meets there.
  void promise(Design<V>& out) {
    const Assured<V>& found = *work_.assured;
    Beams<V>& beams = work_.beams;
    out.beams = work_.chosen();
    for (int k = 0; k < K; ++k) {
      scene_.target[k] = (scene_.on(k) & (found.sinr[k] > 0)) ? found.sinr[k] : all<V>(1);
      loading_.power[k] = scene_.on(k) ? out.loading.power[k] : all<V>(1);
    }
    beams.set_targets();
    beams.linearise(loading_.power, loading_.deviation);
    for (int k = 0; k < K; ++k) {
      const V mean = beams.mean.row_times(k, loading_.power) - scene_.noise[k],
              spread = loading_.deviation[k];
      const V offset =
          ((found.searched[k] > 0) & (spread > 0)) ? mean / spread : found.safe_offset[k];
      loading_.offset[k] = max(abs(offset), found.safe_offset[k]),
      loading_.slack[k] = mean - offset * spread;
      out.loading.offset[k] = scene_.variance[k] > 0 ? offset : all<V>(kOffsetCeiling);
    }
    work_.rounding.find_shortfall(loading_);
    for (int k = 0; k < K; ++k) {
      out.sinr[k] = found.after_rounding(
          k, 2 * max(work_.rounding.shortfall[k], V{}) / beams.signal(k, loading_.power));
      out.served[k] = ones_where<V>(scene_.on(k) & (out.sinr[k] > 0));
      // In the span, the other beams would lose their part along the channel of a user left out
      // now.
      const Mask<V> known =
          work_.space ? out.sinr[k] < infinity<V>() : positive_and_finite(out.sinr[k]);
      out.loading.outcome.fail(scene_.on(k) & !known, kInaccurate);
    }
    scene_.target = out.sinr, scene_.active = out.served;
    work_.constraints.each(loading_.power, [&](int k, const auto& moments) {
      out.loading.offset[k] = min(moments.assured_offset(), out.loading.offset[k]);
    });
  }

  Workspace<V>& work_;
  Scene<V>& scene_;
  const int K;
  Loading<V> loading_;
  PartIf<may_be(kSumRate), SumRate<V>> sum_;
  PartIf<may_be(kFairRate), FairRate<V>> fair_;
};

}  // namespace offsetjax
