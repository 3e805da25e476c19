// Each user's constraint for given beams and powers, and the most that rounding may have moved it;
// mirrors power/constraints.py. It uses none of the loadings' work, so that it can judge them.
#pragma once

#include "rounding.h"

namespace offsetjax {

template <class V>
class Constraints {
  using T = Real<V>;
  using W = Wide<V>;

 public:
  // Of signal / target - interference - noise, in the unit of the mean of its first term.
  struct Moments {
    V mean, deviation;
    V signal;  // that term without the error
    RoundingBound<V> bound;

    // The largest offset that holds whatever rounding did; infinite if that has no bound.
    V assured_offset() const {
      const V least = mean - bound.mean + T(kDeviationShare) * deviation;
      const V spread = deviation + (least < 0 ? -bound.deviation : bound.deviation);
      return spread > 0 ? least / spread : infinity<V>();
    }
  };

  Constraints(const Scene<V>& scene, const Beams<V>& beams, Rounding<V>& rounding)
      : scene_(scene),
        beams_(beams),
        rounding_(rounding),
        K(scene.users),
        sent_(K),
        weights_(2, K),
        weighted_(2, K) {}

  // Calls `take(k, moments)` for each user.
  template <class Take>
  void each(const Array<V>& power, Take take) {
    for (int k = 0; k < K; ++k) sent_[k] = scene_.on(k) ? power[k] : V{};
    rounding_.set_powers(power);
    for (int first = 0; first < K; first += 2) {
      Moments pair[2];
      find_pair(first, pair);
      for (int k = first; k < std::min(first + 2, K); ++k) take(k, pair[k - first]);
    }
  }

 private:
  // Two users share the passes over the one `cross` of a white error.
  OUT_OF_LINE void find_pair(int first, Moments* out) {
    const int count = std::min(2, K - first);
    V per_unit[2], variances[2];
    for (int p = 0; p < count; ++p) {
      const int k = first + p;
      const V own = 1 / beams_.received(k, k);
      per_unit[p] = own * scene_.target[k] / sent_[k];
      for (int c = 0; c < sent_.width; ++c) weights_.wide(p)[c] = sent_.wide(c) * -per_unit[p];
      weights_[p][k] = own;
      W mean{};
      for (int c = 0; c < sent_.width; ++c) {
        mean += weights_.wide(p)[c] * (beams_.squares.wide(k)[c] + beams_.leak_wide(k, c));
        weighted_.set_wide(p, c, beams_.gains.wide(k, c) * weights_.wide(p)[c]);
      }
      out[p].mean = summed<V>(mean) - scene_.noise[k] * per_unit[p];
      out[p].signal = beams_.squares[k][k] * own;
    }
    if (beams_.simplified)
      for (int p = 0; p < count; ++p) variances[p] = without_cross_terms(p, first + p);
    else if (beams_.shaped)
      for (int p = 0; p < count; ++p)
        find_variances<1>(p, beams_.cross[first + p], first, variances);
    else
      find_variances<2>(0, beams_.cross[0], first, variances);
    for (int p = 0; p < count; ++p) {
      out[p].deviation = safe_sqrt(variances[p]) + 0 * variances[p];  // NaN stays NaN
      out[p].bound = rounding_.rounding_bound(first + p, out[p].deviation, per_unit[p]);
    }
  }

  V without_cross_terms(int p, int k) const {
    W sum{};
    for (int c = 0; c < sent_.width; ++c) {
      const W weight = weights_.wide(p)[c], leak = weight * beams_.leak_wide(k, c);
      sum += leak * (2 * weight * beams_.squares.wide(k)[c] + leak);
    }
    return summed<V>(sum);
  }

  // 2 z X z^H + s |X|^2 s^T, for the weights s and the weighted gains z of `Count` rows from `row`.
  // X is Hermitian, so what lies above the diagonal counts twice and what lies below is not read.
  template <int Count>
  void find_variances(int row, const Matrix<V>& cross, int first, V* variances) const {
    W linear[Count], quadratic[Count];
    V size[Count];
    clear(linear), clear(quadratic);
    for (int p = 0; p < Count; ++p)
      size[p] = beams_.shaped ? all<V>(1) : scene_.variance[std::min(first + p, K - 1)];
    for (int c = 0; c < sent_.width; ++c) {
      Complex<W> mixed[Count];
      W overlaps[Count];
      for (int p = 0; p < Count; ++p) mixed[p] = {W{}, W{}}, overlaps[p] = W{};
      auto add_rows = [&](int begin, int end) {
        for (int i = begin; i < end; ++i) {
          const Complex<W> entry = cross.wide(i, c);
          const W square = entry.abs2();
          for (int p = 0; p < Count; ++p) {
            mixed[p].add_product(repeated(weighted_(row + p, i)), entry);
            overlaps[p] += weights_[row + p][i] * square;
          }
        }
      };
      const int diagonal = c * kPerWide<V>;
      add_rows(0, diagonal);
      for (int p = 0; p < Count; ++p) mixed[p] = mixed[p] + mixed[p], overlaps[p] *= 2;
      add_rows(diagonal, std::min(diagonal + kPerWide<V>, K));
      for (int p = 0; p < Count; ++p) {
        linear[p] += (weighted_.wide(row + p, c) * repeated(size[p])).dot(mixed[p]);
        quadratic[p] += (weights_.wide(row + p)[c] * size[p]) * (overlaps[p] * size[p]);
      }
    }
    for (int p = 0; p < Count; ++p) variances[row + p] = summed<V>(2 * linear[p] + quadratic[p]);
  }

  const Scene<V>& scene_;
  const Beams<V>& beams_;
  Rounding<V>& rounding_;
  const int K;
  Array<V> sent_;
  RealMatrix<V> weights_;
  Matrix<V> weighted_;
};

}  // namespace offsetjax
