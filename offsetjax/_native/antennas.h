// The two passes over one realization's antennas. Complex numbers are interleaved, as in memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "lanes.h"

namespace offsetjax {

// Fetches memory that will be needed soon, a line at a time, behind the arithmetic.
struct Prefetcher {
  const char *next = nullptr, *end = nullptr;
  void step() {
    if (next < end) __builtin_prefetch(next, 0, 2), next += 64;
  }
};

template <class T>
class AntennaPasses {
  using V = Vector<T>;
  static constexpr int W = kWidth<T>;
  // Short sums stay in the first-level cache, and keep rounding errors from piling up.
  static constexpr int64_t kBlock = 256;

 public:
  AntennaPasses(int users, int64_t antennas)
      : users_(users), reals_(2 * antennas), columns_((2 * users + W - 1) / W),
        sums_((users * users + W - 1) / W * W), tails_(users), packed_(sums_.size() / W),
        factors_(2 * users * columns_), rows_(users) {}

  // Re G on and above the diagonal of a K x K array, and Im G below it, for G = h h^H.
  const T* gram(const T* h) {
    const int64_t whole = reals_ / W * W;
    for (int64_t start = 0; start < whole; start += kBlock)
      add_products(h + start, reals_, std::min(kBlock, whole - start), start == 0);
    if (whole < reals_) {
      for (int k = 0; k < users_; ++k)
        std::memcpy(&tails_[k], h + k * reals_ + whole, (reals_ - whole) * sizeof(T));
      add_products(reinterpret_cast<const T*>(tails_.data()), W, W, whole == 0);
    }
    for (size_t i = 0; i < packed_.size(); ++i) packed_[i] = sum_each(&sums_[i * W]);
    return reinterpret_cast<const T*>(packed_.data());
  }

  // w = h^H C over the served users. `write_row(k, out)` stores row k of C.
  template <class WriteRow>
  void expand(const T* h, const bool* served, WriteRow write_row, T* w) {
    count_ = 0;
    for (int k = 0; k < users_; ++k) {
      if (!served[k]) continue;  // Its channel may hold NaN.
      V* row = &factors_[2 * count_ * columns_];
      write_row(k, reinterpret_cast<T*>(row));
      for (int c = 0; c < columns_; ++c) row[columns_ + c] = swap_pairs(row[c]) * alternating();
      rows_[count_++] = h + k * reals_;
    }
    const int64_t antennas = reals_ / 2;
    int64_t n = 0;
    for (; n + 8 <= antennas; n += 8) expand_antennas<8>(n, w);
    for (; n + 4 <= antennas; n += 4) expand_antennas<4>(n, w);
    for (; n < antennas; ++n) expand_antennas<1>(n, w);
  }

  Prefetcher prefetcher;

 private:
  static V alternating() {
    V signs;
    for (int i = 0; i < W; ++i) signs[i] = i % 2 ? -1 : 1;
    return signs;
  }

  // Two rows by two at a time, which needs half the loads and fits sixteen registers.
  void add_products(const T* h, int64_t stride, int64_t length, bool first) {
    const int K = users_;
    V* const sums = sums_.data();
    Prefetcher ahead = prefetcher;
    for (int i = 0; i < K; i += 2) {
      for (int j = i; j < K; j += 2) {
        const T* a[2] = {h + i * stride, h + std::min(i + 1, K - 1) * stride};
        const T* b[2] = {h + j * stride, h + std::min(j + 1, K - 1) * stride};
        V re[2][2] = {}, im[2][2] = {};
        for (int64_t n = 0; n < length; n += W) {
          ahead.step();
          for (int p = 0; p < 2; ++p) {
            for (int q = 0; q < 2; ++q) {
              re[p][q] += load(a[p] + n) * load(b[q] + n);
              im[p][q] += load(a[p] + n) * swap_pairs(load(b[q] + n));
            }
          }
        }
        for (int p = 0; p < 2; ++p) {
          for (int q = 0; q < 2; ++q) {
            const int row = i + p, column = j + q;
            if (row > column || column >= K) continue;
            V &above = sums[row * K + column], &below = sums[column * K + row];
            if (row < column) below = (first ? V{} : below) + im[p][q] * alternating();
            above = (first ? V{} : above) + re[p][q];
          }
        }
      }
    }
    prefetcher = ahead;
  }

  // A whole vector may spill into the next antenna's row, which is written later.
  template <int Count>
  void expand_antennas(int64_t first, T* w) {
    const int64_t row_length = 2 * users_, total = reals_ * users_;
    Prefetcher ahead = prefetcher;
    for (int c = columns_ - 1; c >= 0; --c) {
      V sums[Count] = {};
      for (int k = 0; k < count_; ++k) {
        ahead.step();
        const V by_re = factors_[2 * k * columns_ + c], by_im = factors_[(2 * k + 1) * columns_ + c];
        const T* h = rows_[k] + 2 * first;
        for (int n = 0; n < Count; ++n) sums[n] += by_re * h[2 * n];
        for (int n = 0; n < Count; ++n) sums[n] += by_im * h[2 * n + 1];
      }
      for (int n = 0; n < Count; ++n) {
        const int64_t at = (first + n) * row_length + c * W;
        const V sum = sums[n];
        if (at + W <= total) std::memcpy(w + at, &sum, sizeof sum);
        else std::memcpy(w + at, &sum, (total - at) * sizeof(T));
      }
    }
    prefetcher = ahead;
  }

  const int users_;
  const int64_t reals_;
  const int columns_;
  int count_ = 0;
  std::vector<V> sums_, tails_, packed_, factors_;
  std::vector<const T*> rows_;
};

}  // namespace offsetjax
