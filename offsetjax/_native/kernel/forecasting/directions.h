// The strongest directions of a user's error; mirrors forecasting/directions.py.
#pragma once

#include "../algebra/fourier.h"
#include "../algebra/linalg.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class ErrorDirections {
  CONSTANTS_OF(forecasting, directions, T);

 public:
  explicit ErrorDirections(const Sizes& sizes)
      : basis(sizes.antennas, sizes.directions),
        N(sizes.antennas),
        L(sizes.directions),
        image_(N, L),
        along_(sizes.tones, L),
        gram_(L),
        steps_(L),
        lengths_(L) {}

  void start() {
    for (int n = 0; n < N; ++n) {
      for (int l = 0; l < L; ++l) {
        const double turns = n * (double(l) / N + n * (std::sqrt(5.0) - 1) / 2);
        basis.set(n, l, turned_by<T>(2 * kPi * turns) * (1 / std::sqrt(T(N))));
      }
    }
  }

  void components(const Matrix<T>& x, Matrix<T>& out) const { multiply<kAdjoint>(out, basis, x); }

  // `missed` is the residuals' components, and `share` their weight.
  OUT_OF_LINE void follow(const Array<T>& variances, const Matrix<T>& residuals,
                          const Matrix<T>& missed, T share) {
    if (!L) return;
    for (int l = 0; l < L; ++l)
      for (int f = 0; f < along_.rows(); ++f) along_.set(f, l, missed(l, f).conj() * share);
    multiply(image_, residuals, along_);
    assign(image_,
           [&](int n, int c) { return image_.wide(n, c) + basis.wide(n, c) * variances.wide(c); });
    energy(image_, lengths_);
    const T longest = *std::max_element(lengths_.begin(), lengths_.end());
    const Vector<T> scale = repeated(safe_rsqrt(max(longest, T(1e-24))));
    assign(basis, [&](int n, int c) {
      return image_.wide(n, c) * scale + basis.wide(n, c) * repeated(kShift);
    });
    make_orthonormal(basis, image_), make_orthonormal(image_, basis);
  }

  Matrix<T> basis;

 private:
  // By the inverse of Cholesky's factor, whose adjoint the elimination builds in `steps_`.
  void make_orthonormal(Matrix<T>& columns, Matrix<T>& out) {
    energy(columns, lengths_);
    for (T& length : lengths_) length = safe_rsqrt(length);
    columns.scale_columns(lengths_);
    multiply<kAdjoint>(gram_, columns, columns);
    steps_.set_identity();
    for (int k = 0; k < L; ++k) {
      const bool independent = gram_.re[k][k] > kLeastPivot;
      const T pivot = independent ? gram_.re[k][k] : kLeastPivot;
      for (int i = k + 1; independent && i < L; ++i) {
        const Complex<T> factor = gram_(k, i).conj() * (-1 / pivot);
        gram_.add_whole_row(i, factor, k), steps_.add_whole_row(i, factor, k);
      }
      lengths_[k] = 1 / std::sqrt(pivot);
    }
    for (int i = 0; i < L; ++i)
      for (int k = 0; k < L; ++k) gram_.set(i, k, steps_(k, i).conj() * lengths_[k]);
    multiply(out, columns, gram_);
  }

  const int N, L;
  Matrix<T> image_, along_, gram_, steps_;
  Array<T> lengths_;
};

}  // namespace offsetjax::forecasting
