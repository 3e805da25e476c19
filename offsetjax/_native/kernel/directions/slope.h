// Which way to turn loaded beams so that they cost less; mirrors directions/slope.py, with the
// gradient written out as in reference/_power/moments.py.
#pragma once

#include "../power/loading.h"
#include "space.h"

namespace offsetjax {

template <class V>
class Slope {
  using Z = Complex<V>;

 public:
  Slope(const Scene<V>& scene, Beams<V>& beams, Space<V>& space)
      : directions(space.N, scene.users),
        channels(scene.users),
        errors(scene.users),
        scene_(scene),
        beams_(beams),
        space_(space),
        K(scene.users),
        costs_(K),
        spread_(K),
        multipliers_(K),
        weights_(K),
        transposed_(K),
        pulls_(space.M, K),
        turn_(K),
        white_turn_(K) {}

  // The `loading` of the unit directions `u` meets its offsets exactly.
  OUT_OF_LINE void find(const Matrix<V>& u, const Loading<V>& loading,
                        const Array<V>* prices = nullptr) {
    costs_ = scene_.active;
    for (int j = 0; prices && j < K; ++j) {
      costs_[j] = V{};
      for (int n = 0; n < space_.N; ++n) costs_[j] += (*prices)[n] * u(n, j).abs2();
    }
    find_multipliers(loading);
    per_offset = V{};
    for (int k = 0; k < K; ++k) {
      const V margin = spread_[k] > 0 ? max(loading.offset[k], V{}) : V{},
              price = margin * safe_inverse(spread_[k]);
      V leak{};
      for (int j = 0; j < K; ++j)
        if (j != k) leak = max(beams_.leak(k, j) * loading.power[j] * scene_.active[j], leak);
      channels[k] = multipliers_[k] * (1 + price * leak),
      errors[k] = multipliers_[k] * (1 + margin);
      per_offset += multipliers_[k] * spread_[k];
      add_pulls(k, loading.power, price);
    }
    space_.combine(directions, pulls_);
    multiply<kSubtract>(directions, u, white_turn_);
    for (int j = 0; j < K; ++j) {
      V along{};
      for (int n = 0; n < space_.N; ++n) {
        if (prices) directions.set(n, j, directions(n, j) + u(n, j) * (*prices)[n]);
        along += u(n, j).dot(directions(n, j));
      }
      for (int n = 0; n < space_.N; ++n) directions.set(n, j, directions(n, j) - u(n, j) * along);
    }
  }

  Matrix<V> directions;       // the Lagrangian's gradient in each, over that beam's power
  Array<V> channels, errors;  // their weights in the metric that stands in for the Hessian
  V per_offset;               // the cost of raising every offset by one

 private:
  void find_multipliers(const Loading<V>& loading) {
    beams_.linearise(loading.power, spread_);
    V spent{}, earned{};
    for (int k = 0; k < K; ++k) spent += costs_[k] * loading.power[k];
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j)
        transposed_[j][k] = beams_.mean[k][j] - loading.offset[k] * beams_.slopes[k][j] +
                            spread_[k] / spent * costs_[j];
    multipliers_ = costs_;
    solve(transposed_, multipliers_);
    for (int k = 0; k < K; ++k) {
      multipliers_[k] =
          (scene_.on(k) & positive_and_finite(multipliers_[k])) ? multipliers_[k] : V{};
      earned += multipliers_[k] * scene_.noise[k];
    }
    for (V& multiplier : multipliers_) multiplier *= spent * safe_inverse(earned);
  }

  // User k's constraint pulls on each beam along its channel, and along C_k U turn.
  void add_pulls(int k, const Array<V>& power, V price) {
    const Matrix<V>& cross = beams_.cross[beams_.shaped ? k : 0];
    const V size = beams_.shaped ? price : price * scene_.variance[k], own = 1 / scene_.target[k];
    for (int i = 0; i < K; ++i)
      weights_[i] = (i == k ? own : all<V>(-1)) * power[i] * scene_.active[i];
    for (int j = 0; j < K; ++j) {
      const V pull = (j == k ? -own : all<V>(1)) * multipliers_[k] * scene_.active[j];
      const Z gain = beams_.gains(k, j) * price;
      Z mixed{};
      for (int i = 0; i < K; ++i) {
        const Z entry = cross(i, j) * size;
        mixed = mixed + beams_.gains(k, i) * weights_[i] * entry;
        const Z turn = (beams_.gains(k, i).conj() * gain + entry) * -weights_[i];
        turn_.set(i, j, (i == j ? turn + all<V>(1) : turn) * pull);
        white_turn_.set(
            i, j,
            (k ? white_turn_(i, j) : Z{}) - turn_(i, j) * (scene_.on(k) ? space_.white[k] : V{}));
      }
      pulls_.set(space_.first_channel + k, j, (beams_.gains(k, j) - mixed) * pull);
    }
    const V amplitude = space_.amplitude[k];
    auto seen = [&](int row, int i) { return space_.seen(row, i); };
    for (int row = k * space_.L, end = row + space_.L; row < end; row += 2) {
      for (int j = 0; j < K; j += 2) {
        Block<V> block;
        block.add(row, j, seen, turn_, 0, K);
        for (int p = 0; p < 2 && row + p < end; ++p)
          for (int q = 0; q < 2; ++q)
            pulls_.set(row + p, j + q, block.sums[p][q] * amplitude * amplitude);
      }
    }
  }

  const Scene<V>& scene_;
  Beams<V>& beams_;
  Space<V>& space_;
  const int K;
  Array<V> costs_, spread_, multipliers_, weights_;
  RealMatrix<V> transposed_;
  Matrix<V> pulls_, turn_, white_turn_;
};

}  // namespace offsetjax
