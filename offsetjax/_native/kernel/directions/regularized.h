// Directions of the form H^H (G + diag(regularization))^-1; mirrors directions/regularized.py.
#pragma once

#include "../scene.h"

namespace offsetjax {

template <class V>
class Regularized {
  using T = Real<V>;

 public:
  Regularized(const Scene<V>& scene, Directions<V>& out)
      : regularization(scene.users),
        scene_(scene),
        out_(out),
        K(scene.users),
        step_(K),
        jacobian_(K),
        invert_(K) {}

  void mrt() {
    out_.coefficients.set_identity();
    out_.separation.fill(all<V>(1));
  }

  void zf() {
    out_.outcome.fail(scene_.count() > T(scene_.antennas), kInfeasible);
    regularization.fill(V{});
    invert_shifted();
  }

  void rzf() {
    for (int k = 0; k < K; ++k) regularization[k] = scene_.gram.re[k][k] / scene_.target[k];
    invert_shifted();
  }

  // The inverse that shows convergence is the answer, so a lane that has ended keeps its value.
  OUT_OF_LINE void constant_offset() {
    V spare{};
    for (int k = 0; k < K; ++k) spare += scene_.active[k] / (1 + scene_.target[k]);
    out_.outcome.fail(spare <= scene_.count() - T(scene_.antennas), kInfeasible);
    Mask<V> running = scene_.occupied & out_.outcome.ok();
    guess();
    invert_shifted();
    for (int round = 0; round < 40 && any(running); ++round) {
      running = newton_step(running);
      if (changed_) invert_shifted();
    }
    out_.outcome.fail(running, kNotConverged);
    for (int k = 0; k < K; ++k) out_.separation[k] = scene_.target[k] * regularization[k];
  }

  // The coefficients are the inverse itself, and so Hermitian.
  OUT_OF_LINE void invert_shifted() {
    Matrix<V>& inverse = out_.coefficients;
    for (int k = 0; k < K; ++k) {
      for (int c = k / kPerWide<V> / 2 * 2; c < inverse.width(); ++c)
        inverse.set_wide(k, c, scene_.gram.wide(k, c));
      inverse.re[k][k] += regularization[k];
    }
    invert_(inverse, scene_.roundoff / 4);
    for (int k = 0; k < K; ++k) out_.separation[k] = 1 / inverse.re[k][k];
  }

  Array<V> regularization;

 private:
  // Where the users overlap little, the root to first order, which saves an inversion. Otherwise
  // the value of `rzf`, from which Newton's steps are known to fall to the root.
  void guess() {
    Mask<V> crowded{};
    for (int k = 0; k < K; ++k) step_[k] = scene_.target[k] / (1 + scene_.target[k]);
    for (int k = 0; k < K; ++k) {
      Wide<V> sum{};
      for (int c = 0; c < step_.width; ++c) sum += scene_.gram.wide(k, c).abs2() * step_.wide(c);
      regularization[k] = summed<V>(sum) - step_[k];
      crowded = crowded | !(regularization[k] < T(0.35));
    }
    for (int k = 0; k < K; ++k)
      regularization[k] = (crowded ? all<V>(1) : 1 - regularization[k]) / scene_.target[k];
  }

  // Returns the lanes that need another step.
  Mask<V> newton_step(Mask<V> running) {
    for (int k = 0; k < K; ++k) {
      const Wide<V> scale = repeated(out_.separation[k]);
      for (int c = 0; c < step_.width; ++c)
        jacobian_.wide(k)[c] = -(out_.coefficients.wide(k, c) * scale).abs2();
      jacobian_[k][k] = scene_.target[k];
      step_[k] = (1 + scene_.target[k]) * regularization[k] - out_.separation[k];
    }
    solve(jacobian_, step_);
    V largest{}, noise{};
    Mask<V> collapsed{};
    for (int k = 0; k < K; ++k) {
      const V floor = scene_.roundoff / scene_.target[k], updated = regularization[k] - step_[k];
      const V per_updated = 1 / updated;
      collapsed = collapsed | !(updated > floor);
      largest = max(abs(step_[k] * per_updated), largest);
      noise = max(floor * per_updated, noise);
      step_[k] = max(updated, floor);
    }
    out_.outcome.fail(running & collapsed, kInaccurate);
    // A step too small to matter is not taken, which saves the last inversion.
    const Mask<V> moves = running & (collapsed | (largest > by_precision<V>(1e-4, 1e-12)));
    regularization.take(moves, step_);
    changed_ = any(moves);
    return running & !collapsed & (largest > by_precision<V>(3e-3, 1e-6) + 4 * noise);
  }

  const Scene<V>& scene_;
  Directions<V>& out_;
  const int K;
  Array<V> step_;
  RealMatrix<V> jacobian_;
  Inverter<V> invert_;
  bool changed_ = false;
};

}  // namespace offsetjax
