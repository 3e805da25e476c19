// Unit beams and their least powers; mirrors power/moments.py and power/loading.py.
#pragma once

#include "scene.h"

namespace offsetjax {

template <class V>
class Loading {
 public:
  Loading(Scene<V>& scene, bool simplified)
      : gains(scene.users), magnification(scene.users), power(scene.users),
        deviation(scene.users), slack(scene.users), scene_(scene), K(scene.users),
        simplified_(simplified), cross_(K), mixed_(K), heard_(K), overlap_(K), newton_(K),
        trial_(K), slopes_(K) {}

  // Scales the columns of `c` to unit beams.
  void set_beams(Matrix<V>& c) {
    multiply(gains, [&](int i, int j) { return scene_.gram(i, j); }, c);
    std::vector<V>& scale = trial_;
    for (int j = 0; j < K; ++j) scale[j] = magnification[j] = V{};
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) scale[j] += c(i, j).dot(gains(i, j));
    for (V& entry : scale) entry = safe_rsqrt(entry);
    for (int i = 0; i < K; ++i) {
      for (int j = 0; j < K; ++j) {
        c.set(i, j, c(i, j) * scale[j]);
        gains.set(i, j, gains(i, j) * scale[j]);
        magnification[j] += c(i, j).abs2();
        heard_[i][j] = gains(i, j).abs2();
      }
    }
    if (simplified_) return;
    multiply<true>(cross_, [&](int i, int j) { return c(j, i).conj(); }, gains);
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) overlap_[i][j] = cross_(i, j).abs2();
  }

  // Newton's method. A lane that has ended keeps its powers, and so all that follows from them.
  void run(Outcome<V>& outcome) {
    Mask<V> running = scene_.occupied & outcome.ok();
    for (int k = 0; k < K; ++k) {
      power[k] = all<V>(1);
      for (int j = 0; j < K; ++j) newton_[k][j] = mean(k, j);
    }
    for (int round = 0; round < 30 && any(running); ++round) {
      trial_ = scene_.noise;
      solve(newton_, trial_);
      for (V entry : trial_) outcome.fail(running & !positive_and_finite(entry), kInfeasible);
      running = running & outcome.ok();
      for (int k = 0; k < K; ++k) power[k] = running ? trial_[k] : power[k];
      Mask<V> loose{};
      for (int k = 0; k < K; ++k) {
        linearise(k);
        const V tolerance = by_precision<V>(1e-4, 1e-10) * min(scene_.noise[k], 2 * deviation[k]);
        const V signal = mean(k, k) * power[k];
        loose = loose | !(abs(slack[k]) <= tolerance + 2 * scene_.roundoff * signal);
      }
      running = running & loose;
    }
    outcome.fail(running, kNotConverged);
  }

  Matrix<V> gains;
  std::vector<V> magnification;  // the squared length of each column of C
  std::vector<V> power, deviation, slack;

 private:
  V mean(int k, int j) {
    const V entry = scene_.sign(k, j) * (heard_[k][j] + scene_.variance[k]);
    return k == j ? entry + (1 - scene_.active[k]) : entry;
  }

  // User k's deviation and slack, and its row of A - r J.
  void linearise(int k) {
    const V variance = scene_.variance[k];
    V* const slopes = slopes_.data();
    if (simplified_) {
      for (int j = 0; j < K; ++j)
        slopes[j] = scene_.sign(k, j) * power[j] * (2 * heard_[k][j] + variance);
    } else {
      for (int j = 0; j < K; ++j) mixed_.set(0, j, Complex<V>{}), slopes[j] = V{};
      for (int i = 0; i < K; ++i) {
        const V weight = scene_.sign(k, i) * power[i], *overlap = overlap_[i];
        mixed_.add_row(0, gains(k, i) * weight, cross_, i);
        for (int j = 0; j < K; ++j) slopes[j] += weight * overlap[j];
      }
      for (int j = 0; j < K; ++j) slopes[j] = 2 * gains(k, j).dot(mixed_(0, j)) + variance * slopes[j];
    }
    V square{}, total{};
    for (int j = 0; j < K; ++j) square += (slopes[j] *= scene_.sign(k, j) * variance) * power[j];
    const V per_deviation = safe_rsqrt(square), price = scene_.offset[k] * per_deviation;
    for (int j = 0; j < K; ++j) total += (newton_[k][j] = mean(k, j) - price * slopes[j]) * power[j];
    deviation[k] = square * per_deviation;
    slack[k] = total - scene_.noise[k];
  }

  Scene<V>& scene_;
  const int K;
  const bool simplified_;
  Matrix<V> cross_, mixed_;
  RealMatrix<V> heard_, overlap_, newton_;
  std::vector<V> trial_, slopes_;
};

}  // namespace offsetjax
