// The two passes over one realization's antennas. Complex numbers are interleaved, as in memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "lanes.h"

namespace offsetjax {

template <class T>
class AntennaPasses {
  using V = Vector<T>;
  static constexpr int W = kWidth<T>;
  // Short sums stay in the first-level cache, and keep rounding errors from piling up.
  static constexpr int64_t kBlock = 256;
  static constexpr int64_t kWriteAhead = 2048 / sizeof(T);

 public:
  AntennaPasses(int users, int64_t antennas)
      : users_(users), reals_(2 * antennas), columns_(whole_vectors<V>(2 * users) / W),
        sums_(whole_vectors<V>(users * users)), tails_(users), packed_(sums_.size() / W),
        factors_(2 * users * columns_), rows_(users) {}

  // Re G on and above the diagonal of a K x K array, and Im G below it, for G = h h^H.
  // Behind the arithmetic, it fetches the realization that follows, if there is one.
  const T* gram(const T* h, bool another_follows) {
    ahead_ = h + users_ * reals_;
    ahead_end_ = another_follows ? ahead_ + users_ * reals_ : ahead_;
    const int64_t whole = reals_ / W * W;
    if (whole) add_products<true>(h, reals_, std::min(kBlock, whole));
    for (int64_t start = kBlock; start < whole; start += kBlock)
      add_products<false>(h + start, reals_, std::min(kBlock, whole - start));
    if (whole < reals_) {
      for (int k = 0; k < users_; ++k)
        std::memcpy(&tails_[k], h + k * reals_ + whole, (reals_ - whole) * sizeof(T));
      const T* tails = reinterpret_cast<const T*>(tails_.data());
      whole ? add_products<false>(tails, W, W) : add_products<true>(tails, W, W);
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
    if constexpr (kVectorBytes == 64)
      for (; n + 16 <= antennas; n += 16) expand_antennas<16>(n, w);
    for (; n + 8 <= antennas; n += 8) expand_antennas<8>(n, w);
    for (; n + 4 <= antennas; n += 4) expand_antennas<4>(n, w);
    for (; n < antennas; ++n) expand_antennas<1>(n, w);
  }

 private:
  static V alternating() {
    V signs{};
    for (int i = 0; i < W; ++i) signs[i] = i % 2 ? -1 : 1;
    return signs;
  }

  // Two rows by two at a time, which needs half the loads and fits sixteen registers.
  template <bool First>
  void add_products(const T* h, int64_t stride, int64_t length) {
    const int K = users_;
    for (int i = 0; i < K; i += 2) {
      add_block<First, true>(h, stride, length, i, i);
      for (int j = i + 2; j < K; j += 2) add_block<First, false>(h, stride, length, i, j);
    }
  }

  template <bool First, bool Diagonal>
  void add_block(const T* h, int64_t stride, int64_t length, int i, int j) {
    const int K = users_;
    const T* a[2] = {h + i * stride, h + std::min(i + 1, K - 1) * stride};
    const T* b[2] = {h + j * stride, h + std::min(j + 1, K - 1) * stride};
    const T* ahead = ahead_;
    V re[2][2] = {}, im[2][2] = {};
    for (int64_t n = 0; n < length; n += W) {
      if (ahead < ahead_end_) __builtin_prefetch(ahead, 0, 2), ahead += 64 / sizeof(T);
      for (int p = 0; p < 2; ++p) {
        for (int q = Diagonal ? p : 0; q < 2; ++q) {
          re[p][q] += load(a[p] + n) * load(b[q] + n);
          if (!Diagonal || p < q) im[p][q] += load(a[p] + n) * swap_pairs(load(b[q] + n));
        }
      }
    }
    ahead_ = ahead;
    V* const sums = sums_.data();
    for (int p = 0; p < 2; ++p) {
      for (int q = Diagonal ? p : 0; q < 2; ++q) {
        if (q == 1 && j + 1 == K) continue;
        V &above = sums[(i + p) * K + j + q], &below = sums[(j + q) * K + i + p];
        above = First ? re[p][q] : above + re[p][q];
        if (!Diagonal || p < q) below = (First ? V{} : below) + im[p][q] * alternating();
      }
    }
  }

  // A whole vector may spill into the next antenna's row, which is written later.
  template <int Count>
  void expand_antennas(int64_t first, T* w) {
    const int64_t row_length = 2 * users_, total = reals_ * users_;
    for (int c = columns_ - 1; c >= 0; --c) {
      V sums[Count] = {};
      for (int k = 0; k < count_; ++k) {
        const V* factors = &factors_[2 * k * columns_ + c];
        const T* h = rows_[k] + 2 * first;
        for (int n = 0; n < Count; ++n) sums[n] += factors[0] * h[2 * n];
        for (int n = 0; n < Count; ++n) sums[n] += factors[columns_] * h[2 * n + 1];
      }
      const int64_t start = first * row_length + c * W;
      if (start + (Count - 1) * row_length + W <= total) {
        for (int n = 0; n < Count; ++n) {
          __builtin_prefetch(w + start + n * row_length + kWriteAhead, 1);
          store(w + start + n * row_length, sums[n]);
        }
      } else {
        T last[Count * W];
        for (int n = 0; n < Count; ++n) store(last + n * W, sums[n]);
        for (int n = 0; n < Count; ++n) {
          const int64_t at = start + n * row_length;
          std::copy_n(last + n * W, std::min<int64_t>(W, total - at), w + at);
        }
      }
    }
  }

  const int users_;
  const int64_t reals_;
  const int columns_;
  int count_ = 0;
  const T *ahead_ = nullptr, *ahead_end_ = nullptr;
  std::vector<V> sums_, tails_, packed_, factors_;
  std::vector<const T*> rows_;
};

}  // namespace offsetjax
