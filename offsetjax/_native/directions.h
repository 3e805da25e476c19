// Directions of the form H^H (G + diag(regularization))^-1; mirrors directions/regularized.py.
#pragma once

#include "scene.h"

namespace offsetjax {

template <class V>
class Regularized {
 public:
  Regularized(Scene<V>& scene, Directions<V>& out)
      : scene_(scene), out_(out), K(scene.users), regularization_(K), step_(K), jacobian_(K) {}

  void mrt() {
    out_.coefficients.set_identity();
    for (V& separation : out_.separation) separation = all<V>(1);
  }

  void zf() {
    for (V& entry : regularization_) entry = V{};
    invert_shifted();
  }

  void rzf() {
    for (int k = 0; k < K; ++k) regularization_[k] = scene_.gram.re[k][k] / scene_.target[k];
    invert_shifted();
  }

  // The inverse that shows convergence is the answer, so a lane that has ended keeps its value.
  void constant_offset() {
    V spare{}, excess = all<V>(-scene_.antennas);
    for (int k = 0; k < K; ++k) {
      spare += scene_.active[k] / (1 + scene_.target[k]);
      excess += scene_.active[k];
    }
    out_.outcome.fail(spare <= excess, kInfeasible);
    Mask<V> running = scene_.occupied & out_.outcome.ok();
    rzf();
    for (int round = 0; round < 40 && any(running); ++round) {
      running = newton_step(running);
      if (changed_) invert_shifted();
    }
    out_.outcome.fail(running, kNotConverged);
    for (int k = 0; k < K; ++k) out_.separation[k] = scene_.target[k] * regularization_[k];
  }

 private:
  void invert_shifted() {
    Matrix<V>& inverse = out_.coefficients;
    inverse = scene_.gram;
    for (int k = 0; k < K; ++k) inverse.re[k][k] += regularization_[k];
    invert(inverse, scene_.roundoff / 4);
    for (int k = 0; k < K; ++k) out_.separation[k] = 1 / inverse.re[k][k];
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) inverse.set(i, j, inverse(i, j) * out_.separation[j]);
  }

  // Returns the lanes that need another step.
  Mask<V> newton_step(Mask<V> running) {
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j) jacobian_[k][j] = -out_.coefficients(j, k).abs2();
      jacobian_[k][k] = scene_.target[k];
      step_[k] = (1 + scene_.target[k]) * regularization_[k] - out_.separation[k];
    }
    solve(jacobian_, step_);
    V largest{}, noise{};
    Mask<V> collapsed{};
    for (int k = 0; k < K; ++k) {
      const V floor = scene_.roundoff / scene_.target[k], updated = regularization_[k] - step_[k];
      collapsed = collapsed | !(updated > floor);
      largest = max(abs(step_[k] / updated), largest);
      noise = max(floor / updated, noise);
    }
    out_.outcome.fail(running & collapsed, kInaccurate);
    // A step too small to matter is not taken, which saves the last inversion.
    const Mask<V> moves = running & (collapsed | (largest > by_precision<V>(3e-5, 1e-12)));
    for (int k = 0; k < K; ++k) {
      const V updated = max(regularization_[k] - step_[k], scene_.roundoff / scene_.target[k]);
      regularization_[k] = moves ? updated : regularization_[k];
    }
    changed_ = any(moves);
    return running & !collapsed & (largest > by_precision<V>(3e-3, 1e-6) + 4 * noise);
  }

  Scene<V>& scene_;
  Directions<V>& out_;
  const int K;
  std::vector<V> regularization_, step_;
  RealMatrix<V> jacobian_;
  bool changed_ = false;
};

}  // namespace offsetjax
