// The design under a budget, for the objective "fair"; mirrors _engine/designs/within_budget.py,
// power/spending.py and power/rescheduling.py.
#pragma once

#include "workspace.h"

namespace offsetjax {

template <class V>
class BudgetDesign {
  using T = Real<V>;
  CONSTANTS_OF(power, spending, double);

 public:
  explicit BudgetDesign(Workspace<V>& work)
      : work_(work),
        scene_(work.scene),
        loader_(work.loader),
        K(work.K),
        everyone_(scene_),
        noise_(K),
        goal_(K),
        at_zero_offset_(K),
        floor_(K),
        mark_(K),
        saved_(K),
        lowered_(K),
        raised_(K),
        later_(work.blank_design()),
        shifted_(K),
        invert_(K) {}

  // Attempts with fewer users until one holds. It leaves the scene changed.
  void run(bool steer, Limits<V> limits, Design<V>& out) {
    const Mask<V> may_drop = scene_.count() > T(work_.job.has_least ? 0 : scene_.antennas);
    noise_ = scene_.noise;
    attempt(steer, limits, out);
    int round = 1;
    for (; work_.job.reschedule && round < K; ++round) {
      const Mask<V> failed = scene_.occupied & may_drop & !out.loading.outcome.ok();
      if (!any(failed)) break;
      if (round == 1) everyone_ = scene_;
      drop(out.cost_share, limits, failed);
      attempt(steer, limits, later_);
      out.take(scene_.occupied, later_);
    }
    if (round == 1 || work_.space) return;
    // The lanes ended in different attempts, and the final check needs the gains of them all.
    scene_ = everyone_;
    for (int k = 0; k < K; ++k) scene_.active[k] = out.loading.outcome.ok() ? out.served[k] : V{};
    scene_.clear_bystanders();
    work_.point(steer, {goal_});
  }

 private:
  OUT_OF_LINE void attempt(bool steer, Limits<V> limits, Design<V>& out) {
    scene_.noise = noise_;
    const V unit = scene_.largest_lone_power(),
            most = min(limits.budget / unit, all<V>(kLargestBudget));
    for (int k = 0; k < K; ++k) {
      scene_.noise[k] = scene_.on(k) ? noise_[k] / unit : all<V>(1);
      goal_[k] = scene_.on(k) ? max(limits.most, limits.least) : V{};
    }
    if (work_.limits) work_.limits->set_budget(most * unit);
    Outcome<V> outcome = work_.point(steer, {goal_, true, most, !work_.job.exact});
    limits.budget = work_.rounding.spendable(most, work_.job.limited());
    const Mask<V> exists = loader_.zero_offset_power(at_zero_offset_) & outcome.ok();
    const Mask<V> affordable =
        scene_.occupied & exists & (loader_.total(at_zero_offset_) <= limits.budget);
    if (!work_.exact)
      above_offset(limits, affordable, out.loading);
    else
      below_outage(limits, affordable, out.loading);
    outcome.then(out.loading.outcome);
    out.loading.outcome.status = scene_.occupied ? outcome.status : V{};
    for (V& power : out.loading.power) power *= unit;
    if (work_.space) out.beams = work_.chosen();
    out.served = scene_.active;
    find_cost_share(exists, out.cost_share);
  }

  void above_offset(Limits<V> limits, Mask<V> wanted, Loading<V>& out) {
    floor_.fill(V{});
    out.power = at_zero_offset_;
    const Mask<V> sound = raise(limits, wanted, out);
    out.outcome.fail(!sound, kInaccurate);
    out.outcome.fail(scene_.least_of(out.offset) < limits.least, kInfeasible);
  }

  void below_outage(Limits<V> limits, Mask<V> wanted, Loading<V>& out) {
    const V margin = T(0.01) / (1 + limits.least);
    for (int k = 0; k < K; ++k) out.offset[k] = scene_.on(k) ? limits.least + margin : V{};
    work_.exact->load(out, wanted, limits.budget);
    V extra;
    out.outcome.fail(!wanted, kInfeasible);
    out.outcome.fail(!work_.rounding.margin(out, true, extra), kInaccurate);
    const V needed = loader_.total(out.power) * (1 + extra);
    out.outcome.fail(needed > limits.budget, kInfeasible);
    const Mask<V> held = out.outcome.ok();
    if (!any(held)) return;

    for (int k = 0; k < K; ++k) floor_[k] = (held & scene_.on(k)) ? out.offset[k] : V{};
    raised_.power = out.power;
    Mask<V> kept = raise(limits, held, raised_);
    kept = kept & held & raised_.outcome.ok();
    // New powers change the shape of each user's distribution, so the outage is taken again.
    work_.rounding.find_shortfall(raised_);
    const Array<V>& scores = work_.exact->true_scores(raised_.power, kept);
    for (int k = 0; k < K; ++k) {
      const V lack = work_.rounding.shortfall[k] + raised_.slack[k], spread = raised_.deviation[k];
      const Mask<V> enough =
          scores[k] - (lack > 0 ? lack / spread : V{}) >= limits.least + margin / 2;
      kept = kept & (enough | (lack <= raised_.slack[k] + (raised_.offset[k] - T(1e3)) * spread) |
                     !scene_.on(k));
    }
    const V scale =
        (1 + extra) * (scene_.least_of(floor_) < limits.most ? limits.budget / needed : all<V>(1));
    for (V& power : out.power) power *= scale;
    out.take(kept, raised_);
  }

  // A common rise from `floor_`, which ends once every user has the most. Returns where it is
  // sound.
  Mask<V> raise(Limits<V> limits, Mask<V> wanted, Loading<V>& out) {
    const V rise = max(limits.most - scene_.least_of(floor_), V{});
    out.offset = floor_;
    const V level = loader_.raise(out, limits.budget, rise, wanted);
    const Mask<V> saving = out.outcome.ok() & (level >= rise);
    if (any(saving)) load_with_margin(rise, saving, limits.budget, false, out);
    const Mask<V> sound = work_.rounding.lower_offsets(out),
                  backs_off = scene_.occupied & out.outcome.ok() & (!saving) & !sound;
    if (!any(backs_off)) return sound;
    // No lower offset helps a user whose estimate is perfect, but the power that it frees does.
    const V lower = max(level - T(kBackOff) * (1 + level), V{});
    load_with_margin(lower, backs_off, limits.budget, true, lowered_);
    const Mask<V> mended = backs_off & work_.rounding.lower_offsets(lowered_);
    out.take(backs_off, lowered_);
    return sound | mended;
  }

  // The least power for a `rise` from `floor_`, with a margin for rounding or with all the rest.
  void load_with_margin(V rise, Mask<V> wanted, V budget, bool spend_all, Loading<V>& out) {
    for (int k = 0; k < K; ++k) saved_.offset[k] = (wanted & scene_.on(k)) ? floor_[k] + rise : V{};
    loader_.load(saved_, wanted);
    V extra = infinity<V>();
    if (!spend_all) work_.rounding.margin(saved_, false, extra, kMostLoss);
    const V scale =
        min(1 + T(1.01) * extra + 4 * kEpsilon<V>, budget / loader_.total(saved_.power));
    for (int k = 0; k < K; ++k) {
      saved_.power[k] *= scale, saved_.deviation[k] *= scale;
      saved_.slack[k] = saved_.slack[k] * scale + scene_.noise[k] * (scale - 1);
    }
    out.take(wanted, saved_);
  }

  // Shares of the powers at offset zero or, where there are none, of the zero-forcing ones.
  void find_cost_share(Mask<V> exists, Array<V>& share) {
    share = at_zero_offset_;
    if (any(scene_.occupied & !exists)) {
      shifted_ = scene_.gram;
      for (int k = 0; k < K; ++k) shifted_.re[k][k] += T(1e-4);
      invert_(shifted_, all<V>(5e-5));
      for (int k = 0; k < K; ++k)
        share[k] =
            exists ? at_zero_offset_[k] : scene_.noise[k] * scene_.target[k] * shifted_.re[k][k];
    }
    const V scale = 1 / scene_.total_of(share);
    for (int k = 0; k < K; ++k) share[k] = scene_.on(k) ? max(share[k] * scale, V{}) : V{};
  }

  // The users who would fail even alone or, if there are none, the most costly one.
  void drop(const Array<V>& share, Limits<V> limits, Mask<V> failed) {
    Array<V>& hopeless = floor_;
    for (int k = 0; k < K; ++k) {
      const V variance = scene_.variance[k],
              mean = 1 + variance - noise_[k] * scene_.target[k] / limits.budget;
      hopeless[k] = ones_where<V>(scene_.on(k) & !work_.shaped &
                                  (mean < limits.least * sqrt(variance * (2 + variance))));
    }
    const V count = scene_.total_of(hopeless);
    const Mask<V> some = (count > 0) & (count < scene_.count() + T(!work_.job.exact));
    mark_largest(share, scene_.active, mark_);
    for (int k = 0; k < K; ++k)
      scene_.active[k] = failed ? scene_.active[k] - (some ? hopeless[k] : mark_[k]) : V{};
    scene_.clear_bystanders();
  }

  Workspace<V>& work_;
  Scene<V>& scene_;
  Loader<V>& loader_;
  const int K;
  Scene<V> everyone_;
  Array<V> noise_, goal_, at_zero_offset_, floor_, mark_;
  Loading<V> saved_, lowered_, raised_;
  Design<V> later_;
  Matrix<V> shifted_;
  Inverter<V> invert_;
};

}  // namespace offsetjax
