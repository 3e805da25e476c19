// How one handset combines its antennas; mirrors `strongest` in band/layers.py, and
// band/receivers.py.
#pragma once

#include "../algebra/linalg.h"
#include "scene.h"

namespace offsetjax::band {

template <class T>
class Receiver {
  using V = Vector<T>;
  CONSTANTS_OF(_problem, band_constants, T);

 public:
  explicit Receiver(int antennas)
      : gram(antennas),
        leakage(antennas),
        combiners(antennas, kMostRank),
        R(antennas),
        rest_(R),
        power_(R),
        spare_(R) {}

  // H H^H of handset u, from the columns of H^H.
  OUT_OF_LINE void find_gram(const Matrix<V>& channels, int u) {
    auto entry = [&](int r, int n) { return channels(n, r).conj(); };
    for (int r = 0; r < R; r += 2) {
      for (int t = r; t < R; t += 2) {
        Block<V> block;
        block.add(u * R + r, u * R + t, entry, channels, 0, channels.rows());
        block.store(gram, r, t);
      }
    }
    gram.mirror();
  }

  // The first `count` combiners, for the strongest channels of the `gram`, which is spoilt.
  OUT_OF_LINE void find_strongest(int count) {
    scale_to_unit_trace(gram);
    for (int r = 0; r < R; ++r) gram.re[r][r] += kLeastDirection;
    rest_.set_identity();
    for (int l = 0; l < count; ++l) {
      multiply(spare_, gram, rest_), multiply(power_, rest_, spare_);
      scale_to_unit_trace(power_), multiply(spare_, power_, power_);
      scale_to_unit_trace(spare_), multiply(power_, spare_, spare_);
      V largest = -infinity<V>(), square{};
      for (int t = 0; t < R; ++t) {
        const Mask<V> larger = power_.re[t][t] > largest;
        for (int r = 0; r < R; ++r)
          combiners.set(r, l, power_(r, t).where(larger, combiners(r, l)));
        largest = max(power_.re[t][t], largest);
      }
      for (int r = 0; r < R; ++r) square += combiners(r, l).abs2();
      for (int r = 0; r < R; ++r) combiners.set(r, l, combiners(r, l) * safe_rsqrt(square));
      for (int r = 0; r < R; ++r)
        for (int t = 0; t < R; ++t)
          rest_.set(r, t, rest_(r, t) - combiners(r, l) * combiners(t, l).conj());
    }
  }

  // The MMSE combiners of handset u's layers. `received` is H W, for a unit of each power.
  OUT_OF_LINE void find_best(const Matrix<V>& received, const Layers& layers, const Array<T>& power,
                             int u) {
    for (int r = 0; r < R; ++r) {
      for (int t = r; t < R; ++t) {
        Complex<V> sum = leakage(r, t);
        for (int s = 0; s < layers.count; ++s)
          sum.add_product(received(u * R + r, s) * repeated(power[layers.owner[s]]),
                          received(u * R + t, s).conj());
        spare_.set(r, t, sum), spare_.set(t, r, sum.conj());
      }
      spare_.re[r][r] += 1 + by_precision<T>(1e-6, 1e-14) * spare_.re[r][r];
      for (int l = 0; l < kMostRank; ++l)
        combiners.set(r, l,
                      l < layers.ranks[u]
                          ? received(u * R + r, layers.first[u] + l) * repeated(safe_sqrt(power[u]))
                          : Complex<V>{});
    }
    solve_definite(spare_, combiners);
  }

  // Column `to` of `out` is handset u's channel behind combiner l.
  OUT_OF_LINE void combine(const Matrix<V>& channels, int u, int l, Matrix<V>& out, int to) const {
    for (int n = 0; n < channels.rows(); ++n) {
      Complex<V> sum{};
      for (int r = 0; r < R; ++r) sum.add_product(channels(n, u * R + r), combiners(r, l));
      out.set(n, to, sum);
    }
  }

  Matrix<V> gram, leakage, combiners;

 private:
  void scale_to_unit_trace(Matrix<V>& matrix) const {
    V trace{};
    for (int r = 0; r < R; ++r) trace += matrix.re[r][r];
    const V root = safe_rsqrt(trace);
    for (int r = 0; r < R; ++r)
      for (int t = 0; t < R; ++t) matrix.set(r, t, matrix(r, t) * root * root);
  }

  const int R;
  Matrix<V> rest_, power_, spare_;
};

}  // namespace offsetjax::band
