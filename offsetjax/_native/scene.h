// The unit-free K x K problem; mirrors _engine/reduce.py and _kernels/scene.py.
#pragma once

#include <cstdint>

#include "linalg.h"

namespace offsetjax {

enum Status { kOk, kPartial, kInfeasible, kNotConverged, kInaccurate, kInvalidInput };

// Each lane keeps the first failure that it meets.
template <class V>
struct Outcome {
  V status{};
  Mask<V> ok() const { return status == 0; }
  void fail(Mask<V> where, Status why) { status = (where & ok()) ? all<V>(why) : status; }
};

template <class V>
V by_precision(double single, double twice) {
  return all<V>(sizeof(Real<V>) == 4 ? single : twice);
}

template <class V>
struct Scene {
  Scene(int users, int64_t antennas)
      : users(users), antennas(antennas),
        roundoff(all<V>(Limits::epsilon() * (1 + std::sqrt(double(antennas + users)) / 2))),
        packed(users), gram(users), target(users), noise(users), variance(users), offset(users),
        scheduled(users), valid(users), active(users), scale(users), own_sign(users) {}

  // From `packed` and the caller's values. Users that are not active become bystanders.
  Outcome<V> normalise(bool relative_error) {
    const V one = all<V>(1), least = all<V>(antennas * (Limits::min() / Limits::epsilon()));
    Outcome<V> outcome;
    for (int k = 0; k < users; ++k) {
      const Mask<V> sound = (valid[k] > 0) & (packed[k][k] < Limits::infinity());
      outcome.fail((scheduled[k] > 0) & !sound, kInvalidInput);
    }
    unit = V{};
    Mask<V> anyone{};
    for (int k = 0; k < users; ++k) {
      const Mask<V> present = (scheduled[k] > 0) & (packed[k][k] > 0);
      outcome.fail(present & (packed[k][k] < least), kInaccurate);
      active[k] = present ? one : V{};
      scale[k] = safe_rsqrt(present ? packed[k][k] : one);
      noise[k] = noise[k] * scale[k] * scale[k];
      unit = max(present ? noise[k] * target[k] : V{}, unit);
      anyone = anyone | present;
    }
    outcome.fail(anyone & !positive_and_finite(unit), kInaccurate);
    for (int k = 0; k < users; ++k)
      outcome.fail((active[k] > 0) & !(noise[k] / unit >= Limits::min()), kInaccurate);
    occupied = anyone & outcome.ok();
    unit = occupied ? unit : one;

    for (int k = 0; k < users; ++k) {
      const Mask<V> on = occupied & (active[k] > 0);
      active[k] = on ? one : V{};
      const V error = relative_error ? variance[k] / all<V>(antennas) : variance[k] * scale[k] * scale[k];
      variance[k] = on ? error : V{};
      target[k] = on ? target[k] : one;
      noise[k] = on ? noise[k] / unit : one;
      offset[k] = on ? offset[k] : V{};
      own_sign[k] = active[k] / target[k];
      gram.set(k, k, {on ? packed[k][k] * scale[k] * scale[k] : one, V{}});
      for (int j = 0; j < k; ++j) {
        const Mask<V> both = on & (active[j] > 0);
        const Complex<V> entry = Complex<V>{packed[j][k], packed[k][j]} * scale[k] * scale[j];
        gram.set(k, j, {both ? entry.re : V{}, both ? entry.im : V{}});
        gram.set(j, k, gram(k, j).conj());
      }
    }
    return outcome;
  }

  // The factor of beam j in user k's constraint.
  V sign(int k, int j) const { return k == j ? own_sign[k] : -active[k] * active[j]; }

  using Limits = std::numeric_limits<Real<V>>;
  const int users;
  const int64_t antennas;
  const V roundoff;
  RealMatrix<V> packed;  // Re G on and above the diagonal, Im G below
  Matrix<V> gram;
  std::vector<V> target, noise, variance, offset;
  std::vector<V> scheduled, valid, active;  // 0 or 1
  std::vector<V> scale, own_sign;
  V unit;
  Mask<V> occupied;
};

// Coefficients C of U = H^H C, with columns of any length.
template <class V>
struct Directions {
  explicit Directions(int users) : coefficients(users), separation(users) {}
  Matrix<V> coefficients;
  std::vector<V> separation;
  Outcome<V> outcome;
};

}  // namespace offsetjax
