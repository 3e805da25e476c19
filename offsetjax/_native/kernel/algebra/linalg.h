// Small dense algebra. Each complex routine is a loop around one product that is blocked in
// registers.
#pragma once

#include "matrix.h"

namespace offsetjax {

// Two rows by two vectors: eight sums, which hide the latency and leave registers for the factors.
template <class V, int Rows = 2>
struct Block {
  Block() {
    for (int p = 0; p < Rows; ++p) clear(sums[p]);
  }

  void load(const Matrix<V>& from, int i, int c) {
    for (int p = 0; p < Rows; ++p)
      for (int q = 0; q < 2; ++q) sums[p][q] = from.wide(i + p, c + q);
  }

  void add_stored(const Matrix<V>& from, int i, int c) {
    for (int p = 0; p < Rows; ++p)
      for (int q = 0; q < 2; ++q) sums[p][q] = sums[p][q] + from.wide(i + p, c + q);
  }

  void store(Matrix<V>& to, int i, int c) const {
    for (int p = 0; p < Rows; ++p)
      for (int q = 0; q < 2; ++q) to.set_wide(i + p, c + q, sums[p][q]);
  }

  // Adds left(i, k) * right(k, c) for k from `first` to `end`.
  template <class Left>
  [[gnu::always_inline]] void add(int i, int c, Left left, const Matrix<V>& right, int first,
                                  int end) {
#pragma GCC unroll 1
    for (int k = first; k < end; ++k) {
      const Complex<Wide<V>> b[2] = {held(right.wide(k, c)), held(right.wide(k, c + 1))};
      for (int p = 0; p < Rows; ++p) {
        const Complex<Wide<V>> a = repeated(left(i + p, k));
        for (int q = 0; q < 2; ++q) sums[p][q].add_product(a, b[q]);
      }
    }
  }

  Complex<Wide<V>> sums[Rows][2];
};

// Calls `run(an empty block, its first row)` over the rows. With 32 registers, a left factor of
// plain numbers leaves room for four rows.
template <class V, class Left, class Run>
[[gnu::always_inline]] inline void in_blocks(int begin, int end, Run run) {
  if constexpr (std::is_arithmetic_v<Left> && kVectorBytes == 64)
    for (; begin + 2 < end; begin += 4) run(Block<V, 4>(), begin);
  for (; begin < end; begin += 2) run(Block<V>(), begin);
}

constexpr int kRowsInRun = 64;

enum Form { kPlain = 0, kAdjoint = 1, kUpper = 2, kSubtract = 4 };

// product = left * right. `kAdjoint` takes left^H, `kUpper` skips the blocks below the diagonal,
// and `kSubtract` takes the result from what `product` holds. All lanes may share a `left` of
// numbers.
template <int F = kPlain, class V, class Left>
OUT_OF_LINE void multiply(Matrix<V>& product, const Matrix<Left>& left, const Matrix<V>& right,
                          int depth = -1) {
  auto entry = [&](int i, int k) {
    const Complex<Left> z = F & kAdjoint ? left(k, i).conj() : left(i, k);
    return F & kSubtract ? -z : z;
  };
  const int rows = product.rows(), width = product.width(), end = depth < 0 ? right.rows() : depth;
  for (int c = 0; c < width; c += 2) {
    const int last = F & kUpper ? std::min(rows, (c + 2) * kPerWide<V>) : rows;
    in_blocks<V, Left>(0, last, [&](auto block, int i) {
      if (F & kSubtract) block.load(product, i, c);
      block.add(i, c, entry, right, 0, end);
      block.store(product, i, c);
    });
  }
}

// product = left^H right over many rows, for the columns from `first` on. It sums in runs, which
// stay in cache and keep rounding errors from piling up.
template <int F = kPlain, class V>
OUT_OF_LINE void multiply_tall(Matrix<V>& product, const Matrix<V>& left, const Matrix<V>& right,
                               int first = 0) {
  auto entry = [&](int i, int k) { return left(k, i).conj(); };
  for (int start = 0; start < right.rows(); start += kRowsInRun) {
    for (int i = 0; i < product.rows(); i += 2) {
      for (int c = std::max(first, F & kUpper ? i : 0); c < product.width(); c += 2) {
        Block<V> block;
        block.add(i, c, entry, right, start, std::min(start + kRowsInRun, right.rows()));
        if (start) block.add_stored(product, i, c);
        block.store(product, i, c);
      }
    }
  }
}

// What is `linked` to the directions is scaled alike.
template <class V>
void make_unit_columns(Matrix<V>& directions, Matrix<V>* linked = nullptr) {
  for (int j = 0; j < directions.columns(); ++j) {
    V square{};
    for (int n = 0; n < directions.rows(); ++n) square += directions(n, j).abs2();
    const V scale = positive_and_finite(square) ? 1 / sqrt(square) : V{};
    for (int n = 0; n < directions.rows(); ++n)
      directions.set(n, j, (directions(n, j) * scale).where(scale > 0));
    for (int i = 0; linked && i < linked->rows(); ++i) linked->set(i, j, (*linked)(i, j) * scale);
  }
}

// Inverts a positive semidefinite matrix by sweeping its pivots, in half the work of a product. The
// updates of a few pivots are applied together. A singular matrix gives huge entries, not NaN.
template <class V>
class Inverter {
  static constexpr int kPivots = 4;

 public:
  explicit Inverter(int size) : rows_(kPivots, size), scaled_(kPivots, size) {}

  // Reads the upper triangle.
  OUT_OF_LINE void operator()(Matrix<V>& matrix, V least_pivot) {
    const int K = matrix.rows(), width = matrix.width();
    for (int first = 0; first < K; first += kPivots) {
      const int count = std::min(kPivots, K - first);
      for (int p = 0; p < count; ++p) take_row(matrix, first + p, p, least_pivot);
      multiply<kAdjoint | kUpper | kSubtract>(matrix, rows_, scaled_, count);
    }
    for (int i = 0; i < K; ++i)
      for (int c = i / kPerWide<V>; c < width; ++c) matrix.set_wide(i, c, -matrix.wide(i, c));
    matrix.mirror();
  }

 private:
  // With row and column k cleared and -1 for the pivot, a sweep is a plain update of rank one.
  void take_row(Matrix<V>& matrix, int k, int p, V least_pivot) {
    const int width = matrix.width();
    for (int c = k / kPerWide<V>; c < width; ++c) {
      rows_.set_wide(p, c, matrix.wide(k, c));
      matrix.set_wide(k, c, Complex<Wide<V>>{});
    }
    for (int j = 0; j < k; ++j) {
      rows_.set(p, j, matrix(j, k).conj());
      matrix.set(j, k, Complex<V>{});
    }
    for (int q = 0; q < p; ++q) {
      const Complex<Wide<V>> factor = repeated(-rows_(q, k).conj());
      for (int c = 0; c < width; ++c) {
        Complex<Wide<V>> entry = rows_.wide(p, c);
        entry.add_product(factor, scaled_.wide(q, c));
        rows_.set_wide(p, c, entry);
      }
      rows_.set(q, k, Complex<V>{}), scaled_.set(q, k, Complex<V>{});
    }
    const Wide<V> scale = repeated(1 / max(rows_.re[p][k], least_pivot));
    rows_.set(p, k, {all<V>(-1), V{}});
    for (int c = 0; c < width; ++c) scaled_.set_wide(p, c, rows_.wide(p, c) * scale);
  }

  Matrix<V> rows_, scaled_;
};

// Overwrites `sides` with matrix^-1 sides, and spoils the matrix, which is positive definite.
template <class V>
OUT_OF_LINE void solve_definite(Matrix<V>& matrix, Matrix<V>& sides) {
  for (int k = 0; k < matrix.rows(); ++k) {
    for (int i = k + 1; i < matrix.rows(); ++i) {
      const Complex<V> factor = matrix(i, k) * (-1 / matrix.re[k][k]);
      matrix.add_whole_row(i, factor, k), sides.add_whole_row(i, factor, k);
    }
  }
  for (int k = matrix.rows() - 1; k >= 0; --k) {
    for (int c = 0; c < sides.width(); ++c)
      sides.set_wide(k, c, sides.wide(k, c) * repeated(1 / matrix.re[k][k]));
    for (int i = 0; i < k; ++i) sides.add_whole_row(i, -matrix(i, k), k);
  }
}

// Overwrites each `x` with matrix^-1 x, and spoils the matrix. An M-matrix needs no pivoting.
template <class V, class... Sides>
OUT_OF_LINE void solve(RealMatrix<V>& matrix, Sides&... x) {
  const int K = matrix.rows, width = matrix.width;
  // Two pivots at once halve the passes over the rest. What lands below the diagonal is never read.
  for (int k = 0; k + 1 < K; k += 2) {
    const Pointer<Wide<V>> first = matrix.wide(k), second = matrix.wide(k + 1);
    const V scale = 1 / matrix[k][k], beside = matrix[k][k + 1], between = matrix[k + 1][k] * scale;
    for (int c = (k + 1) / kPerWide<V>; c < width; ++c) second[c] -= between * first[c];
    ((x[k + 1] -= between * x[k]), ...);
    const V next_scale = 1 / matrix[k + 1][k + 1];
    for (int i = k + 2; i < K; ++i) {
      const V a = matrix[i][k] * scale, b = (matrix[i][k + 1] - a * beside) * next_scale;
      const Pointer<Wide<V>> row = matrix.wide(i);
      for (int c = (k + 2) / kPerWide<V>; c < width; ++c)
        row[c] = row[c] - a * first[c] - b * second[c];
      ((x[i] = x[i] - a * x[k] - b * x[k + 1]), ...);
    }
  }
  for (int k = K - 1; k >= 0; --k) {
    const V scale = 1 / matrix[k][k];
    ((x[k] *= scale), ...);
    for (int i = 0; i < k; ++i) ((x[i] -= matrix[i][k] * x[k]), ...);
  }
}

}  // namespace offsetjax
