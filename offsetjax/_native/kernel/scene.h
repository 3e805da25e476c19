// The unit-free K x K problem; mirrors _engine/designs/reduce.py and _kernels/scene.py.
#pragma once

#include "algebra/linalg.h"
#include "interface.h"

namespace offsetjax {

// Each lane keeps the first failure that it meets.
template <class V>
struct Outcome {
  V status{};
  Mask<V> ok() const { return status == 0; }
  Mask<V> is(Status which) const { return status == all<V>(which); }
  void fail(Mask<V> where, Status why) { status = (where & ok()) ? all<V>(why) : status; }
  void then(Outcome next) { status = ok() ? next.status : status; }
};

template <class V>
V total_among(const Array<V>& among, const Array<V>& values) {
  V sum{};
  for (int k = 0; k < among.size; ++k) sum += among[k] > 0 ? values[k] : V{};
  return sum;
}

template <class V>
V least_among(const Array<V>& among, const Array<V>& values) {
  V least = infinity<V>();
  for (int k = 0; k < among.size; ++k) least = among[k] > 0 ? min(values[k], least) : least;
  return least;
}

template <class V>
struct Scene {
  Scene(int users, int64_t antennas)
      : users(users),
        antennas(antennas),
        roundoff(all<V>(kEpsilon<V> * (1 + std::sqrt(double(antennas + users)) / 2))),
        gram(users),
        target(users),
        noise(users),
        variance(users),
        offset(users),
        active(users) {}

  Mask<V> on(int k) const { return active[k] > 0; }

  V count() const { return total_of(active); }

  // Over the active users.
  V total_of(const Array<V>& values) const { return total_among(active, values); }
  V least_of(const Array<V>& values) const { return least_among(active, values); }

  V largest_of(const Array<V>& values) const {
    V largest = -infinity<V>();
    for (int k = 0; k < users; ++k) largest = on(k) ? max(values[k], largest) : largest;
    return largest;
  }

  // The power of the user who would need the most if alone, or 1 with nobody.
  V largest_lone_power() const {
    V largest{};
    for (int k = 0; k < users; ++k) largest = on(k) ? max(noise[k] * target[k], largest) : largest;
    return largest > 0 ? largest : all<V>(1);
  }

  // Makes the users who are not `active` orthogonal bystanders with harmless values.
  OUT_OF_LINE void clear_bystanders() {
    occupied = count() > 0;
    for (int k = 0; k < users; ++k) {
      if (!any(active[k] == 0)) continue;
      target[k] = on(k) ? target[k] : all<V>(1);
      noise[k] = on(k) ? noise[k] : all<V>(1);
      variance[k] = on(k) ? variance[k] : V{};
      offset[k] = on(k) ? offset[k] : V{};
      for (int j = 0; j < users; ++j) {
        gram.set(k, j, gram(k, j).where(on(k), {all<V>(j == k), V{}}));
        gram.set(j, k, gram(k, j).conj());
      }
    }
  }

  int users;
  int64_t antennas;
  V roundoff;
  Matrix<V> gram;
  Array<V> target, noise, variance, offset;
  Array<V> active;  // 0 or 1
  Mask<V> occupied{};
};

// 1 for the first of the users `among` with the largest value, and else 0.
template <class V>
void mark_largest(const Array<V>& values, const Array<V>& among, Array<V>& mark) {
  V largest = -infinity<V>(), found{};
  for (int k = 0; k < values.size; ++k) largest = among[k] > 0 ? max(values[k], largest) : largest;
  for (int k = 0; k < values.size; ++k)
    found += mark[k] = ones_where<V>((among[k] > 0) & !(values[k] < largest) & (found == 0));
}

// Coefficients X of U = H^H X, with columns of any length.
template <class V>
struct Directions {
  explicit Directions(int users) : coefficients(users), separation(users) {}
  Matrix<V> coefficients;
  Array<V> separation;
  Outcome<V> outcome;
};

}  // namespace offsetjax
