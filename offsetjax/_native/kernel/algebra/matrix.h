// Arrays and matrices of `V`. Loops along a row go by `Wide` vectors, which hold one entry of each
// lane's row or several of a lone realization's, so that one loop serves both. Rows are padded with
// zeros to whole blocks, so that no routine needs code for an edge.
#pragma once

#include "lanes.h"

#ifdef OFFSETJAX_THREAD_LANES
#include "../cuda/arena.h"
#else
#include "storage.h"
#endif

namespace offsetjax {

template <class V>
using Wide = Vector<Real<V>>;
template <class V>
constexpr int kPerWide = sizeof(Wide<V>) / sizeof(V);

// The same value in each entry of a `Wide`.
template <class V>
auto repeated(V value) {
  return value - Wide<V>{};
}

// The sum of its entries.
template <class V>
V summed(Wide<V> wide) {
  if constexpr (kPerWide<V> == 1) {
    return wide;
  } else {
    V sum{};
    for (int i = 0; i < kPerWide<V>; ++i) sum += wide[i];
    return sum;
  }
}

template <class V>
struct Complex {
  V re, im;
  Complex conj() const { return {re, -im}; }
  V abs2() const { return re * re + im * im; }
  V dot(Complex other) const { return re * other.re + im * other.im; }
  Complex where(Mask<V> keep, Complex other) const {
    return {keep ? re : other.re, keep ? im : other.im};
  }
  Complex where(Mask<V> keep) const { return {keep ? re : V{}, keep ? im : V{}}; }
  Complex operator-() const { return {-re, -im}; }
  Complex operator+(V other) const { return {re + other, im}; }
  Complex operator+(Complex other) const { return {re + other.re, im + other.im}; }
  Complex operator-(Complex other) const { return {re - other.re, im - other.im}; }
  Complex operator*(V factor) const { return {re * factor, im * factor}; }
  Complex operator*(Complex z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
  // In this order it is four fused operations.
  void add_product(Complex a, Complex b) {
    re = re + a.re * b.re - a.im * b.im;
    im = im + a.re * b.im + a.im * b.re;
  }
};

template <class V>
Complex<Wide<V>> repeated(Complex<V> z) {
  return {repeated(z.re), repeated(z.im)};
}

template <class V>
Complex<V> held(Complex<V> z) {
  return {held(z.re), held(z.im)};
}

template <class V>
Complex<V> reciprocal(Complex<V> z) {
  return z.conj() * (1 / z.abs2());
}

template <class V>
class Array {
 public:
  OUT_OF_LINE explicit Array(int size)
      : size(size), width((size + kPerWide<V> - 1) / kPerWide<V>), cells_(width) {}
  V& operator[](int k) { return begin()[k]; }
  V operator[](int k) const { return begin()[k]; }
  Wide<V>& wide(int c) { return cells_[c]; }
  Wide<V> wide(int c) const { return cells_[c]; }
  Pointer<V> begin() const { return cells_.template from<V>(0); }
  Pointer<V> end() const { return begin() + size; }
  OUT_OF_LINE void fill(V value) {
    for (V& entry : *this) entry = value;
  }
  OUT_OF_LINE void take(Mask<V> where, const Array& other) {
    for (int k = 0; k < size; ++k) (*this)[k] = where ? other[k] : (*this)[k];
  }

  int size, width;

 private:
  Cells<Wide<V>> cells_;
};

template <class V>
class RealMatrix {
 public:
  // The spare vectors keep the rows of a column out of one of a CPU's cache sets.
  OUT_OF_LINE RealMatrix(int rows, int columns)
      : rows(rows),
        columns(columns),
        width((columns + kPerWide<V> - 1) / kPerWide<V>),
        stride_(width + width % 2 + (kVectorBytes && width % 8 == 0 ? 2 : 0)),
        cells_((rows + rows % 2) * stride_) {}
  explicit RealMatrix(int size) : RealMatrix(size, size) {}
  Pointer<V> operator[](int row) const { return cells_.template from<V>(row * stride_); }
  Pointer<Wide<V>> wide(int row) const { return cells_.from(row * stride_); }

  V row_times(int row, const Array<V>& x) const {
    Wide<V> sum{};
    for (int c = 0; c < width; ++c) sum += wide(row)[c] * x.wide(c);
    return summed<V>(sum);
  }

  int rows, columns, width;

 private:
  std::conditional_t<kVectorBytes != 0, int64_t, int> stride_;  // as its indices are counted
  Cells<Wide<V>> cells_;
};

template <class V>
struct Matrix {
  Matrix(int rows, int columns) : re(rows, columns), im(rows, columns) {}
  explicit Matrix(int size) : Matrix(size, size) {}
  int rows() const { return re.rows; }
  int columns() const { return re.columns; }
  int width() const { return re.width; }
  Complex<V> operator()(int i, int j) const { return {re[i][j], im[i][j]}; }
  void set(int i, int j, Complex<V> z) { re[i][j] = z.re, im[i][j] = z.im; }
  Complex<Wide<V>> wide(int i, int c) const { return {re.wide(i)[c], im.wide(i)[c]}; }
  void set_wide(int i, int c, Complex<Wide<V>> z) { re.wide(i)[c] = z.re, im.wide(i)[c] = z.im; }

  void set_identity() {
    for (int i = 0; i < rows(); ++i)
      for (int j = 0; j < columns(); ++j) set(i, j, {all<V>(i == j), V{}});
  }

  OUT_OF_LINE void take(Mask<V> where, const Matrix& other) {
    for (int i = 0; i < rows(); ++i)
      for (int j = 0; j < columns(); ++j) set(i, j, other(i, j).where(where, (*this)(i, j)));
  }

  // Fills the lower triangle of a Hermitian matrix from the upper.
  OUT_OF_LINE void mirror() {
    for (int i = 0; i < rows(); ++i)
      for (int j = 0; j < i; ++j) set(i, j, (*this)(j, i).conj());
  }

  void scale_columns(const Array<V>& scale) {
    for (int i = 0; i < rows(); ++i)
      for (int c = 0; c < width(); ++c) set_wide(i, c, wide(i, c) * scale.wide(c));
  }

  // Row `row` += factor * row `from` of `source`, from column `first` on.
  void add_row(int row, Complex<V> factor, const Matrix& source, int from, int first = 0) {
    for (int j = first; j < columns(); ++j) set(row, j, (*this)(row, j) + factor * source(from, j));
  }

  // Row `row` += factor * row `from`.
  void add_whole_row(int row, Complex<V> factor, int from) {
    for (int c = 0; c < width(); ++c)
      set_wide(row, c, wide(row, c) + repeated(factor) * wide(from, c));
  }

  RealMatrix<V> re, im;
};

}  // namespace offsetjax
