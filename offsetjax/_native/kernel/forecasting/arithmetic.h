// Mirrors forecasting/arithmetic.py. One user is worked on at a time, and vectors run along its
// tones or taps: a matrix has a row for each antenna. A mask holds ones and zeros.
#pragma once

#include "../algebra/interleaved.h"
#include "interface.h"

namespace offsetjax::forecasting {

CONSTANTS_OF(forecasting, arithmetic, double);
CONSTANTS_OF(_problem, forecast, double);

template <class T>
using State = ForecastState<T>;
using Sizes = ForecastSizes<int>;

template <class V>
V ratio(V above, V below, V otherwise = V{}) {
  return below > Real<V>(kNegligible) ? above / below : otherwise;
}

template <class V>
Complex<V> phasor(Complex<V> z) {
  return (z * safe_rsqrt(z.abs2())).where(z.abs2() > Real<V>(kNegligible), {all<V>(1), V{}});
}

// One complex number for each tone or tap.
template <class T>
struct Row : Matrix<T> {
  explicit Row(int length) : Matrix<T>(1, length) {}
  Complex<T> operator[](int f) const { return (*this)(0, f); }
  void put(int f, Complex<T> z) { this->set(0, f, z); }
};

// left^H right, in as many columns as `out` has.
template <class T>
OUT_OF_LINE void overlap(const Matrix<T>& left, const Matrix<T>& right, Row<T>& out) {
  for (int c = 0; c < out.width(); ++c) {
    Complex<Vector<T>> sum{};
    for (int n = 0; n < left.rows(); ++n) sum = sum + left.wide(n, c).conj() * right.wide(n, c);
    out.set_wide(0, c, sum);
  }
}

// Its real part.
template <class T>
OUT_OF_LINE void agreement(const Matrix<T>& left, const Matrix<T>& right, Array<T>& out) {
  for (int c = 0; c < out.width; ++c) {
    Vector<T> sum{};
    for (int n = 0; n < left.rows(); ++n) sum += left.wide(n, c).dot(right.wide(n, c));
    out.wide(c) = sum;
  }
}

template <class T>
void energy(const Matrix<T>& x, Array<T>& out) {
  agreement(x, x, out);
}

// Sets each vector to `entry(n, c)`.
template <class T, class Entry>
void assign(Matrix<T>& matrix, Entry entry) {
  const int rows = matrix.rows(), width = matrix.width();
  for (int n = 0; n < rows; ++n)
    for (int c = 0; c < width; ++c) matrix.set_wide(n, c, entry(n, c));
}

template <class T>
void erase(Matrix<T>& matrix) {
  assign(matrix, [](int, int) { return Complex<Vector<T>>{}; });
}

template <class T>
T count_of(const Array<T>& mask) {
  Vector<T> sum{};
  for (int c = 0; c < mask.width; ++c) sum += mask.wide(c);
  return summed<T>(sum);
}

// Of `values(c)`, a vector at a time.
template <class T, class Values>
T mean_over(const Array<T>& mask, Values values) {
  Vector<T> sum{};
  for (int c = 0; c < mask.width; ++c) sum += mask.wide(c) > 0 ? values(c) : Vector<T>{};
  return summed<T>(sum) / max(count_of(mask), T(1));
}

template <class T>
T mean_over(const Array<T>& mask, const Array<T>& values) {
  return mean_over(mask, [&](int c) { return values.wide(c); });
}

template <class T>
T largest_where(const Array<T>& mask, const T* values, T otherwise) {
  T largest = -infinity<T>();
  for (int f = 0; f < mask.size; ++f) largest = max(mask[f] > 0 ? values[f] : otherwise, largest);
  return largest;
}

// Leaves the newest `count` entries of a queue to be written.
template <class X>
void make_room(Part<X> old, Part<X> now, int64_t count = 1) {
  std::memmove(now.values + count, old.values, (old.size - count) * sizeof(X));
}

}  // namespace offsetjax::forecasting
