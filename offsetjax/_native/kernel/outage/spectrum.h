// A covariance S as R^H R, where the rows of R are orthogonal and the last is the longest. They are
// then its eigenvectors, times the roots of its eigenvalues. One-sided Jacobi rotations take no
// branch that lanes could differ on, keep faint beams accurate, and can go on from the last powers.
#pragma once

#include "../algebra/linalg.h"

namespace offsetjax {

template <class V>
class Spectrum {
  using T = Real<V>;
  using W = Wide<V>;
  using Z = Complex<V>;

  struct Rotation {
    V cosine;
    Z sine;
    bool needed;
  };

 public:
  explicit Spectrum(int size)
      : root(size), values(size), K(size), row_(1, size), rotations_(size / 2) {}

  // Cholesky's factor, for unit amplitudes. The pivots of a singular matrix are kept off zero.
  void start(const Matrix<V>& covariance, V roundoff, Mask<V> where) {
    const Mask<W> anew = repeated(ones_where<V>(where)) > 0;
    for (int j = 0; j < K; ++j) values[j] = safe_inverse(covariance.re[j][j]);
    for (int k = 0; k < K; ++k) {
      const int first = k / kPerWide<V>;
      for (int c = first; c < root.width(); ++c) {
        Complex<W> entry = covariance.wide(k, c);
        for (int i = 0; i < k; ++i)
          entry.add_product(repeated(-root(i, k).conj()), root.wide(i, c));
        row_.set_wide(0, c, entry);
      }
      V pivot = max(row_.re[0][k], V{}) + roundoff * covariance.re[k][k];
      for (int j = k + 1; j < K; ++j) pivot = max(row_(0, j).abs2() * values[j], pivot);
      for (int j = 0; j < k; ++j) row_.set(0, j, Z{});
      row_.set(0, k, {pivot, V{}});
      const W scale = repeated(safe_rsqrt(pivot));
      for (int c = 0; c < root.width(); ++c)
        root.set_wide(k, c, (row_.wide(0, c) * scale).where(anew, root.wide(k, c)));
    }
  }

  // After each beam's amplitude was multiplied by `factors`.
  OUT_OF_LINE void update(const Array<V>& factors, Mask<V> wanted) {
    root.scale_columns(factors);
    measure();
    for (int sweep = 0; sweep < 30 && any(wanted); ++sweep) {
      Mask<V> unsettled{};
      // The pairs of one sum share no row, so the processor overlaps their roots and quotients.
      for (int sum = 1; sum < 2 * K - 2; ++sum) {
        const int first = std::max(0, sum - K + 1), count = (sum + 1) / 2 - first;
        for (int n = 0; n < count; ++n) rotations_[n].sine = overlap(first + n, sum - first - n);
        for (int n = 0; n < count; ++n)
          rotations_[n] = aim(first + n, sum - first - n, rotations_[n].sine, wanted, unsettled);
        for (int n = 0; n < count; ++n)
          if (rotations_[n].needed) rotate(first + n, sum - first - n, rotations_[n]);
      }
      wanted = wanted & unsettled;
      measure();
    }
    for (int i = 0; i + 1 < K; ++i) swap_with_last(i, values[i] > values[K - 1]);
  }

  Matrix<V> root;
  Array<V> values;

 private:
  void measure() {
    for (int i = 0; i < K; ++i) {
      W sum{};
      for (int c = 0; c < root.width(); ++c) sum += root.wide(i, c).abs2();
      values[i] = summed<V>(sum);
    }
  }

  // Four sums, which do not wait for each other.
  Z overlap(int a, int b) const {
    Complex<W> by_real{}, by_imaginary{};
    for (int c = 0; c < root.width(); ++c) {
      const Complex<W> x = held(root.wide(a, c)), y = held(root.wide(b, c));
      by_real = by_real + x * y.re, by_imaginary = by_imaginary + x * y.im;
    }
    return {summed<V>(by_real.re + by_imaginary.im), summed<V>(by_real.im - by_imaginary.re)};
  }

  // The rotation that makes two rows orthogonal. It moves their `values` at once.
  Rotation aim(int a, int b, Z inner, Mask<V> wanted, Mask<V>& unsettled) {
    const V per_size = 1 / (values[a] + values[b]), gap = (values[b] - values[a]) * per_size / 2;
    const Z scaled = inner * per_size;
    const V square = scaled.abs2(), product = values[a] * per_size * values[b] * per_size;
    const Mask<V> turns = wanted & (square > kEpsilon<V> * kEpsilon<V> * product) &
                          (square > std::numeric_limits<T>::min());
    // The last sweep leaves far less than this, unless the eigenvalues lie close together.
    unsettled = unsettled | (turns & (square > by_precision<V>(1e-6, 1e-20) * product));
    const V per_reach = 1 / (abs(gap) + sqrt(gap * gap + square)),
            ratio = turns ? (gap < 0 ? -per_reach : per_reach) : V{};
    const V moved = turns ? ratio * square : V{}, cosine = 1 / sqrt(1 + ratio * moved);
    const V change = moved * (values[a] + values[b]);
    values[a] = max(values[a] - change, V{}), values[b] = max(values[b] + change, V{});
    return {cosine, (scaled * (ratio * cosine)).where(turns), any(turns)};
  }

  void rotate(int a, int b, const Rotation& by) {
    const W cosine = repeated(by.cosine);
    const Complex<W> sine = repeated(by.sine);
    const Pointer<W> a_re = root.re.wide(a), a_im = root.im.wide(a);
    const Pointer<W> b_re = root.re.wide(b), b_im = root.im.wide(b);
    for (int c = 0, width = root.width(); c < width; ++c) {
      const Complex<W> x{a_re[c], a_im[c]}, y{b_re[c], b_im[c]};
      Complex<W> first = x * cosine, second = y * cosine;
      first.add_product(-sine, y), second.add_product(sine.conj(), x);
      a_re[c] = first.re, a_im[c] = first.im, b_re[c] = second.re, b_im[c] = second.im;
    }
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
  Matrix<V> row_;
  Cells<Rotation> rotations_;
};

}  // namespace offsetjax
