// Elementary functions of whole vectors, good to a few units of rounding.
#pragma once

#include "matrix.h"

namespace offsetjax {

constexpr double kPi = 3.14159265358979323846, kLog2 = 0.69314718055994530942;

template <class V>
constexpr int kMantissa = std::numeric_limits<Real<V>>::digits - 1;
template <class V>
constexpr int kBias = std::numeric_limits<Real<V>>::max_exponent - 1;
template <class V>
constexpr bool kSingle = sizeof(Real<V>) == 4;

// Whole numbers as wide as the reals.
template <class V>
using Bits = std::conditional_t<std::is_arithmetic_v<V>,
                                std::conditional_t<kSingle<V>, int32_t, int64_t>, Mask<V>>;

template <class To, class From>
To reinterpreted(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

template <class V>
Bits<V> bits_of(V x) {
  return reinterpreted<Bits<V>>(x);
}

// Adding it rounds to a whole number, which then stands in the lowest bits.
template <class V>
V rounder() {
  return all<V>(1.5 * (uint64_t{1} << kMantissa<V>));
}

// The sum of x^n * term(n), for n below `Count`.
template <int Count, class V, class Term>
V series(V x, Term term) {
  V sum = all<V>(term(Count - 1));
#pragma GCC unroll 16
  for (int n = Count - 2; n >= 0; --n) sum = sum * x + all<V>(term(n));
  return sum;
}

constexpr double kInverseFactorials[] = {1.0,
                                         1.0,
                                         1.0 / 2,
                                         1.0 / 6,
                                         1.0 / 24,
                                         1.0 / 120,
                                         1.0 / 720,
                                         1.0 / 5040,
                                         1.0 / 40320,
                                         1.0 / 362880,
                                         1.0 / 3628800,
                                         1.0 / 39916800,
                                         1.0 / 479001600,
                                         1.0 / 6227020800,
                                         1.0 / 87178291200,
                                         1.0 / 1307674368000};

// x - n * period, for a period that is given as a short head and a tail.
template <class V>
V reduced(V x, V n, double head, double period) {
  return x - n * all<V>(head) - n * all<V>(period - head);
}

// It is zero below the normal range, and stops rising near the top.
template <class V>
V exp(V x) {
  const double limit = (kBias<V> - 1) * kLog2;
  const V clipped = clip(x, -limit, limit), shifted = clipped * all<V>(1 / kLog2) + rounder<V>();
  const V rest = reduced(clipped, shifted - rounder<V>(), 0.693359375, kLog2);
  const V power =
      reinterpreted<V>((bits_of(shifted) - bits_of(rounder<V>()) + kBias<V>) << kMantissa<V>);
  const V value = series<kSingle<V> ? 8 : 14>(rest, [](int n) { return kInverseFactorials[n]; });
  return x > all<V>(-limit) ? value * power : V{};
}

template <class V>
V expm1(V x) {
  const V near = series<kSingle<V> ? 7 : 13>(x, [](int n) { return kInverseFactorials[n + 1]; });
  return abs(x) < all<V>(0.35) ? near * x : exp(x) - 1;
}

// For a positive, normal x.
template <class V>
V log(V x) {
  const Bits<V> bits = bits_of(abs(x)) & std::numeric_limits<Real<Bits<V>>>::max();
  const Bits<V> exponent = (bits - bits_of(all<V>(0.70710678118654752))) >> kMantissa<V>;
  const V mantissa = reinterpreted<V>(bits - exponent * (Real<Bits<V>>{1} << kMantissa<V>));
  const V whole = reinterpreted<V>(bits_of(rounder<V>()) + exponent) - rounder<V>(),
          z = (mantissa - 1) / (mantissa + 1);
  return whole * all<V>(kLog2) +
         z * series<kSingle<V> ? 5 : 11>(z * z, [](int n) { return 2.0 / (2 * n + 1); });
}

template <class V>
V log1p(V x) {
  const V sum = 1 + x;
  return sum == 1 ? x : log(sum) * (x / (sum - 1));
}

// cos x + i sin x. An angle too large to mean anything still gives a unit number.
template <class V>
Complex<V> turn(V x) {
  x = clip(x, -1e5, 1e5);
  const V shifted = x * all<V>(2 / kPi) + rounder<V>();
  const V rest = reduced(x, shifted - rounder<V>(), 1.5703125, kPi / 2), square = -rest * rest;
  constexpr int kTerms = kSingle<V> ? 5 : 8;
  const Complex<V> near{
      series<kTerms>(square, [](int n) { return kInverseFactorials[2 * n]; }),
      series<kTerms>(square, [](int n) { return kInverseFactorials[2 * n + 1]; }) * rest};
  const Complex<V> odd = near.where((bits_of(shifted) & 1) == 0, {-near.im, near.re});
  return odd.where((bits_of(shifted) & 2) == 0, -odd);
}

#ifndef OFFSETJAX_THREAD_LANES
// A lone realization's plain numbers take the library's.
inline float exp(float x) { return std::exp(x); }
inline double exp(double x) { return std::exp(x); }
inline float log(float x) { return std::log(x); }
inline double log(double x) { return std::log(x); }
#endif

// The Gaussian tail Q(x).
template <class V>
V gaussian_tail(V x) {
  for (int i = 0; i < kLanes<V>; ++i)
    set_lane(x, i, std::erfc(lane(x, i) * Real<V>(0.70710678118654752)) / 2);
  return x;
}

}  // namespace offsetjax
