// A covariance S as R^H R, where the rows of R are orthogonal and the last is the longest. They are
// then its eigenvectors, times the roots of its eigenvalues. One-sided Jacobi rotations take no
// branch that lanes could differ on, keep faint beams accurate, and can go on from the last powers.
#pragma once

#include "../algebra/linalg.h"

namespace offsetjax {

template <class V>
class Spectrum {
  using T = Real<V>;
  using Z = Complex<V>;

 public:
  explicit Spectrum(int size) : root(size), values(size), K(size) {}

  // Cholesky's factor, for unit amplitudes. The pivots of a singular matrix are kept off zero.
  void start(const Matrix<V>& covariance, V roundoff) {
    for (int j = 0; j < K; ++j) values[j] = safe_inverse(covariance.re[j][j]);
    for (int k = 0; k < K; ++k) {
      V pivot{};
      for (int j = 0; j < k; ++j) root.set(k, j, Z{});
      for (int j = k; j < K; ++j) {
        Z entry = covariance(k, j);
        for (int i = 0; i < k; ++i) entry.add_product(-root(i, k).conj(), root(i, j));
        root.set(k, j, entry);
        pivot = j == k ? max(entry.re, V{}) + roundoff * covariance.re[k][k]
                       : max(entry.abs2() * values[j], pivot);
      }
      root.set(k, k, {pivot, V{}});
      const V scale = safe_rsqrt(pivot);
      for (int j = k; j < K; ++j) root.set(k, j, root(k, j) * scale);
    }
  }

  // After each beam's amplitude was multiplied by `factors`.
  [[gnu::noinline]] void update(const Array<V>& factors, Mask<V> wanted) {
    root.scale_columns(factors);
    // A squared overlap. The last sweep leaves far less, unless the eigenvalues lie close together.
    const V settled = by_precision<V>(1e-6, 1e-20);
    measure();
    for (int sweep = 0; sweep < 30 && any(wanted); ++sweep) {
      V worst{};
      // Successive pairs share no row, so their rotations overlap in the processor.
      for (int sum = 1; sum < 2 * K - 2; ++sum)
        for (int i = std::max(0, sum - K + 1); 2 * i < sum; ++i)
          worst = max(rotate(i, sum - i, wanted), worst);
      wanted = wanted & (worst > settled);
      measure();
    }
    for (int i = 0; i + 1 < K; ++i) swap_with_last(i, values[i] > values[K - 1]);
  }

  Matrix<V> root;
  Array<V> values;

 private:
  void measure() {
    for (int i = 0; i < K; ++i) {
      V sum{};
      for (int j = 0; j < K; ++j) sum += root(i, j).abs2();
      values[i] = sum;
    }
  }

  // Returns the rows' squared overlap before.
  V rotate(int a, int b, Mask<V> wanted) {
    Z inner{};
    for (int j = 0; j < K; ++j) inner = inner + root(a, j) * root(b, j).conj();
    const V per_size = 1 / (values[a] + values[b]), gap = (values[b] - values[a]) * per_size / 2;
    const Z scaled = inner * per_size;
    const V square = scaled.abs2(), product = values[a] * per_size * values[b] * per_size;
    const Mask<V> turns = wanted & (square > kEpsilon<V> * kEpsilon<V> * product) &
                          (square > std::numeric_limits<T>::min());
    const V reach = abs(gap) + sqrt(gap * gap + square),
            ratio = turns ? (gap < 0 ? -1 / reach : 1 / reach) : V{};
    const V moved = turns ? ratio * square : V{}, cosine = 1 / sqrt(1 + ratio * moved);
    const Z sine = (scaled * (ratio * cosine)).where(turns);
    for (int j = 0; j < K; ++j) {
      const Z x = root(a, j), y = root(b, j);
      Z first = x * cosine, second = y * cosine;
      first.add_product(-sine, y), second.add_product(sine.conj(), x);
      root.set(a, j, first), root.set(b, j, second);
    }
    const V change = moved * (values[a] + values[b]);
    values[a] = max(values[a] - change, V{}), values[b] = max(values[b] + change, V{});
    return turns ? square / product : V{};
  }

  void swap_with_last(int i, Mask<V> where) {
    for (int j = 0; j < K; ++j) {
      const Z x = root(i, j), y = root(K - 1, j);
      root.set(i, j, y.where(where, x)), root.set(K - 1, j, x.where(where, y));
    }
    const V value = values[i];
    values[i] = where ? values[K - 1] : value, values[K - 1] = where ? value : values[K - 1];
  }

  const int K;
};

}  // namespace offsetjax
