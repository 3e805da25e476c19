// Between complex numbers as they lie in memory, and vectors of their real and imaginary parts.
#pragma once

#include "matrix.h"

namespace offsetjax {

template <int Start>
struct EverySecond {
  static constexpr int from(int i) { return 2 * i + Start; }
};

template <class V, int Half>
struct Zipped {
  static constexpr int from(int i) { return Half * kLanes<V> / 2 + i / 2 + i % 2 * kLanes<V>; }
};

// Vector `c` of a row of `length` numbers, which zeros follow.
template <class T>
[[gnu::always_inline]] inline Complex<Vector<T>> load_split(const Complex<T>* row, int c,
                                                            int length) {
  constexpr int W = kWidth<T>;
  const T* from = &row[c * W].re;
  T tail[2 * W];
  if (const int count = length - c * W; count < W) {
    store(tail, Vector<T>{}), store(tail + W, Vector<T>{});
    std::memcpy(tail, from, 2 * count * sizeof(T)), from = tail;
  }
  const Vector<T> a = load(from), b = load(from + W);
  return {shuffle<EverySecond<0>>(a, b), shuffle<EverySecond<1>>(a, b)};
}

template <class T>
[[gnu::always_inline]] inline void store_split(Complex<T>* row, int c, int length,
                                               Complex<Vector<T>> z) {
  constexpr int W = kWidth<T>;
  const int count = length - c * W;
  T tail[2 * W];
  T* const to = count < W ? tail : &row[c * W].re;
  store(to, shuffle<Zipped<Vector<T>, 0>>(z.re, z.im));
  store(to + W, shuffle<Zipped<Vector<T>, 1>>(z.re, z.im));
  if (count < W) std::memcpy(&row[c * W].re, tail, 2 * count * sizeof(T));
}

template <class T>
OUT_OF_LINE void read_rows(const Complex<T>* from, Matrix<T>& to) {
  const int length = to.columns(), width = to.width();
  for (int i = 0; i < to.rows(); ++i, from += length)
    for (int c = 0; c < width; ++c) to.set_wide(i, c, load_split(from, c, length));
}

template <class T>
OUT_OF_LINE void write_rows(const Matrix<T>& from, Complex<T>* to) {
  const int length = from.columns(), width = from.width();
  for (int i = 0; i < from.rows(); ++i, to += length)
    for (int c = 0; c < width; ++c) store_split(to, c, length, from.wide(i, c));
}

}  // namespace offsetjax
