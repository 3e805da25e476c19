// Cholesky's method across lanes, on the blocked product. Sizes and offsets are even.
#pragma once

#include "linalg.h"

namespace offsetjax {

// Eliminates the first `pivots` of the `rows`, whose entries come from `entry(i, j)` for j >= i.
// Those rows become the upper factor R, with 1 / R_kk on the diagonal and R^-H times any further
// columns; the other rows become the Schur complement. It does the columns from `begin` to `end`,
// after the earlier.
template <class V, class Entry>
OUT_OF_LINE void eliminate(Matrix<V>& out, Entry entry, int pivots, int rows, int begin, int end) {
  auto above = [&](int i, int k) { return -out(k, i).conj(); };
  for (int i = 0; i < rows; i += 2) {
    V first = out.re[i][i], second = out.re[i + 1][i + 1];
    Complex<V> between = out(i, i + 1);
    for (int c = std::max(i, begin); c < end; c += 2) {
      Block<V> block;
      auto& sums = block.sums;
      for (int p = 0; p < 2; ++p)
        for (int q = 0; q < 2; ++q) sums[p][q] = entry(i + p, c + q);
      block.add(i, c, above, out, 0, std::min(i, pivots));
      if (i < pivots && c == i) {
        first = safe_rsqrt(sums[0][0].re), between = sums[0][1] * first;
        second = safe_rsqrt(sums[1][1].re - between.abs2());
        sums[0][0] = {first, V{}}, sums[0][1] = between, sums[1][1] = {second, V{}};
      } else if (i < pivots) {
        for (int q = 0; q < 2; ++q) {
          sums[0][q] = sums[0][q] * first;
          sums[1][q] = (sums[1][q] - between.conj() * sums[0][q]) * second;
        }
      }
      block.store(out, i, c);
    }
  }
}

// After `eliminate`: multiplies the columns from `first` to `end` by R^-1.
template <class V>
OUT_OF_LINE void substitute(Matrix<V>& matrix, int pivots, int first, int end) {
  auto beside = [&](int i, int k) { return -matrix(i, k); };
  for (int i = pivots - 2; i >= 0; i -= 2) {
    for (int c = first; c < end; c += 2) {
      Block<V> block;
      block.load(matrix, i, c);
      block.add(i, c, beside, matrix, i + 2, pivots);
      for (int q = 0; q < 2; ++q) {
        auto& sums = block.sums;
        sums[1][q] = sums[1][q] * matrix.re[i + 1][i + 1];
        sums[0][q] = (sums[0][q] - matrix(i, i + 1) * sums[1][q]) * matrix.re[i][i];
      }
      block.store(matrix, i, c);
    }
  }
}

}  // namespace offsetjax
