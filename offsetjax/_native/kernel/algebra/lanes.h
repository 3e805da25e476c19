// Portable vector types. The K x K code is written for a `V` that is either a vector with one
// realization in each lane, or a plain number, in which case a vector runs along a row.
// With OFFSETJAX_THREAD_LANES a lane is a GPU's thread, and even a vector is a plain number.
#pragma once

#include "standard.h"

namespace offsetjax {

#ifdef OFFSETJAX_THREAD_LANES

constexpr int kVectorBytes = 0;
template <class T>
using Vector = T;

#else

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class T>
struct VectorOf {
  typedef T type __attribute__((vector_size(kVectorBytes)));
};
template <class T>
using Vector = typename VectorOf<T>::type;

#endif

template <class T>
constexpr int kWidth = sizeof(Vector<T>) / sizeof(T);

template <class V>
auto lane(const V& v, int i) {
  if constexpr (std::is_arithmetic_v<V>)
    return v;
  else
    return v[i];
}

template <class V>
using Real = decltype(lane(V{}, 0));
template <class V>
using Mask = decltype(V{} < V{});
template <class V>
constexpr int kLanes = sizeof(V) / sizeof(Real<V>);

// The least multiple of the number of lanes that is at least `count`.
template <class V>
int whole_vectors(int count) {
  return (count + kLanes<V> - 1) / kLanes<V> * kLanes<V>;
}

template <class V>
void set_lane(V& v, int i, Real<V> value) {
  if constexpr (std::is_arithmetic_v<V>)
    v = value;
  else
    v[i] = value;
}

template <class V>
V all(double value) {
  return static_cast<Real<V>>(value) - V{};
}

template <class V>
V by_precision(double single, double twice) {
  return all<V>(sizeof(Real<V>) == 4 ? single : twice);
}

template <class V>
V infinity() {
  return all<V>(std::numeric_limits<double>::infinity());
}

template <class V>
constexpr Real<V> kEpsilon = std::numeric_limits<Real<V>>::epsilon();

template <class M>
bool any(M mask) {
  if constexpr (std::is_arithmetic_v<M>) {
    return mask;
  } else {
    uint64_t words[sizeof mask / 8], found = 0;
    std::memcpy(words, &mask, sizeof mask);
    for (uint64_t word : words) found |= word;
    return found;
  }
}

// 1 where the mask holds, and 0 elsewhere.
template <class V>
V ones_where(Mask<V> mask) {
  return mask ? all<V>(1) : V{};
}

// A NaN in `a` gives `b`.
template <class V>
V max(V a, V b) {
  return a > b ? a : b;
}
template <class V>
V min(V a, V b) {
  return a < b ? a : b;
}
template <class V>
V clip(V a, double least, double most) {
  return min(max(a, all<V>(least)), all<V>(most));
}
template <class V>
V abs(V a) {
  return a < 0 ? -a : a;
}
template <class V>
Mask<V> positive_and_finite(V a) {
  return (a > 0) & (a < std::numeric_limits<Real<V>>::infinity());
}

template <class V>
[[gnu::always_inline]] inline V sqrt(V a) {
  if constexpr (std::is_arithmetic_v<V>) {
    return std::sqrt(a);
  } else {
    Real<V> values[kLanes<V>];
    std::memcpy(values, &a, sizeof a);
    for (auto& value : values) value = std::sqrt(value);
    std::memcpy(&a, values, sizeof a);
    return a;
  }
}

template <class V>
V safe_sqrt(V a) {
  return sqrt(max(a, V{}));
}
template <class V>
V safe_inverse(V a) {
  return a > 0 ? 1 / a : V{};
}
template <class V>
V safe_rsqrt(V a) {
  return a > 0 ? 1 / sqrt(a) : V{};
}

template <class T>
Vector<T> load(const T* source) {
  Vector<T> v;
  std::memcpy(&v, source, sizeof v);
  return v;
}

template <class T>
void store(T* destination, Vector<T> v) {
  std::memcpy(destination, &v, sizeof v);
}

// Keeps a value that is used twice in a register, where the compiler would load it twice.
template <class V>
V held(V value) {
#if defined(__x86_64__) && !defined(OFFSETJAX_THREAD_LANES)
  asm("" : "+v"(value));
#endif
  return value;
}

// Sums start here and not from `= {}`, which becomes a slow fill of memory.
template <int Count, class V>
[[gnu::always_inline]] inline void clear(V (&sums)[Count]) {
#pragma GCC unroll 16
  for (int i = 0; i < Count; ++i) sums[i] = V{};
}

// Lane i of the result is lane `Pattern::from(i)` of a and b laid end to end.
template <class Pattern, class V, int... I>
V shuffle(V a, V b, std::integer_sequence<int, I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Pattern::from(I)...);
#else
  return __builtin_shuffle(a, b, Mask<V>{Pattern::from(I)...});
#endif
}

template <class Pattern, class V>
V shuffle(V a, V b) {
  return shuffle<Pattern>(a, b, std::make_integer_sequence<int, kLanes<V>>{});
}

struct Swapped {
  static constexpr int from(int i) { return i ^ 1; }
};

template <class V>
V swap_pairs(V a) {
  return shuffle<Swapped>(a, a);
}

// Every other unit of a, and then of b. Shuffles are quick within 16 bytes and of whole 16 bytes,
// so a unit is a number within each such part or, if `Across`, a whole part.
template <class V, bool Across, int Start>
struct EveryOther {
  static constexpr int kPart = 16 / sizeof(Real<V>), kUnit = Across ? kPart : 1,
                       kSpan = Across ? kLanes<V> : kPart;
  static constexpr int from(int i) {
    const int at = (i % kSpan / kUnit * 2 + Start) * kUnit + i % kUnit;
    return i / kSpan * kSpan + at % kSpan + at / kSpan * kLanes<V>;
  }
};

// Undoes `EveryOther` within each part: the first or second half of a and b, taking turns.
template <class V, int Half>
struct Interleaved {
  static constexpr int kPart = 16 / sizeof(Real<V>);
  static constexpr int from(int i) {
    return i / kPart * kPart + Half * kPart / 2 + i % kPart / 2 + i % 2 * kLanes<V>;
  }
};

// For as many vectors as there are lanes: lane i of the result is the sum of vectors[i].
template <class V, int Count = kLanes<V>>
[[gnu::always_inline]] inline V sum_each(const V* vectors) {
  if constexpr (Count == 1) {
    return *vectors;
  } else {
    constexpr bool kAcross = Count * sizeof(Real<V>) > 16;
    const V a = sum_each<V, Count / 2>(vectors), b = sum_each<V, Count / 2>(vectors + Count / 2);
    return shuffle<EveryOther<V, kAcross, 0>>(a, b) + shuffle<EveryOther<V, kAcross, 1>>(a, b);
  }
}

// For as many vectors as there are lanes: exchanges the vector's index with the lane's.
template <class V, int Distance = 1>
[[gnu::always_inline]] inline void transpose(V* vectors) {
  if constexpr (Distance < kLanes<V>) {
    constexpr bool kAcross = Distance * sizeof(Real<V>) >= 16;
#pragma GCC unroll 16
    for (int i = 0; i < kLanes<V>; ++i) {
      if (i & Distance) continue;
      const V a = vectors[i], b = vectors[i + Distance];
      vectors[i] = shuffle<EveryOther<V, kAcross, 0>>(a, b);
      vectors[i + Distance] = shuffle<EveryOther<V, kAcross, 1>>(a, b);
    }
    transpose<V, 2 * Distance>(vectors);
  }
}

}  // namespace offsetjax
