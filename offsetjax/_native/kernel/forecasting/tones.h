// Which tones hold a channel; mirrors forecasting/tones.py.
#pragma once

#include "../algebra/elementary.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class Tones {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, tones, T);

 public:
  explicit Tones(const Sizes& sizes)
      : band(sizes.tones),
        F(sizes.tones),
        N(sizes.antennas),
        beside_(F),
        earlier_(F),
        last_power_(F),
        log_power_(F),
        own_(F) {}

  // `power` is the sounding's on each tone. Its rows have a spare entry at the end.
  OUT_OF_LINE void observe(const State<T>& old, const State<T>& now, const Matrix<T>& sounding,
                           const Array<T>& power, const Matrix<T>& last, const Array<T>& measured,
                           bool anew) {
    for (int c = 0; c < power.width; ++c) {
      Complex<V> sum{};
      for (int n = 0, next = c * kWidth<T> + 1; n < N; ++n)
        sum = sum + Complex<V>{load(sounding.re[n] + next), -load(sounding.im[n] + next)} *
                        sounding.wide(n, c);
      beside_.set_wide(0, c, sum);
      log_power_.wide(c) = log(max(power.wide(c), all<V>(kNegligible)));
    }
    overlap(sounding, last, earlier_), energy(last, last_power_);
    const T usual = mean_over(measured, log_power_);
    T below = 0;
    for (int f = 0; f < F; ++f) {
      auto add = [&](Part<T> State<T>::* sums, int at, T found) {
        const T before = anew ? 0 : (old.*sums)[at];
        (now.*sums)[at] = measured[f] > 0 ? kMemory * before + found : before;
      };
      const T above = f + 1 < F ? coherence(beside_[f], power[f] * power[f + 1]) : 0;
      add(&State<T>::tones_weight, f, 1);
      add(&State<T>::tones_coherence, f, below), add(&State<T>::tones_coherence, F + f, above);
      add(&State<T>::tones_coherence, 2 * F + f, coherence(earlier_[f], power[f] * last_power_[f]));
      add(&State<T>::tones_log_power, f, log_power_[f] - usual);
      below = above;
    }
    find_band(now);
  }

  Array<T> band;  // the mask of the tones that hold a channel

 private:
  T coherence(Complex<T> overlap, T powers) const {
    return ratio(N * overlap.abs2() - powers, std::max(N - 1, 1) * powers);
  }

  void find_band(const State<T>& state) {
    const Part<T> weight = state.tones_weight, sums = state.tones_coherence;
    for (int f = 0; f < F; ++f) {
      band[f] = weight[f] > 0;
      own_[f] = ratio(std::max({sums[f], sums[F + f], sums[2 * F + f]}), weight[f]);
    }
    const T usual = mean_over(band, own_);
    for (int f = 0; f < F && N > 1; ++f) {
      const T own = own_[f], log_power = ratio(state.tones_log_power[f], weight[f]),
              chance = kDeviations / std::sqrt(T(N * N - 1) * max(weight[f], T(1)));
      const bool odd = log_power < kOddlyWeak || log_power > kOddlyStrong,
                 clearly_less = own < kJunkShare * usual && usual - own > chance,
                 oddly_less = odd && own < kOddJunkShare * usual && usual > chance / 2;
      if (own < 2 * chance && (clearly_less || oddly_less)) band[f] = 0;
    }
  }

  const int F, N;
  Row<T> beside_, earlier_;
  Array<T> last_power_, log_power_, own_;
};

}  // namespace offsetjax::forecasting
