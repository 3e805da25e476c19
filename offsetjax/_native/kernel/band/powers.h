// One power for each handset, by water-filling; mirrors band/powers.py.
#pragma once

#include "scene.h"

namespace offsetjax::band {

template <class T>
class Powers {
 public:
  CONSTANTS_OF(_problem, band_constants, T);

  Powers(const BandArguments<T>& given, int handsets, int limits)
      : power(handsets),
        multipliers(handsets),
        weights(handsets),
        top(handsets),
        gains(handsets),
        prices(handsets),
        coupling(handsets),
        usage(limits, handsets),
        K(handsets),
        gap_(*given.gap),
        lowest_(kHeadroom * *given.threshold),
        power_per_sinr_(K),
        uplink_per_sinr_(K),
        slopes_(K),
        budget_shares_(K),
        sinr_(K) {}

  void load(int steps) {
    for (int round = 0; round < steps; ++round) step();
  }

  Array<T> power, multipliers;
  // The model, which the caller sets.
  Array<T> weights, top, gains, prices;
  RealMatrix<T> coupling, usage;

 private:
  T fullest() const {
    T most = 0;
    for (int limit = 0; limit < usage.rows; ++limit)
      most = max(usage.row_times(limit, power), most);
    return most;
  }

  T priced() const {
    T total = 0;
    for (int k = 0; k < K; ++k) total += prices[k] * power[k];
    return total;
  }

  T sinr_at(T level, int k) const {
    return min(max(level * slopes_[k] - gap_, lowest_), kHeadroom * top[k]);
  }

  OUT_OF_LINE void step() {
    const T budget = max(priced() / max(fullest(), T(kTiny)), T(kTiny));
    int served = 0;
    for (int k = 0; k < K; ++k) {
      budget_shares_[k] = 0;
      if (!(power[k] > 0)) continue;
      T harm = prices[k];
      for (int j = 0; j < K; ++j) harm += coupling[j][k] * multipliers[j];
      power_per_sinr_[k] = (1 + coupling.row_times(k, power)) / gains[k],
      uplink_per_sinr_[k] = harm / gains[k];
      slopes_[k] = weights[k] / (power_per_sinr_[k] * uplink_per_sinr_[k] * gains[k]);
      budget_shares_[k] = prices[k] * power_per_sinr_[k] / budget, ++served;
    }
    bool too_many;
    const T level = water_level(too_many);
    int leaving = 0;
    T least_benefit_to_cost = infinity<T>();
    for (int k = 0; k < K; ++k) {
      sinr_[k] = power[k] > 0 ? sinr_at(level, k) : 0;
      const T benefit_to_cost = level * slopes_[k] * std::log1p(sinr_[k] / gap_) / sinr_[k];
      if (power[k] > 0 && benefit_to_cost < least_benefit_to_cost)
        least_benefit_to_cost = benefit_to_cost, leaving = k;
    }
    if (served > 1 && (too_many || least_benefit_to_cost < 1)) sinr_[leaving] = 0;

    T duals = 0;
    for (int k = 0; k < K; ++k) {
      power[k] = sinr_[k] > 0 ? sinr_[k] * power_per_sinr_[k] : 0;
      duals += multipliers[k] = sinr_[k] > 0 ? sinr_[k] * uplink_per_sinr_[k] : 0;
    }
    const T excess = max(fullest(), T(1));
    for (T& each : power) each /= excess;
    const T total = priced();
    for (T& multiplier : multipliers) multiplier = multiplier / max(duals, T(kTiny)) * total;
  }

  // The sum that is spent is linear between the levels at which a handset reaches either end.
  T water_level(bool& too_many) const {
    T below = -infinity<T>(), above = infinity<T>(), spent_below = 0, spent_above = 0;
    for (const bool at_top : {false, true}) {
      for (int k = 0; k < K; ++k) {
        if (!(budget_shares_[k] > 0)) continue;
        const T breakpoint = ((at_top ? kHeadroom * top[k] : lowest_) + gap_) / slopes_[k];
        Vector<T> sum{};
        for (int c = 0; c < budget_shares_.width; ++c)
          sum += budget_shares_.wide(c) *
                 min(max(breakpoint * slopes_.wide(c) - gap_, repeated(lowest_)),
                     kHeadroom * top.wide(c));
        const T spent = summed<T>(sum);
        if (spent <= 1 && breakpoint > below) below = breakpoint, spent_below = spent;
        if (spent > 1 && breakpoint < above) above = breakpoint, spent_above = spent;
      }
    }
    too_many = below == -infinity<T>();
    if (too_many || above == infinity<T>()) return too_many ? above : below;
    return below + (1 - spent_below) / (spent_above - spent_below) * (above - below);
  }

  const int K;
  const T gap_, lowest_;
  Array<T> power_per_sinr_, uplink_per_sinr_, slopes_, budget_shares_, sinr_;
};

}  // namespace offsetjax::band
