// The directions of directions/hardening.py, for K <= Nt: column k of (level_k + A)^-1, where A is
// the Gram matrix weighted by the multipliers. A tridiagonal form stands in for the eigenvectors,
// because it takes no iteration and no branch.
#pragma once

#include "../scene.h"

namespace offsetjax {

template <class V>
class Hardening {
  using Z = Complex<V>;

 public:
  Hardening(const Scene<V>& scene, Directions<V>& out)
      : scene_(scene),
        out_(out),
        K(scene.users),
        matrix_(K),
        basis_(K),
        solutions_(K),
        work_(3, K),
        root_(K),
        pivots_(K),
        below_(K),
        reflector_(K),
        x_(K) {}

  void run() {
    for (int k = 0; k < K; ++k) root_[k] = sqrt(scene_.target[k] / scene_.gram.re[k][k]);
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) matrix_.set(i, j, scene_.gram(i, j) * (root_[i] * root_[j]));
    basis_.set_identity();
    for (int k = 0; k + 2 < K; ++k) reflect(k);
    if (K > 1) below_[K - 2] = matrix_(K - 1, K - 2);
    for (int k = 0; k < K; ++k) find_level(k);
    basis_.scale_columns(root_);
    multiply<kAdjoint>(out_.coefficients, basis_, solutions_);
  }

 private:
  // Householder's step that clears column k below its neighbour.
  void reflect(int k) {
    Cells<Z>&v = reflector_, &p = x_;
    V square{};
    for (int i = k + 1; i < K; ++i) square += (v[i] = matrix_(i, k)).abs2();
    const V length = sqrt(square), head = sqrt(v[k + 1].abs2());
    const Mask<V> has_phase = head > all<V>(1e-15);
    const Z phase{has_phase ? v[k + 1].re / head : all<V>(1), has_phase ? v[k + 1].im / head : V{}};
    below_[k] = phase * -length;
    v[k + 1] = v[k + 1] + phase * length;
    const V scale = length > all<V>(1e-15) ? safe_rsqrt(square + length * head) : V{};
    for (int i = k + 1; i < K; ++i) v[i] = v[i] * scale;

    V half{};
    for (int i = k + 1; i < K; ++i) {
      p[i] = Z{};
      for (int j = k + 1; j < K; ++j) p[i] = p[i] + matrix_(i, j) * v[j];
      half += v[i].dot(p[i]) / 2;
    }
    for (int j = 0; j < K; ++j) work_.set(0, j, Complex<V>{});
    for (int i = k + 1; i < K; ++i) {
      work_.add_row(0, v[i].conj(), basis_, i);
      work_.set(1, i, v[i].conj());
      work_.set(2, i, (p[i] = p[i] + v[i] * -half).conj());
    }
    for (int i = k + 1; i < K; ++i) {
      basis_.add_row(i, -v[i], work_, 0);
      matrix_.add_row(i, -p[i], work_, 1, k + 1);
      matrix_.add_row(i, -v[i], work_, 2, k + 1);
    }
  }

  // 1 / [(level + A)^-1]_kk - (1 + target) level is concave, so Newton falls from 1 to its root.
  void find_level(int k) {
    const V slope = 1 + scene_.target[k], floor = scene_.roundoff;
    V level = all<V>(1);
    Mask<V> running = scene_.occupied;
    for (int round = 0; round < 40 && any(running); ++round) {
      const V remainder = solve_shifted(k, level);
      V square{};
      for (int i = 0; i < K; ++i) square += (x_[i] * remainder).abs2();
      const V step = (remainder - slope * level) / (square - slope);
      out_.outcome.fail(running & !(level - step > floor), kInaccurate);
      level = running ? max(level - step, floor) : level;
      running =
          running & (level > floor) & (step > by_precision<V>(1e-3, 1e-7) * level + 4 * floor);
    }
    out_.outcome.fail(running, kNotConverged);
    out_.separation[k] = level;
    const V scale = solve_shifted(k, level) / root_[k];
    for (int i = 0; i < K; ++i) solutions_.set(i, k, x_[i] * scale);
  }

  // Leaves column k of (level + A)^-1 in x_, in the reflected basis; returns 1 / its entry k.
  V solve_shifted(int k, V level) {
    V own{};
    for (int i = 0; i < K; ++i) {
      V pivot = matrix_.re[i][i] + level;
      x_[i] = basis_(i, k);
      if (i > 0) {
        pivot -= below_[i - 1].abs2() * pivots_[i - 1];
        x_[i] = x_[i] + below_[i - 1] * x_[i - 1] * -pivots_[i - 1];
      }
      pivots_[i] = 1 / max(pivot, scene_.roundoff);
      own += x_[i].abs2() * pivots_[i];
    }
    x_[K - 1] = x_[K - 1] * pivots_[K - 1];
    for (int i = K - 2; i >= 0; --i) x_[i] = (x_[i] + -below_[i].conj() * x_[i + 1]) * pivots_[i];
    return 1 / own;
  }

  const Scene<V>& scene_;
  Directions<V>& out_;
  const int K;
  Matrix<V> matrix_, basis_, solutions_, work_;
  Array<V> root_, pivots_;
  Cells<Z> below_, reflector_, x_;
};

}  // namespace offsetjax
