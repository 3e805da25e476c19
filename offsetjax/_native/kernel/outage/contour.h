// P(f < 0) as a contour integral through the saddle point; mirrors outage/contour.py.
#pragma once

#include "quadratic_form.h"

namespace offsetjax {

template <class V>
struct Tail {
  V probability, density;
};

template <class V>
class Contour {
  using T = Real<V>;
  using Z = Complex<V>;
  CONSTANTS_OF(outage, contour, double);
  static constexpr int kStraightNodes = 12;
  static constexpr double kStraightSpacing = 0.9, kStraightEnd = 3e-5;

 public:
  explicit Contour(int size) : pivots_(size) {
    for (int n = 0; n <= kNodeCount; ++n) {
      const double u = n < kNodeCount ? (n + 0.5) * kSpacing : kProbe;
      cosh_[n] = std::cosh(u), sinh_[n] = std::sinh(u);
    }
  }

  OUT_OF_LINE Tail<V> outage(const QuadraticForm<V>& form, Mask<V> random) {
    Mask<V> running = find_saddle(form, random);
    Tail<V> tail{};
    for (int i = 0; i + 1 < pivots_.size; ++i) pivots_[i] = 1 - saddle_ * form.terms[i].value;
    if (kSingle<V> && any(running)) running = running & !on_straight_line(form, running, tail);
    if (any(running)) on_hyperbola(form, running, tail);
    return {clip(ones_where<V>(form.mean < 0) + tail.probability, 0, 1), tail.density};
  }

 private:
  static V magnitude(Z z) { return min(abs(z.re) + abs(z.im), infinity<V>()); }

  // Returns the lanes whose integrand, which only falls along this line, has died out within a few
  // nodes. Their f is near enough to Gaussian for so wide a spacing, which then errs by about 1e-4.
  Mask<V> on_straight_line(const QuadraticForm<V>& form, Mask<V> wanted, Tail<V>& out) const {
    const V step = width_ * T(kStraightSpacing);
    V sum{}, density{};
    Mask<V> running = wanted;
    for (int n = 0; n < kStraightNodes && any(running); ++n) {
      const Z s{saddle_, step * T(n + 0.5)};
      const Z value = form.mgf(s, pivots_, log_pivots_).where(running),
              term = value * reciprocal(s);
      sum += term.re, density += value.re;
      running = running & !(magnitude(term) < T(kStraightEnd) * abs(sum));
    }
    const Mask<V> done = wanted & !running;
    out = {done ? sum * step * T(1 / kPi) : V{}, done ? density * step * T(1 / kPi) : V{}};
    return done;
  }

  OUT_OF_LINE void on_hyperbola(const QuadraticForm<V>& form, Mask<V> running, Tail<V>& out) const {
    const V lean = best_lean(form);
    // Far out, a leaning contour can climb again. From its lowest point the rest is negligible.
    V sum{}, density{}, lowest = infinity<V>();
    for (int n = 0; n < kNodeCount && any(running); ++n) {
      const Z s = point(n, lean), slope{width_ * lean * sinh_[n], width_ * cosh_[n]};
      const Z value = form.mgf(s, pivots_, log_pivots_), term = value * (slope * reciprocal(s));
      const V size = magnitude(term);
      sum += term.im, density += (value * slope).im;
      const Mask<V> lower = running & (size < lowest);
      out.probability = lower ? sum * T(kSpacing / kPi) : out.probability;
      out.density = lower ? density * T(kSpacing / kPi) : out.density;
      lowest = lower ? size : lowest;
      running = running & !(size <= by_precision<V>(1e-6, 1e-13) * abs(sum));
    }
  }

  Z point(int n, V lean) const {
    return {saddle_ + width_ * lean * (cosh_[n] - 1), width_ * sinh_[n]};
  }

  // To the side where the integrand is smallest at the probe.
  V best_lean(const QuadraticForm<V>& form) const {
    V best{}, least = infinity<V>();
#pragma GCC unroll 1
    for (double lean : {0.0, -0.5, 0.5}) {
      const V size = magnitude(form.mgf(point(kNodeCount, all<V>(lean)), pivots_, log_pivots_));
      best = size < least ? all<V>(lean) : best, least = min(size, least);
    }
    return best;
  }

  // Newton's method within a bracket. Returns the lanes whose tail is large enough to be
  // represented.
  Mask<V> find_saddle(const QuadraticForm<V>& form, Mask<V> running) {
    const V side = form.mean < 0 ? all<V>(-1) : all<V>(1), mean = abs(form.mean);
    const V negligible = all<V>(0.9 * (1 - kBias<V>)*kLog2);
    V distance = (mean + sqrt(mean * mean + 4)) / 2, low{}, high = infinity<V>();
    Mask<V> found{};
    saddle_ = log_pivots_ = V{}, width_ = all<V>(1e-3);
    for (int round = 0; round < 100 && any(running); ++round) {
      Mask<V> inside;
      V log_pivots;
      const Jet<V> at = form.log_mgf(side * distance, inside, log_pivots);
      const V inverse = 1 / distance, slope = side * at.slope - inverse;
      const V curvature = max(at.curve, V{}) + inverse * inverse, width = 1 / sqrt(curvature);
      const Mask<V> below = inside & (slope < 0), vanishes = inside & (at.value < negligible);
      const Mask<V> converged = running & inside & !vanishes & (abs(slope) * width < T(0.15));
      saddle_ = converged ? side * distance : saddle_, width_ = converged ? width : width_;
      log_pivots_ = converged ? log_pivots : log_pivots_;
      found = found | converged, running = running & !converged & !vanishes;
      low = below ? distance : low, high = below ? high : distance;
      const V newton = distance - slope / curvature;
      distance = (inside & (newton > low) & (newton < high)) ? newton : (low + high) / 2;
    }
    return found;
  }

  T cosh_[kNodeCount + 1], sinh_[kNodeCount + 1];  // the last is the probe's
  V saddle_, width_, log_pivots_;
  Array<V> pivots_;
};

}  // namespace offsetjax
