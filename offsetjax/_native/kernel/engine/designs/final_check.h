// The one place that grants `OK`; mirrors _engine/designs/final_check.py.
#pragma once

#include "workspace.h"

namespace offsetjax {

template <class V>
class FinalCheck {
  using T = Real<V>;
  CONSTANTS_OF(designs, final_check, double);

 public:
  explicit FinalCheck(Workspace<V>& work)
      : work_(work),
        job_(work.job),
        scene_(work.scene),
        K(work.K),
        target_(K),
        noise_(K),
        variance_(K),
        asked_(K) {}

  // Before a design changes the scene.
  void remember(const Limits<V>& limits) {
    limits_ = limits;
    target_ = scene_.target, noise_ = scene_.noise, variance_ = scene_.variance;
    asked_ = scene_.offset;
    if (job_.goal == kLargestOffset) asked_.fill(limits.least);
  }

  // It judges the workspace's `chosen()` beams, and those are the ones to write. A design in the
  // span leaves them there with their gains; one on the antennas gets its gains anew. After a
  // failure, `outcome` among them, nobody is left served.
  OUT_OF_LINE Outcome<V> status(Design<V>& design, Outcome<V> outcome, const Array<V>& scheduled,
                                V unit) {
    outcome.then(design.loading.outcome);
    pose(design, outcome.ok());
    const Array<V>& power = design.loading.power;
    Mask<V> holds = constraints_hold(design.loading) & limits_hold(power), someone_left_out{};
    for (int k = 0; k < K; ++k) {
      holds = holds & (positive_and_finite(power[k] * unit) | !scene_.on(k));
      someone_left_out = someone_left_out | (design.served[k] != scheduled[k]);
    }
    outcome.fail(scene_.occupied & !holds, kInaccurate);
    for (V& served : design.served) served = outcome.ok() ? served : V{};
    outcome.fail(someone_left_out & scene_.occupied, kPartial);
    outcome.fail(someone_left_out, kInfeasible);
    return outcome;
  }

 private:
  // The problem as it was given, among those who are served.
  void pose(Design<V>& design, Mask<V> found) {
    for (int k = 0; k < K; ++k) scene_.active[k] = found ? design.served[k] : V{};
    scene_.occupied = scene_.count() > 0;
    scene_.target = job_.for_rate() ? design.sinr : target_;
    scene_.noise = noise_, scene_.variance = variance_;
    if constexpr (kOnAntennas<V>) {
      if (!work_.space) return;
      std::swap(work_.on_antennas, design.beams);
      work_.space->set_on_antennas(work_.on_antennas, work_.beams);
    }
  }

  Mask<V> constraints_hold(const Loading<V>& loading) {
    const bool promises_outage = job_.exact || job_.for_rate();
    Mask<V> holds = V{} == 0;
    work_.constraints.each(loading.power, [&](int k, const auto& moments) {
      auto slack = [&](V offset) {
        const V worst = moments.bound.mean + abs(offset) * moments.bound.deviation;
        return moments.mean - offset * moments.deviation - T(kCheckedShare) * worst;
      };
      const V offset = loading.offset[k], allowed = T(2 * kDeviationShare) * moments.deviation;
      const Mask<V> resolved = moments.bound.deviation <= T(kResolved) * moments.deviation;
      const V needed = resolved ? min(offset, asked_[k]) : asked_[k];
      const Mask<V> enough = promises_outage ? slack(needed) >= -allowed : offset >= asked_[k];
      const Mask<V> met = slack(offset) >= -max(allowed, T(2 * kSignalShare) * moments.signal);
      holds = holds & ((met & enough) | !scene_.on(k));
    });
    return holds;
  }

  // Also that `power` is what the beams send.
  Mask<V> limits_hold(const Array<V>& power) {
    const V length_error = work_.rounding.length_error();
    const V at_most =
        1 + T(kCheckedShare) * (T(kLengthSafety) * length_error + T(kBudgetRounding) * kEpsilon<V>);
    Mask<V> holds = length_error < T(2 * kMostMargin);
    V total{};
    for (int j = 0; j < K; ++j) {
      V length = all<V>(!work_.space);
      for (int n = 0; n < work_.on_antennas.rows(); ++n) length += work_.on_antennas(n, j).abs2();
      holds = holds & ((abs(length - 1) < T(2 * kMostMargin)) | !scene_.on(j));
      total += scene_.on(j) ? power[j] * length : V{};
    }
    if (job_.goal != kLeastPower) holds = holds & (total * at_most <= limits_.budget);
    if (work_.limits) holds = holds & work_.limits->are_kept(work_.on_antennas, power, at_most);
    return holds;
  }

  Workspace<V>& work_;
  const Job<T>& job_;
  Scene<V>& scene_;
  const int K;
  Limits<V> limits_;
  Array<V> target_, noise_, variance_, asked_;
};

}  // namespace offsetjax
