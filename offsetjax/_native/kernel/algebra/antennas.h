// Sums over one realization's antennas. Complex numbers are interleaved, as in memory.
#pragma once

#include "matrix.h"

namespace offsetjax {

template <class V>
V alternating() {
  V signs{};
  for (int i = 0; i < kLanes<V>; ++i) signs[i] = i % 2 ? -1 : 1;
  return signs;
}

// Applies `fold` to vectors of the numbers, the last of which is filled up with zeros.
template <class T, class Fold>
Vector<T> folded(const T* numbers, int64_t count, Fold fold) {
  Vector<T> result{}, tail{};
  const int64_t whole = count / kWidth<T> * kWidth<T>;
  for (int64_t n = 0; n < whole; n += kWidth<T>) result = fold(result, load(numbers + n));
  if (whole == count) return result;
  std::memcpy(&tail, numbers + whole, (count - whole) * sizeof(T));
  return fold(result, tail);
}

template <class T>
T squared_norm(const T* numbers, int64_t count) {
  return summed<T>(folded(numbers, count, [](auto sum, auto x) { return sum + x * x; }));
}

// NaN if one is not finite.
template <class T>
T largest_entry(const T* numbers, int64_t count) {
  Vector<T> poison{};
  const Vector<T> sizes =
      folded(numbers, count, [&](auto size, auto x) { return poison += x * 0, max(abs(x), size); });
  T largest = 0;
  for (int i = 0; i < kWidth<T>; ++i) largest = max(sizes[i], largest);
  return largest + summed<T>(poison);
}

// left right^H for each lane in turn, or only the upper triangle of a Gram matrix.
template <class V>
class InnerProducts {
  using T = Real<V>;
  using Row = Vector<T>;
  static constexpr int W = kWidth<T>;
  // The eight sums of two rows by two are reduced together, into this many numbers.
  static constexpr int kSlots = std::max(8, W);
  // Short sums stay in the first-level cache, and keep rounding errors from piling up.
  static constexpr int64_t kRun = 256;

 public:
  InnerProducts(int users, int64_t antennas, bool gram)
      : users_(users),
        pairs_((users + 1) / 2),
        reals_(2 * antennas),
        gram_(gram),
        blocks_(gram ? pairs_ * (pairs_ + 1) / 2 : pairs_ * pairs_),
        sums_(blocks_ * kSlots / W * kLanes<V>),
        tails_(2 * users) {}

  // Behind the arithmetic it fetches `ahead`, a realization that will be needed next, if any.
  OUT_OF_LINE void add_lane(int lane, const T* left, const T* right, const T* ahead = nullptr) {
    Row* const out = &sums_[lane];
    for (int i = 0; i < blocks_ * kSlots / W; ++i) out[i * kLanes<V>] = Row{};
    ahead_ = reinterpret_cast<const char*>(ahead);
    lines_left_ = ahead ? users_ * reals_ * sizeof(T) / 64 : 0;
    const int64_t whole = reals_ / W * W;
    for (int64_t start = 0; start < whole; start += kRun)
      add_run(out, left + start, right + start, reals_, std::min(kRun, whole - start));
    if (whole == reals_) return;
    for (int k = 0; k < users_; ++k) {
      std::memcpy(&tails_[k], left + k * reals_ + whole, (reals_ - whole) * sizeof(T));
      std::memcpy(&tails_[users_ + k], right + k * reals_ + whole, (reals_ - whole) * sizeof(T));
    }
    const T* tails = reinterpret_cast<const T*>(tails_.data());
    add_run(out, tails, tails + users_ * W, W, W);
  }

  // After the first `count` lanes were added. The others get zeros.
  void finish(int count, Matrix<V>& out) {
    for (size_t at = 0; at < sums_.size() && kLanes<V> > 1; at += kLanes<V>) {
      for (int i = count; i < kLanes<V>; ++i) sums_[at + i] = Row{};
      transpose(&sums_[at]);
    }
    const V* sums = reinterpret_cast<const V*>(sums_.data());
    for (int i = 0; i < users_; i += 2)
      for (int j = gram_ ? i : 0; j < users_; j += 2, sums += kSlots)
        for (int p = 0; p < 2 && i + p < users_; ++p)
          for (int q = 0; q < 2 && j + q < users_; ++q)
            out.set(i + p, j + q, {sums[4 * p + 2 * q], sums[4 * p + 2 * q + 1]});
  }

 private:
  void add_run(Row* out, const T* left, const T* right, int64_t stride, int64_t length) {
    const int K = users_;
    const int64_t fetched = K * length * sizeof(T) / 64 / blocks_ + 1;
    for (int i = 0; i < K; i += 2) {
      for (int j = gram_ ? i : 0; j < K; j += 2, out += kSlots / W * kLanes<V>) {
        for (int n = 0; n < fetched && lines_left_ > 0; ++n, --lines_left_, ahead_ += 64)
          __builtin_prefetch(ahead_, 0, 2);
        const T* a[2] = {left + i * stride, left + std::min(i + 1, K - 1) * stride};
        const T* b[2] = {right + j * stride, right + std::min(j + 1, K - 1) * stride};
        gram_&& i == j ? add_block<true>(out, a, a, length) : add_block<false>(out, a, b, length);
      }
    }
  }

  template <bool Diagonal>
  [[gnu::always_inline]] static void add_block(Row* out, const T* const* a, const T* const* b,
                                               int64_t length) {
    Row sums[kSlots];
    clear(sums);
#pragma GCC unroll 2
    for (int64_t n = 0; n < length; n += W) {
      const Row left[2] = {held(load(a[0] + n)), held(load(a[1] + n))};
      for (int q = 0; q < 2; ++q) {
        const Row right = Diagonal ? left[q] : held(load(b[q] + n)), swapped = swap_pairs(right);
        for (int p = 0; p < (Diagonal ? q + 1 : 2); ++p) {
          sums[4 * p + 2 * q] += left[p] * right;
          if (!Diagonal || p < q) sums[4 * p + 2 * q + 1] += left[p] * swapped;
        }
      }
    }
    for (int i = 1; i < 8; i += 2) sums[i] *= -alternating<Row>();
    for (int i = 0; i < kSlots / W; ++i) out[i * kLanes<V>] += sum_each(sums + i * W);
  }

  const int users_, pairs_;
  const int64_t reals_;
  const bool gram_;
  const int blocks_;
  const char* ahead_ = nullptr;
  int64_t lines_left_ = 0;
  std::vector<Row> sums_, tails_;
};

}  // namespace offsetjax
