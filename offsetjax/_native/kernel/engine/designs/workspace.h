// All that one thread designs with, and the choice of beams; mirrors _engine/designs/beams.py.
#pragma once

#include "../../directions/hardening.h"
#include "../../directions/regularized.h"
#include "../../power/antenna_limits.h"
#include "../../power/constraints.h"
#include "../../power/exact.h"
#include "../../rates/assured.h"
#include "../job.h"

namespace offsetjax {

// A lone realization with many users has no form for rates.
template <class V>
constexpr bool kHasRates = kMayBeForRate && kPerWide<V> == 1;

// Nor does it, or a GPU's thread, leave the span of the channels. Others need
// directions/levelled.h.
template <class V>
constexpr bool kOnAntennas = kLanes<V> > 1;
template <class V>
class Space;
template <class V>
class Slope;
template <class V>
class ErrorAware;
template <class V>
class Levelled;

template <class V>
struct Limits {
  V budget, least, most;
};

template <class V>
struct Design {
  Design(int rows, int users)
      : beams(rows, users), loading(users), served(users), cost_share(users), sinr(users) {}

  void take(Mask<V> where, const Design& other) {
    if (!any(where)) return;
    beams.take(where, other.beams), loading.take(where, other.loading);
    served.take(where, other.served), cost_share.take(where, other.cost_share);
    sinr.take(where, other.sinr);
  }

  V total_of(const Array<V>& values) const { return total_among(served, values); }
  V least_of(const Array<V>& values) const { return least_among(served, values); }

  Matrix<V> beams;  // of unit length: coefficients in the span, or directions on the antennas
  Loading<V> loading;
  Array<V> served, cost_share, sinr;
};

template <class V>
struct Workspace {
  explicit Workspace(const Job<Real<V>>& job)
      : job(job),
        K(job.users),
        scene(K, job.antennas),
        directions(K),
        regularized(scene, directions),
        beams(scene, job.shaped()),
        loader(scene, beams),
        rounding(scene, beams),
        constraints(scene, beams, rounding),
        on_antennas(job.on_antennas() ? job.antennas : 0, K) {
    if (job.rule == kHardening) hardening.emplace(scene, directions);
    if (job.exact || job.for_rate()) link.emplace(scene, beams);
    if (job.exact) exact.emplace(scene, beams, loader, *link);
    if (job.for_rate()) assured.emplace(scene, beams, *link);
    if constexpr (kOnAntennas<V>) {
      if (job.limited()) limits.emplace(scene, job.antenna_power.length);
      if (!job.on_antennas()) return;
      space.emplace(scene, job.factors.rank, job.limited()), slope.emplace(scene, beams, *space);
      if (job.rule == kErrorAware) aware.emplace(scene, beams, loader, *space, *slope);
      if (job.limited()) levelled.emplace(scene, beams, loader, *space, *slope, *limits);
    }
  }

  Design<V> blank_design() const { return Design<V>(job.on_antennas() ? job.antennas : K, K); }

  // The unit beams that `beams` describes, as a `Design` keeps them.
  Matrix<V>& chosen() { return space ? on_antennas : directions.coefficients; }

  // By the rule, then steered around errors, then levelled over the antennas.
  OUT_OF_LINE Outcome<V> point(bool steer, const Aim<V>& aim) {
    loader.usage = nullptr, directions.outcome = {};
    switch (job.rule) {
      case kHardening:
        hardening->run();
        break;
      case kZf:
        regularized.zf();
        break;
      case kRzf:
        regularized.rzf();
        break;
      case kMrt:
        regularized.mrt();
        break;
      default:
        regularized.constant_offset();
    }
    if constexpr (kOnAntennas<V>)
      if (space) return point_on_antennas(steer, aim);
    const bool is_inverse = job.rule != kHardening && job.rule != kMrt;
    beams.set_in_span(directions.coefficients, job.simplified,
                      is_inverse ? &regularized.regularization : nullptr);
    return rounding.judge(directions);
  }

  // The beams and their least powers, and the share of `extra` power that covers rounding.
  Outcome<V> least_power(bool steer, V power_to_beat, Loading<V>& loading, V& extra) {
    Outcome<V> outcome = point(steer, {scene.offset});
    loading.offset = scene.offset;
    if (!exact)
      loader.load(loading, scene.occupied & outcome.ok());
    else
      exact->load(loading, scene.occupied & outcome.ok(), power_to_beat);
    outcome.then(loading.outcome);
    outcome.fail(scene.occupied & !rounding.margin(loading, job.exact, extra), kInaccurate);
    return outcome;
  }

  // For unit beams that were chosen earlier.
  void restore(const Matrix<V>& unit_beams) {
    chosen() = unit_beams;
    if constexpr (kOnAntennas<V>) {
      if (space) make_unit_columns(on_antennas), space->set_on_antennas(on_antennas, beams);
      if (limits) limits->set_beams(on_antennas), loader.usage = &limits->usage;
    }
    if (!space) beams.set_in_span(directions.coefficients, false);
  }

  const Job<Real<V>>& job;
  const int K;
  Scene<V> scene;
  Mask<V> shaped{};  // false where every factor is zero
  Directions<V> directions;
  Regularized<V> regularized;
  Beams<V> beams;
  Loader<V> loader;
  Rounding<V> rounding;
  Constraints<V> constraints;
  Matrix<V> on_antennas;
  std::optional<Hardening<V>> hardening;
  PartIf<kMayBeExact || kHasRates<V>, Link<V>> link;
  PartIf<kMayBeExact, ExactLoader<V>> exact;
  PartIf<kHasRates<V>, Assured<V>> assured;
  PartIf<kOnAntennas<V>, AntennaLimits<V>> limits;
  PartIf<kOnAntennas<V>, Space<V>> space;
  PartIf<kOnAntennas<V>, Slope<V>> slope;
  PartIf<kOnAntennas<V>, ErrorAware<V>> aware;
  PartIf<kOnAntennas<V>, Levelled<V>> levelled;

 private:
  Outcome<V> point_on_antennas(bool steer, const Aim<V>& aim) {
    Outcome<V> outcome;
    if (steer) {
      outcome.fail(scene.occupied & !(shaped & directions.outcome.ok()), kInfeasible);
      aware->point(directions, aim, scene.occupied & outcome.ok(), on_antennas);
    } else {
      space->set_in_span(directions.coefficients, beams, on_antennas);
      outcome = rounding.judge(directions);
    }
    if (levelled) levelled->point(aim, scene.occupied & outcome.ok(), on_antennas);
    return outcome;
  }
};

}  // namespace offsetjax
