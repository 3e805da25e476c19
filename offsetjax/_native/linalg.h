// Small dense algebra, every routine a series of row updates.
#pragma once

#include <vector>

#include "lanes.h"

namespace offsetjax {

template <class V>
struct Complex {
  V re, im;
  Complex conj() const { return {re, -im}; }
  V abs2() const { return re * re + im * im; }
  V dot(Complex other) const { return re * other.re + im * other.im; }
  Complex operator-() const { return {-re, -im}; }
  Complex operator+(Complex other) const { return {re + other.re, im + other.im}; }
  Complex operator*(V factor) const { return {re * factor, im * factor}; }
  Complex operator*(Complex z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
};

template <class V>
struct RealMatrix {
  explicit RealMatrix(int size) : size(size), entries(whole_vectors<V>(size * size)) {}
  V* operator[](int row) { return &entries[row * size]; }
  int size;
  std::vector<V> entries;
};

template <class V>
struct Matrix {
  explicit Matrix(int size) : size(size), re(size), im(size) {}
  Complex<V> operator()(int i, int j) { return {re[i][j], im[i][j]}; }
  void set(int i, int j, Complex<V> z) { re[i][j] = z.re, im[i][j] = z.im; }

  void set_identity() {
    for (int i = 0; i < size; ++i)
      for (int j = 0; j < size; ++j) set(i, j, {all<V>(i == j), V{}});
  }

  // Row `row` += factor * row `from` of `source`, from column `first` on.
  void add_row(int row, Complex<V> factor, Matrix& source, int from, int first = 0) {
    add(re[row], im[row], factor, source.re[from], source.im[from], first, size);
  }

  int size;
  RealMatrix<V> re, im;

 private:
  static void add(V* __restrict re, V* __restrict im, Complex<V> factor,
                  const V* __restrict other_re, const V* __restrict other_im, int first, int end) {
    for (int j = first; j < end; ++j) {
      re[j] = re[j] + factor.re * other_re[j] - factor.im * other_im[j];
      im[j] = im[j] + factor.re * other_im[j] + factor.im * other_re[j];
    }
  }
};

// product = left * right, for `left` a function of row and column.
template <bool Hermitian = false, class V, class Left>
void multiply(Matrix<V>& product, Left left, Matrix<V>& right) {
  const int K = right.size;
  for (int i = 0; i < K; ++i) {
    const int first = Hermitian ? i : 0;
    for (int j = 0; j < first; ++j) product.set(i, j, product(j, i).conj());
    for (int j = first; j < K; ++j) product.set(i, j, left(i, 0) * right(0, j));
    for (int k = 1; k < K; ++k) product.add_row(i, left(i, k), right, k, first);
  }
}

// Inverts a positive semidefinite matrix in place. A singular one gives huge entries, not NaN.
template <class V>
void invert(Matrix<V>& matrix, V least_pivot) {
  const int K = matrix.size;
  for (int k = 0; k < K; ++k) {
    const V scale = 1 / max(matrix.re[k][k], least_pivot);
    matrix.set(k, k, {all<V>(1), V{}});
    for (int j = 0; j < K; ++j) matrix.set(k, j, matrix(k, j) * scale);
    for (int i = 0; i < K; ++i) {
      if (i == k) continue;
      const Complex<V> factor = -matrix(i, k);
      matrix.set(i, k, Complex<V>{});
      matrix.add_row(i, factor, matrix, k);
    }
  }
}

// Overwrites `x` with matrix^-1 x, and spoils the matrix. An M-matrix needs no pivoting.
template <class V>
void solve(RealMatrix<V>& matrix, std::vector<V>& x) {
  const int K = matrix.size;
  for (int k = 0; k < K; ++k) {
    const V scale = matrix[k][k] = 1 / matrix[k][k];
    for (int i = k + 1; i < K; ++i) {
      const V factor = matrix[i][k] * scale;
      for (int j = k + 1; j < K; ++j) matrix[i][j] -= factor * matrix[k][j];
      x[i] -= factor * x[k];
    }
  }
  for (int k = K - 1; k >= 0; --k) {
    x[k] *= matrix[k][k];
    for (int i = 0; i < k; ++i) x[i] -= matrix[i][k] * x[k];
  }
}

}  // namespace offsetjax
