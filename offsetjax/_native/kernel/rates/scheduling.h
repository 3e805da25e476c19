// Whom to leave out for a larger weighted sum of rates; mirrors rates/scheduling.py.
#pragma once

#include "../algebra/elementary.h"
#include "approximate.h"

namespace offsetjax {

inline int64_t shortlist_size(int64_t antennas) {
  return antennas + std::max<int64_t>(antennas / 4, 1);
}

// What a user would be assured with all this power and nobody else.
template <class V>
V lone_sinr(const Scene<V>& scene, int k, V power) {
  const V signal = 1 + scene.variance[k];
  return signal * power / scene.noise[k] *
         Quantile<V>(scene.variance[k] / signal, V{}, scene.offset[k]).ratio;
}

template <class V>
class Scheduler {
  using T = Real<V>;

 public:
  Scheduler(const Scene<V>& scene, const Beams<V>& beams)
      : scene_(scene),
        beams_(beams),
        K(scene.users),
        rest_(K),
        column_(K),
        values_(K),
        among_(K),
        mark_(K),
        withered_(K),
        per_size_(K) {}

  // A few more users than antennas, each the best once those before it are nulled.
  void shortlist(const Array<V>& weights, Array<V>& chosen) {
    chosen = among_ = scene_.active;
    const int64_t size = shortlist_size(scene_.antennas);
    if (K <= size) return;
    rest_ = scene_.gram;
    auto floor = [&](int k) {
      return max((scene_.noise[k] + scene_.variance[k]) * T(scene_.antennas), 32 * scene_.roundoff);
    };
    for (int round = 0; round < size; ++round) {
      for (int k = 0; k < K; ++k)
        values_[k] = weights[k] * log1p(max(rest_.re[k][k], V{}) / floor(k));
      mark_largest(values_, among_, mark_);
      V pivot{};
      for (int k = 0; k < K; ++k) {
        pivot += mark_[k] * (max(rest_.re[k][k], V{}) + floor(k)), among_[k] -= mark_[k];
        column_[k] = Complex<V>{};
        for (int j = 0; j < K; ++j) column_[k] = column_[k] + rest_(k, j) * mark_[j];
      }
      for (int k = 0; k < K; ++k)
        for (int j = 0; j < K; ++j)
          rest_.set(k, j, rest_(k, j) - column_[k] * safe_inverse(pivot) * column_[j].conj());
    }
    for (int k = 0; k < K; ++k) chosen[k] -= among_[k];
  }

  // Drops all users with negligible power or, if none, the one whose removal raises the sum most.
  OUT_OF_LINE void keep(const Array<V>& weights, const Array<V>& power,
                        const Reception<V>& reception, const Matrix<V>& inverse, V rate,
                        Array<V>& kept) {
    const V total = scene_.total_of(power), count = scene_.count();
    values_.fill(V{});
    for (int k = 0; k < K; ++k) per_size_[k] = 1 / inverse.re[k][k];
    for (int k = 0; k < K; ++k) {
      const V lone = lone_sinr(scene_, k, total), noise = scene_.noise[k];
      auto leak = [&](int j) { return reception.inflation[k] * beams_.leak(k, j) * power[j]; };
      V leaked{};
      for (int j = 0; j < K; ++j) leaked += j == k ? V{} : leak(j);
      for (int j = 0; j < K; ++j) {
        if (j == k) continue;
        const V overlap = min(inverse(k, j).abs2() * per_size_[k] * per_size_[j], all<V>(1 - 1e-6));
        const V left = noise * max(1 - power[j] / total, all<V>(1e-6)) + abs(leaked - leak(j));
        const V foreseen =
            (reception.sinr[k] + overlap) * (noise + leaked) / ((1 - overlap) * left);
        values_[j] += scene_.on(k) ? weights[k] * log1p(min(foreseen, lone)) : V{};
      }
    }
    for (int k = 0; k < K; ++k) {
      among_[k] = ones_where<V>(scene_.on(k) & (values_[k] > rate));
      withered_[k] = ones_where<V>(scene_.on(k) & (power[k] * count < T(0.01) * total));
    }
    mark_largest(values_, among_, mark_);
    const Mask<V> some = scene_.total_of(withered_) > 0;
    for (int k = 0; k < K; ++k) kept[k] = scene_.active[k] - (some ? withered_[k] : mark_[k]);
  }

 private:
  const Scene<V>& scene_;
  const Beams<V>& beams_;
  const int K;
  Matrix<V> rest_;
  Cells<Complex<V>> column_;
  Array<V> values_, among_, mark_, withered_, per_size_;
};

}  // namespace offsetjax
