// Views of XLA's buffers, and the moves between a batch in memory and lanes.
#pragma once

#include "../algebra/matrix.h"

namespace offsetjax {

// A view is made on the host, so only there need `Buffer` be known.
template <class T, class Buffer>
T* data(const Buffer& buffer) {
  return static_cast<T*>(buffer.untyped_data());
}

template <class T>
struct Written {
  template <class Buffer>
  explicit Written(const Buffer& buffer) : values(data<T>(buffer)) {}
  operator T*() const { return values; }
  T* values;
};

// A complex (B or 1, rows, columns) argument.
template <class T>
struct Matrices {
  template <class Buffer>
  explicit Matrices(const Buffer& buffer)
      : values(data<T>(buffer)),
        count(buffer.dimensions()[0]),
        rows(buffer.dimensions()[1]),
        columns(buffer.dimensions()[2]) {}

  const T* at(int64_t index) const { return values + (count > 1) * index * 2 * rows * columns; }

  const T* values;
  int64_t count, rows, columns;
};

// A (B or 1, n) argument.
template <class T>
struct Rows {
  template <class Buffer>
  explicit Rows(const Buffer& buffer)
      : values(data<T>(buffer)),
        length(buffer.dimensions()[1]),
        stride(buffer.dimensions()[0] == 1 ? 0 : length) {}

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

  const T* values;
  int64_t length, stride;
};

// A complex (distinct, users, rank, Nt) argument.
template <class T>
struct Factors {
  template <class Buffer>
  explicit Factors(const Buffer& buffer)
      : entries(data<T>(buffer)),
        distinct(buffer.dimensions()[0]),
        users(buffer.dimensions()[1]),
        rank(buffer.dimensions()[2]) {}

  const T* entries;
  int64_t distinct, users, rank;
};

template <class X>
struct Part {
  template <class Slice>
  explicit Part(const Slice& slice)
      : size(slice.buffer.size_bytes() / sizeof(X) / slice.count),
        values(data<X>(slice.buffer) + slice.index * size) {}
  X& operator[](int64_t i) const { return values[i]; }
  X& operator*() const { return *values; }
  void fill(X value) const {
    for (int64_t i = 0; i < size; ++i) values[i] = value;
  }
  void copy(Part from) const { std::memcpy(values, from.values, size * sizeof(X)); }

  int64_t size;
  X* values;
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

// The reverse, for `lanes` realizations that follow one another, or lie `stride` numbers apart.
// `next()` gives each number in turn.
template <class V, class Next>
void from_lanes(Next next, int64_t size, int lanes, Real<V>* to, int64_t stride = 0) {
  stride = 2 * (stride ? stride : size);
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
        store(to + stride * i + at, block[i]);
      else
        for (int j = 0; j < count; ++j) to[stride * i + at + j] = block[i][j];
    }
  }
}

}  // namespace offsetjax
