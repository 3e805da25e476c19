// The fused designs: a group of realizations from h to w while it is still in cache. Mirrors
// _engine/designs/pipeline.py and _engine/designs/least_power.py.
#pragma once

#include "final_check.h"
#include "for_rate.h"
#include "reduce.h"
#include "within_budget.h"

namespace offsetjax {

// From engine/passes.h on a CPU, and from cuda/passes.h for a thread.
template <class V>
class BeamPass;

template <class V>
class Precoder {
  using T = Real<V>;

 public:
  explicit Precoder(const Job<T>& job)
      : job_(job),
        K(job.users),
        work_(job),
        reducer_(work_),
        check_(work_),
        design_(work_.blank_design()),
        expand_(job),
        amplitude_(K) {
    if (job.is(kLargestOffset)) budget_.emplace(work_);
    if (work_.aware && !job.is(kSumRate))
      steered_.emplace(work_.blank_design()), given_.emplace(work_.scene);
    if (job.for_rate()) rate_.emplace(work_);
  }

  void operator()(int64_t begin, int64_t end) {
    for (int64_t first = begin; first < end; first += kLanes<V>) {
      const int count = std::min<int64_t>(kLanes<V>, end - first);
      Outcome<V> outcome = reducer_.read(first, count, first + count < end);
      if (job_.goal != kLeastPower) read_limits(first, count);
      check_.remember(limits_);
      if constexpr (kOnAntennas<V>)
        if (steered_) design_both_ways();
      if (!steered_) design(false, infinity<V>(), design_);
      write(first, count, check_.status(design_, outcome, reducer_.scheduled, reducer_.unit));
    }
  }

 private:
  void read_limits(int64_t first, int count) {
    auto value = [&](const Rows<T>& rows, int k = 0) {
      return rows.template column<V>(k, first, count);
    };
    V total = job_.limited() ? V{} : infinity<V>();
    for (int g = 0; g < job_.antenna_power.length; ++g) total += value(job_.antenna_power, g);
    total = min(total, value(job_.total_power));
    limits_ = {total > 0 ? total / reducer_.unit : all<V>(1), value(job_.least_offset),
               min(value(job_.most_offset), all<V>(kOffsetCeiling))};
    if (rate_) job_.weights.gather(rate_->weights, first, count);
  }

  void design(bool steer, V power_to_beat, Design<V>& out) {
    if (budget_) budget_->run(steer, limits_, out);
    if constexpr (kHasRates<V>)
      if (rate_) rate_->run(steer, limits_.budget, out);
    if (!job_.is(kLeastPower)) return;
    V extra;
    out.loading.outcome = work_.least_power(steer, power_to_beat, out.loading, extra);
    for (V& power : out.loading.power) power *= 1 + extra;
    out.served = work_.scene.active;
    if constexpr (kOnAntennas<V>)
      if (work_.space) std::swap(out.beams, work_.chosen());
  }

  // Error-aware beams are kept only where they beat `constant_offset`.
  void design_both_ways() {
    Design<V>&steered = *steered_, &plain = design_;
    *given_ = work_.scene;
    design(true, infinity<V>(), steered);
    const Mask<V> found = steered.loading.outcome.ok();
    work_.scene = *given_;
    design(false, found ? steered.total_of(steered.loading.power) : infinity<V>(), plain);
    const Mask<V> other = plain.loading.outcome.ok();
    const V failure = max(steered.loading.outcome.status, plain.loading.outcome.status);
    plain.take(found & ((!other) | beats(steered, plain)), steered);
    plain.loading.outcome.status = (found | other) ? V{} : failure;
  }

  Mask<V> beats(const Design<V>& a, const Design<V>& b) const {
    if (rate_) return a.least_of(a.sinr) > b.least_of(b.sinr);
    const Mask<V> cheaper = a.total_of(a.loading.power) < b.total_of(b.loading.power);
    if (!budget_) return cheaper;
    const V gain = a.total_of(a.served) - b.total_of(b.served), ours = a.least_of(a.loading.offset),
            theirs = b.least_of(b.loading.offset);
    const Mask<V> saving = min(ours, theirs) >= limits_.most * T(0.99);
    return (gain > 0) | ((gain == 0) & ((saving & cheaper) | ((!saving) & (ours > theirs))));
  }

  OUT_OF_LINE void write(int64_t first, int count, Outcome<V> outcome) {
    for (int k = 0; k < K; ++k) {
      const Mask<V> on = design_.served[k] > 0;
      amplitude_[k] = on ? sqrt(design_.loading.power[k]) * sqrt(reducer_.unit) : V{};
      const V power = on ? design_.loading.power[k] * reducer_.unit : V{},
              offset = on ? design_.loading.offset[k] : V{};
      const V sinr = on ? design_.sinr[k] : V{};
      for (int64_t i = 0, at = first * K + k; i < count; ++i, at += K) {
        job_.served[at] = lane(on, i), job_.power[at] = lane(power, i),
        job_.offset_met[at] = lane(offset, i);
        if (budget_) job_.cost_share[at] = lane(design_.cost_share[k], i);
        if (rate_) job_.sinr[at] = lane(sinr, i);
      }
    }
    for (int i = 0; i < count; ++i) job_.status[first + i] = lane(outcome.status, i);
    auto coefficient = [&](int k, int j) {
      return (work_.chosen()(k, j) * amplitude_[j] * reducer_.scale[k]).where(amplitude_[j] > 0);
    };
    if (!work_.space) return expand_.write(first, count, coefficient);
    if constexpr (kOnAntennas<V>) {
      int n = 0, j = -1;
      auto next = [&] {
        if (++j == K) j = 0, ++n;
        return (work_.chosen()(n, j) * amplitude_[j]).where(amplitude_[j] > 0);
      };
      from_lanes<V>(next, K * job_.antennas, count, job_.w + first * job_.reals());
    }
  }

  const Job<T>& job_;
  const int K;
  Workspace<V> work_;
  Reducer<V> reducer_;
  FinalCheck<V> check_;
  Design<V> design_;
  BeamPass<V> expand_;
  Array<V> amplitude_;
  Limits<V> limits_{};
  PartIf<may_be(kLargestOffset), BudgetDesign<V>> budget_;
  PartIf<kHasRates<V>, RateDesign<V>> rate_;
  PartIf<kOnAntennas<V>, Design<V>> steered_;
  PartIf<kOnAntennas<V>, Scene<V>> given_;
};

}  // namespace offsetjax
