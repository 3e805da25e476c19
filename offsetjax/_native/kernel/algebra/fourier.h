// The unitary Fourier transform of each row of a matrix, by Stockham's method with a row in each
// lane. The length has no prime factor above 5.
#pragma once

#include "elementary.h"

namespace offsetjax {

template <class T>
Complex<T> turned_by(double angle) {
  return {T(std::cos(angle)), T(std::sin(angle))};
}

template <class T>
class Fourier {
  using V = Vector<T>;
  using Z = Complex<V>;
  static constexpr int W = kWidth<T>;

 public:
  explicit Fourier(int length)
      : length_(length),
        width_(whole_vectors<V>(length) / W),
        first_(width_ * W * sizeof(Z)),
        second_(width_ * W * sizeof(Z)),
        roots_(length) {
    for (int i = 0; i < length; ++i) roots_[i] = turned_by<T>(-2 * kPi * i / length);
  }

  // `to` may be `from`.
  void forward(const Matrix<T>& from, Matrix<T>& to) { rows(from.re, from.im, to.re, to.im); }
  void inverse(const Matrix<T>& from, Matrix<T>& to) { rows(from.im, from.re, to.im, to.re); }

 private:
  OUT_OF_LINE void rows(const RealMatrix<T>& re, const RealMatrix<T>& im, RealMatrix<T>& to_re,
                        RealMatrix<T>& to_im) {
    for (int first = 0; first < re.rows; first += W) {
      Z *now = first_.as<Z>(), *next = second_.as<Z>();
      gather(re, first, now, &Z::re), gather(im, first, now, &Z::im);
      for (int stride = 1; stride < length_; std::swap(now, next)) {
        const int rest = length_ / stride;
        stride *= rest % 4 == 0   ? stage<4>(now, next, stride)
                  : rest % 2 == 0 ? stage<2>(now, next, stride)
                  : rest % 3 == 0 ? stage<3>(now, next, stride)
                                  : stage<5>(now, next, stride);
      }
      scatter(now, &Z::re, first, to_re), scatter(now, &Z::im, first, to_im);
    }
  }

  OUT_OF_LINE void gather(const RealMatrix<T>& from, int first, Z* to, V Z::* part) const {
    const int last = from.rows - 1;
    for (int c = 0; c < width_; ++c) {
      V block[W];
      for (int i = 0; i < W; ++i) block[i] = from.wide(std::min(first + i, last))[c];
      transpose(block);
      for (int i = 0; i < W; ++i) to[c * W + i].*part = block[i];
    }
  }

  // Spare lanes repeat the last row, and so may be written over it.
  OUT_OF_LINE void scatter(const Z* from, V Z::* part, int first, RealMatrix<T>& to) const {
    const T scale = 1 / std::sqrt(T(length_));
    const int last = to.rows - 1;
    for (int c = 0; c < width_; ++c) {
      V block[W];
      for (int i = 0; i < W; ++i) block[i] = from[c * W + i].*part * scale;
      transpose(block);
      for (int i = 0; i < W; ++i) to.wide(std::min(first + i, last))[c] = block[i];
    }
  }

  template <int Radix>
  OUT_OF_LINE int stage(const Z* __restrict from, Z* __restrict to, int stride) const {
    const int apart = length_ / Radix, count = apart / stride;
    Z within[Radix], twiddles[Radix];
    for (int k = 0; k < Radix; ++k) within[k] = repeated(roots_[k * apart]);
    for (int p = 0; p < count; ++p) {
      for (int k = 1; k < Radix; ++k) twiddles[k] = repeated(roots_[p * k * stride]);
      for (int q = 0; q < stride; ++q) {
        const Z* x = from + p * stride + q;
        Z y[Radix];
        if constexpr (Radix == 4) {
          const Z a = x[0] + x[2 * apart], b = x[0] - x[2 * apart], c = x[apart] + x[3 * apart],
                  d = x[apart] - x[3 * apart], turned{d.im, -d.re};
          y[0] = a + c, y[1] = b + turned, y[2] = a - c, y[3] = b - turned;
        } else if constexpr (Radix == 2) {
          y[0] = x[0] + x[apart], y[1] = x[0] - x[apart];
        } else {
          for (int k = 0; k < Radix; ++k) {
            y[k] = x[0];
            for (int j = 1; j < Radix; ++j) y[k].add_product(x[j * apart], within[j * k % Radix]);
          }
        }
        Z* const out = to + p * Radix * stride + q;
        out[0] = y[0];
        for (int k = 1; k < Radix; ++k) out[k * stride] = y[k] * twiddles[k];
      }
    }
    return Radix;
  }

  const int length_, width_;
  Storage first_, second_;
  std::vector<Complex<T>> roots_;
};

}  // namespace offsetjax
