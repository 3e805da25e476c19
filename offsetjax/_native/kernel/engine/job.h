// A call's arguments, and the moves between a batch in memory and lanes.
#pragma once

#include "../algebra/matrix.h"

namespace offsetjax {

// As _native/calls.py numbers them.
enum Rule { kConstantOffset, kHardening, kZf, kRzf, kMrt, kErrorAware };
enum Goal { kLeastPower, kLargestOffset, kSumRate, kFairRate, kOutage, kAssuredSinr, kPullBack };

// A (B or 1, n) argument.
template <class T>
struct Rows {
  const T* values;
  int64_t stride, length;

  // Spare lanes repeat the first realization.
  template <class V>
  V column(int k, int64_t first, int count) const {
    V lanes = all<V>(values[first * stride + k]);
    for (int i = 1; stride && i < count; ++i) set_lane(lanes, i, values[(first + i) * stride + k]);
    return lanes;
  }

  template <class V>
  void gather(Array<V>& out, int64_t first, int count) const {
    for (int k = 0; k < out.size; ++k) out[k] = column<V>(k, first, count);
  }
};

// (distinct, K or 1, L, Nt), and the entry of each realization. L is 0 for a white error.
template <class T>
struct Factors {
  const T* entries;
  int64_t distinct, users, rank;
  Rows<int32_t> rows;
  int64_t entry_of(int64_t index) const { return rows.values[index * rows.stride] % distinct; }
};

template <class T>
struct Job {
  int64_t batch, users, antennas;
  Goal goal;
  Rule rule;
  bool simplified, exact, relative_error, reschedule, has_least;
  const T *h, *beams;  // the beams are those to judge
  int64_t beams_stride;
  Factors<T> factors;
  Rows<T> target, noise, error, offset, weights, total_power, least, most, antenna_power;
  Rows<bool> active, valid;
  T *w, *power, *offset_met, *extra;  // `extra` is the cost share, the SINR or the outage
  bool* served;
  int32_t* status;

  int64_t reals() const { return 2 * users * antennas; }
  bool shaped() const { return factors.rank; }
  bool limited() const { return antenna_power.length; }
  bool on_antennas() const { return shaped() || limited(); }
  bool for_rate() const { return goal == kSumRate || goal == kFairRate; }
};

// Calls `take(n, z)` for each of `size` complex numbers, with lane i reading from `source(i)`.
template <class V, class Source, class Take>
void to_lanes(Source source, int64_t size, Take take) {
  constexpr int W = kLanes<V>;
  const Real<V>* from[W];
  for (int i = 0; i < W; ++i) from[i] = source(i);
  for (int64_t at = 0; at < 2 * size; at += W) {
    const int count = std::min<int64_t>(W, 2 * size - at);
    V block[W];
    clear(block);
    for (int i = 0; i < W; ++i) {
      if (count == W)
        block[i] = load(from[i] + at);
      else
        std::memcpy(&block[i], from[i] + at, count * sizeof(Real<V>));
    }
    transpose(block);
    for (int i = 0; i < count; i += 2) take((at + i) / 2, Complex<V>{block[i], block[i + 1]});
  }
}

// The reverse, for `lanes` realizations that follow one another. `next()` gives each number in
// turn.
template <class V, class Next>
void from_lanes(Next next, int64_t size, int lanes, Real<V>* to) {
  constexpr int W = kLanes<V>;
  for (int64_t at = 0; at < 2 * size; at += W) {
    const int count = std::min<int64_t>(W, 2 * size - at);
    V block[W];
    clear(block);
    for (int i = 0; i < count; i += 2) {
      const Complex<V> z = next();
      block[i] = z.re, block[i + 1] = z.im;
    }
    transpose(block);
    for (int i = 0; i < lanes; ++i) {
      if (count == W)
        store(to + 2 * size * i + at, block[i]);
      else
        for (int j = 0; j < count; ++j) to[2 * size * i + at + j] = block[i][j];
    }
  }
}

}  // namespace offsetjax
