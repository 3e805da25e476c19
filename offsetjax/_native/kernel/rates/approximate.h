// The assured SINR in closed form; mirrors rates/approximate.py.
#pragma once

#include "../power/moments.h"

namespace offsetjax {

// From the error's share of the signal, and the variance of the disturbance over its mean squared.
template <class V>
struct Quantile {
  Quantile(V error_share, V variance, V score) {
    const V var_s = error_share * (2 - error_share) / 9, var_d = clip(variance, 0, 1) / 9;
    const V above = 1 - var_s, below = 1 - var_d;
    const V constant_term =
        max(above * above - score * score * var_s, all<V>(0.01) * above * above);
    const V root =
        constant_term /
        (above * below + score * safe_sqrt(var_s * below * below + var_d * constant_term));
    const V square = var_s + var_d * root * root, per_size = safe_rsqrt(square);
    const V edge = below + score * var_d * root * per_size;
    ratio = root * root * root, disturbance = edge * edge * edge,
    spread = 3 * square * per_size / (root * edge);
  }
  V ratio, disturbance, spread;
};

template <class V>
class Reception {
 public:
  Reception(const Scene<V>& scene, Beams<V>& beams)
      : sinr(scene.users),
        inflation(scene.users),
        disturbance(scene.users),
        spread(scene.users),
        scene_(scene),
        beams_(beams),
        K(scene.users),
        sent_(K),
        nothing_(K) {}

  // The scene's offset is Q^-1 of the outage.
  OUT_OF_LINE void hear(const Array<V>& power) {
    for (int k = 0; k < K; ++k) sent_[k] = scene_.on(k) ? power[k] : V{};
    beams_.find_slopes(sent_, nothing_);
    for (int k = 0; k < K; ++k) {
      V interference{}, variance{};
      for (int j = 0; j < K; ++j)
        if (j != k)
          interference += beams_.received(k, j) * sent_[j],
              variance -= beams_.slopes[k][j] * sent_[j];
      const V signal = beams_.received(k, k), per_mean = 1 / (interference + scene_.noise[k]);
      const Quantile<V> edge(beams_.leak(k, k) * safe_inverse(signal),
                             variance * per_mean * per_mean, scene_.offset[k]);
      inflation[k] =
          1 + max(edge.disturbance - 1, V{}) / max(interference * per_mean, all<V>(1e-6));
      sinr[k] = signal * sent_[k] * per_mean * edge.ratio;
      disturbance[k] = inflation[k] * interference + scene_.noise[k];
      spread[k] = edge.spread;
    }
  }

  V crosstalk(int k, int j) const { return k == j ? V{} : beams_.received(k, j) * inflation[k]; }

  Array<V> sinr, inflation, disturbance, spread;

 private:
  const Scene<V>& scene_;
  Beams<V>& beams_;
  const int K;
  Array<V> sent_, nothing_;
};

}  // namespace offsetjax
