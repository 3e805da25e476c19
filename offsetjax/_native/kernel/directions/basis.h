// The error factors and the channels on the antennas, and products with them. The tones of a band
// often share their factors, which are then kept as plain numbers too: those stay in cache. Either
// way the sums are the same, so that a result does not depend on its neighbours.
#pragma once

#include "../algebra/linalg.h"
#include "../scene.h"

namespace offsetjax {

template <class V>
class Basis {
  using T = Real<V>;
  using Z = Complex<V>;

 public:
  Basis(const Scene<V>& scene, int rank)
      : K(scene.users),
        N(scene.antennas),
        L(rank),
        first_channel(even(K * L)),
        M(first_channel + even(K)),
        dense(K * L >= N),
        basis(N, M),
        factor_power(K),
        common_(N, first_channel) {}

  // After the factors' columns were filled anew.
  OUT_OF_LINE void take_factors(bool shared) {
    for (int k = 0; k < K; ++k) {
      factor_power[k] = V{};
      for (int n = 0; n < N; ++n)
        for (int c = k * L; c < (k + 1) * L; ++c) factor_power[k] += basis(n, c).abs2();
    }
    if (!(shared_ = shared)) return;
    for (int n = 0; n < N; ++n)
      for (int c = 0; c < first_channel; ++c) common_.set(n, c, first_lane(basis(n, c)));
    covariances_.clear();
  }

  // out = basis^H times the columns of `right` from `first` on.
  OUT_OF_LINE void project(Matrix<V>& out, const Matrix<V>& right, int first = 0) const {
    const int plain = shared_ ? first_channel : 0;
    project_rows(out, common_, right, first, 0, plain);
    project_rows(out, basis, right, first, plain, M);
  }

  // out = basis * coefficients.
  OUT_OF_LINE void combine(Matrix<V>& out, const Matrix<V>& coefficients) const {
    if (!shared_) return multiply(out, basis, coefficients);
    auto plain = [&](int n, int c) { return common_(n, c); };
    auto in_lanes = [&](int n, int c) { return basis(n, c); };
    for (int c = 0; c < K; c += 2) {
      in_blocks<V, T>(0, N, [&](auto block, int n) {
        block.add(n, c, plain, coefficients, 0, first_channel);
        block.add(n, c, in_lanes, coefficients, first_channel, M);
        block.store(out, n, c);
      });
    }
  }

  // The upper triangle of the sum of weights_k F_k^H F_k, if the basis is `dense`.
  OUT_OF_LINE void sum_covariances(Matrix<V>& out, const Array<V>& weights) {
    if (shared_ && covariances_.empty()) keep_covariances();
    const Complex<T>* next = covariances_.data();
    for (int i = 0; i < N; i += 2) {
      for (int j = i; j < N; j += 2) {
        Block<V> sum;
        auto add = [&](int k, auto entry) {
          for (int p = 0; p < 2; ++p)
            for (int q = 0; q < 2; ++q) sum.sums[p][q] = sum.sums[p][q] + entry(p, q) * weights[k];
        };
        for (int k = 0; shared_ && k < K; ++k, next += 4)
          add(k, [&](int p, int q) { return in_every_lane(next[2 * p + q]); });
        for (int k = 0; !shared_ && k < K; ++k) {
          const Block<V> own = covariance(k, i, j);
          add(k, [&](int p, int q) { return own.sums[p][q]; });
        }
        sum.store(out, i, j);
      }
    }
  }

  const int K, N, L, first_channel, M;
  const bool dense;  // whether the factors have more rows than there are antennas
  // A column for each row of each factor, and then for each unit channel, all conjugated.
  Matrix<V> basis;
  Array<V> factor_power;  // the sum of each factor's squares

 protected:
  static int even(int count) { return count + count % 2; }

 private:
  static Complex<T> first_lane(Z z) { return {lane(z.re, 0), lane(z.im, 0)}; }
  static Z in_every_lane(Complex<T> z) { return {z.re - V{}, z.im - V{}}; }

  [[gnu::always_inline]] Block<V> covariance(int k, int i, int j) const {
    Block<V> block;
    for (int c = k * L; c < (k + 1) * L; ++c)
      for (int p = 0; p < 2; ++p)
        for (int q = 0; q < 2; ++q)
          block.sums[p][q].add_product(basis(i + p, c), basis(j + q, c).conj());
    return block;
  }

  void keep_covariances() {
    for (int i = 0; i < N; i += 2) {
      for (int j = i; j < N; j += 2) {
        for (int k = 0; k < K; ++k) {
          const Block<V> block = covariance(k, i, j);
          for (int p = 0; p < 4; ++p) covariances_.push_back(first_lane(block.sums[p / 2][p % 2]));
        }
      }
    }
  }

  // It sums in runs, as `multiply_tall` does.
  template <class Left>
  void project_rows(Matrix<V>& out, const Matrix<Left>& left, const Matrix<V>& right, int first,
                    int begin, int end) const {
    auto entry = [&](int i, int n) { return left(n, i).conj(); };
    for (int start = 0; start < N; start += kRowsInRun) {
      for (int c = 0; c < K; c += 2) {
        in_blocks<V, Left>(begin, end, [&](auto block, int i) {
          block.add(i, first + c, entry, right, start, std::min(start + kRowsInRun, N));
          if (start) block.add_stored(out, i, c);
          block.store(out, i, c);
        });
      }
    }
  }

  bool shared_ = false;
  Matrix<T> common_;
  std::vector<Complex<T>> covariances_;  // in the order in which `sum_covariances` reads them
};

}  // namespace offsetjax
