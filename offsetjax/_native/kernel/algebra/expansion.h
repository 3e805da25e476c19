// w = h^H X over the served users of one realization.
#pragma once

#include "antennas.h"

namespace offsetjax {

// The address may lie past the array, which is harmless for a hint but not for a pointer.
inline void fetch_beyond(const void* at, int64_t bytes) {
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(at) + bytes));
}

template <class T>
class Expansion {
  using Row = Vector<T>;
  static constexpr int W = kWidth<T>;
  // This many antennas are copied together, since the rows of h often share one cache set. Each
  // user's copy is followed by the sums of its real and imaginary parts.
  static constexpr int kRun = 8, kCopy = 4 * kRun, kAtOnce = kVectorBytes == 64 ? 8 : 4;
  static constexpr int64_t kReadAhead = 256, kWriteAhead = 2048;

 public:
  Expansion(int users, int64_t antennas)
      : users_(users),
        antennas_(antennas),
        columns_(whole_vectors<Row>(2 * users) / W),
        by_gauss_(users % (2 * W) == 0),
        factors_(2 * users * columns_),
        run_(kCopy * users * sizeof(T)),
        last_(2 * kRun * users + W),
        rows_(users) {}

  // `write_row(k, out)` stores row k of X.
  template <class WriteRow>
  void operator()(const T* h, const bool* served, WriteRow write_row, T* w) {
    count_ = 0;
    for (int k = 0; k < users_; ++k) {
      if (!served[k]) continue;  // Its channel may hold NaN.
      Row* row = &factors_[2 * count_ * columns_];
      write_row(k, reinterpret_cast<T*>(row));
      prepare(row);
      rows_[count_++] = h + 2 * k * antennas_;
    }
    expand(w);
  }

 private:
  void prepare(Row* row) const {
    for (int c = 0; c < columns_ && !by_gauss_; ++c)
      row[columns_ + c] = swap_pairs(row[c]) * alternating<Row>();
    for (int c = 0; c < columns_ && by_gauss_; c += 2) {
      const Row re = shuffle<EveryOther<Row, false, 0>>(row[c], row[c + 1]),
                im = shuffle<EveryOther<Row, false, 1>>(row[c], row[c + 1]);
      row[columns_ + c] = re, row[c] = im - re, row[c + 1] = im + re;
    }
  }

  OUT_OF_LINE void expand(T* w) {
    const int64_t length = 2 * users_, total = antennas_ * length;
    const bool spills = length % W;
    for (int64_t n = 0; n < antennas_; n += kRun) {
      const int64_t count = std::min<int64_t>(kRun, antennas_ - n);
      copy_run(n, count);
      const bool fits = (n + kRun) * length + spills * W <= total;
      T* const out = fits ? w + n * length : last_.data();
      // A whole vector may spill into the next antenna's row, which is therefore written later.
      for (int first = 0; first < kRun; first += kAtOnce) {
        int c = columns_;
        while (c && by_gauss_) add_gauss_block(out, first, c -= 4);
        if (c % 2) add_block<1>(out, first, --c);
        while (c) add_block<2>(out, first, c -= 2);
      }
      if (!fits) std::copy_n(out, count * length, w + n * length);
    }
  }

  [[gnu::always_inline]] void copy_run(int64_t n, int64_t count) {
    T* to = run_.as<T>();
    const bool with_sums = by_gauss_;
    for (int k = 0, rows = count_; k < rows; ++k, to += kCopy) {
      const T* from = rows_[k] + 2 * n;
      fetch_beyond(from, kReadAhead);
      if (count < kRun) std::copy_n(from, 2 * count, to), from = to;
      for (int at = 0; at < 2 * kRun; at += W) {
        const Row entries = load(from + at);
        store(to + at, entries);
        if (with_sums) store(to + 2 * kRun + at, entries + swap_pairs(entries));
      }
    }
  }

  template <int Columns>
  [[gnu::always_inline]] void add_block(T* out, int first, int c) {
    const int64_t length = 2 * users_, columns = columns_;
    Row sums[Columns * kAtOnce];
    clear(sums);
    const Row* factors = &factors_[c];
    const T* h = run_.as<T>() + 2 * first;
#pragma GCC unroll 1
    for (int k = 0; k < count_; ++k, factors += 2 * columns, h += kCopy)
      for (int part = 0; part < 2; ++part)
        for (int n = 0; n < kAtOnce; ++n)
          for (int q = 0; q < Columns; ++q)
            sums[q * kAtOnce + n] += factors[part * columns + q] * h[2 * n + part];
    out += first * length + c * W;
    for (int n = 0; n < kAtOnce; ++n) fetch_beyond(out + n * length, kWriteAhead);
    for (int q = Columns - 1; q >= 0; --q)
      for (int n = 0; n < kAtOnce; ++n) store(out + n * length + q * W, sums[q * kAtOnce + n]);
  }

  // Gauss's three real products for four. They pay only where the users fill whole blocks.
  [[gnu::always_inline]] void add_gauss_block(T* out, int first, int c) {
    const int64_t length = 2 * users_;
    const T* h = run_.as<T>() + 2 * first;
    Row re[2 * kAtOnce], im[2 * kAtOnce];
    clear(re);
    add_real_product(re, &factors_[columns_ + c], h + 2 * kRun);
    for (int i = 0; i < 2 * kAtOnce; ++i) im[i] = -re[i];
    add_real_product(re, &factors_[c], h + 1);
    add_real_product(im, &factors_[c + 1], h);
    out += first * length + c * W;
    for (int i = 0; i < 2 * kAtOnce; ++i) {
      T* const to = out + i / 2 * length + i % 2 * 2 * W;
      fetch_beyond(to, kWriteAhead);
      store(to, shuffle<Interleaved<Row, 0>>(re[i], im[i]));
      store(to + W, shuffle<Interleaved<Row, 1>>(re[i], im[i]));
    }
  }

  [[gnu::always_inline]] void add_real_product(Row* sums, const Row* factors, const T* h) const {
    const int64_t step = 2 * columns_;
#pragma GCC unroll 2
    for (int k = 0; k < count_; ++k)
      for (int n = 0; n < kAtOnce; ++n)
        for (int q = 0; q < 2; ++q)
          sums[2 * n + q] += factors[k * step + 2 * q] * h[k * kCopy + 2 * n];
  }

  const int users_;
  const int64_t antennas_;
  const int columns_;
  const bool by_gauss_;
  int count_ = 0;
  std::vector<Row> factors_;
  Storage run_;
  std::vector<T> last_;
  std::vector<const T*> rows_;
};

}  // namespace offsetjax
