// The assured SINR: the root, in the target, of the exact outage; mirrors rates/assured.py.
#pragma once

#include "../outage/link.h"
#include "approximate.h"

namespace offsetjax {

template <class V>
class Assured {
  using T = Real<V>;

 public:
  Assured(const Scene<V>& scene, Beams<V>& beams, Link<V>& link)
      : sinr(scene.users),
        spread(scene.users),
        searched(scene.users),
        safe_offset(scene.users),
        scene_(scene),
        beams_(beams),
        link_(link),
        K(scene.users),
        near_(scene, beams),
        sent_(K),
        own_(K),
        goal_(K) {}

  // For new beams. The scene's offset is Q^-1 of the outage.
  void start() {
    link_.start();
    for (int k = 0; k < K; ++k) {
      const V outage = gaussian_tail(scene_.offset[k]),
              depth = -log(max(outage, all<V>(std::numeric_limits<T>::min())));
      goal_[k] = scene_.offset[k] - score_bias(scene_.offset[k]);
      safe_offset[k] = sqrt(2 * depth) + depth;
    }
  }

  // The lanes that are not `wanted` keep what they had.
  OUT_OF_LINE void find(const Array<V>& power, Mask<V> wanted) {
    near_.hear(power);
    link_.set_powers(power, wanted);
    for (int k = 0; k < K; ++k) {
      const Mask<V> resolved =
          positive_and_finite(near_.sinr[k]) & (near_.spread[k] > 128 * kEpsilon<V>);
      const V bound = near_.sinr[k] / (1 + (safe_offset[k] - scene_.offset[k]) * near_.spread[k]);
      const V found = any(wanted & resolved) ? search(k, wanted & resolved) : bound;
      sinr[k] = wanted ? (resolved ? found : bound) : sinr[k];
      searched[k] = wanted ? ones_where<V>(resolved) : searched[k];
      sent_[k] = scene_.on(k) ? power[k] : V{}, own_[k] = sent_[k] * safe_inverse(sinr[k]);
    }
    beams_.find_slopes(sent_, own_);
    for (int k = 0; k < K; ++k) allow_for_blur(k, wanted);
  }

  // The SINR, lowered by a bound on its rounding as far as that could add to the outage.
  V after_rounding(int k, V relative_error) const {
    return sinr[k] / (1 + max(relative_error + 32 * kEpsilon<V> - T(1e-3) * spread[k], V{}));
  }

  Array<V> sinr, spread, searched, safe_offset;

 private:
  // Secant steps in the logarithm of the target, within a bracket.
  V search(int k, Mask<V> running) {
    const V tolerance = by_precision<V>(2e-3, 1e-8) / (1 + scene_.offset[k]);
    V trial{}, last = all<V>(NAN), last_score_error{}, slope = near_.spread[k];
    V safe = -infinity<V>(), unsafe = infinity<V>(), result = safe;
    for (int round = 0; round < 40 && any(running); ++round) {
      const V score_error =
          goal_[k] - rough_score(link_.outage(k, near_.sinr[k] * exp(trial), running).probability);
      const Mask<V> found = abs(score_error) <= tolerance + 8 * kEpsilon<V> / slope;
      const V secant = (trial - last) / (score_error - last_score_error);
      slope = positive_and_finite(secant) ? secant : slope;
      safe = score_error <= 0 ? trial : safe, unsafe = score_error <= 0 ? unsafe : trial;
      const V moved = trial - clip(score_error * slope, -3, 3);
      last = trial, last_score_error = score_error;
      trial = ((moved > safe) & (moved < unsafe)) ? moved : (found ? trial : (safe + unsafe) / 2);
      result = running ? (found ? trial : safe) : result;
      running = running & !found & (abs(trial) < infinity<V>());
    }
    return near_.sinr[k] * exp(result);
  }

  // Where the errors of signal and interference nearly cancel, rounding blurs what is left.
  void allow_for_blur(int k, Mask<V> wanted) {
    const V per_signal = safe_inverse(beams_.received(k, k) * own_[k]), apart = near_.spread[k];
    V square{};
    for (int j = 0; j < K; ++j)
      square += beams_.slopes[k][j] * per_signal * ((j == k ? own_[k] : -sent_[j]) * per_signal);
    const V together = min(safe_sqrt(square), apart), capped = min(apart, all<V>(1));
    const V blurred = sqrt(together * together + 32 * kEpsilon<V> * capped * capped);
    const Mask<V> resolved = searched[k] > 0;
    sinr[k] = (wanted & resolved) ? sinr[k] / (1 + safe_offset[k] * (blurred - together)) : sinr[k];
    spread[k] = wanted ? (resolved ? together : apart) : spread[k];
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  Link<V>& link_;
  const int K;
  Reception<V> near_;
  Array<V> sent_, own_, goal_;
};

}  // namespace offsetjax
