// What each user hears from loaded beams, and so its exact outage at any target.
#pragma once

#include "../power/moments.h"
#include "contour.h"
#include "spectrum.h"

namespace offsetjax {

// Close to Q^-1 (Abramowitz and Stegun, 26.2.23), and smooth. Only its differences are used, so a
// search on it still ends at the exact outage.
template <class V>
V rough_score(V outage) {
  auto of_tail = [](V tail) {
    const V t = sqrt(-2 * log(tail));
    const V above = all<V>(2.515517) + t * (all<V>(0.802853) + t * all<V>(0.010328));
    return t - above / (1 + t * (all<V>(1.432788) + t * (all<V>(0.189269) + t * all<V>(0.001308))));
  };
  outage = min(max(outage, by_precision<V>(1e-30, 1e-250)), all<V>(1 - 1e-6));
  const V size = of_tail(min(outage, 1 - outage)) - of_tail(all<V>(0.5));
  return outage < all<V>(0.5) ? size : -size;
}

template <class V>
class Link {
  using Z = Complex<V>;
  using T = Real<V>;

 public:
  Link(const Scene<V>& scene, const Beams<V>& beams)
      : scene_(scene),
        beams_(beams),
        K(scene.users),
        spectra_(beams.cross.size(), Spectrum<V>(K)),
        amplitude_(K),
        factors_(K),
        a_(K),
        u_(K),
        means_(K),
        form_(K),
        contour_(K) {}

  // For new beams.
  void start() {
    for (size_t i = 0; i < spectra_.size(); ++i)
      spectra_[i].start(beams_.cross[i], scene_.roundoff);
    amplitude_.fill(all<V>(1));
  }

  void set_powers(const Array<V>& power, Mask<V> wanted) {
    for (int k = 0; k < K; ++k) {
      const V amplitude = wanted ? (scene_.on(k) ? safe_sqrt(power[k]) : V{}) : amplitude_[k];
      factors_[k] = amplitude * safe_inverse(amplitude_[k]), amplitude_[k] = amplitude;
    }
    for (Spectrum<V>& spectrum : spectra_) spectrum.update(factors_, wanted);
  }

  // Turns to user k. This is all the work that does not depend on its target.
  [[gnu::noinline]] void listen(int k) {
    const Spectrum<V>& spectrum = spectra_[beams_.shaped ? k : 0];
    user_ = k, error_ = beams_.shaped ? all<V>(1) : scene_.variance[k];
    const V own_size = sqrt(beams_.heard[k][k]), root = sqrt(error_);
    const Z phase = (beams_.gains(k, k) * (1 / own_size)).where(own_size > 0, {all<V>(1), V{}});
    own_ = own_size * amplitude_[k], interference_ = leaked_ = rest_ = V{};
    for (int j = 0; j < K; ++j) {
      means_[j] = j == k ? Z{} : beams_.gains(k, j).conj() * phase * amplitude_[j];
      if (j != k)
        interference_ += means_[j].abs2(), leaked_ += leak(j),
            rest_ += spectrum.root(K - 1, j).abs2();
    }
    for (int i = 0; i < K; ++i) {
      Z sum{};
      for (int j = 0; j < K; ++j) sum = sum + spectrum.root(i, j) * means_[j];
      a_[i] = spectrum.root(i, k) * root, u_[i] = sum * root;
    }
  }

  [[gnu::noinline]] V outage(V target, Mask<V> wanted) {
    const Spectrum<V>& spectrum = spectra_[beams_.shaped ? user_ : 0];
    const V per_target = 1 / target, own_leak = leak(user_) * per_target,
            signal = own_ * own_ * per_target;
    const V size = safe_rsqrt(signal + own_leak + interference_ + leaked_), per_size = size * size;
    V square{};
    for (int i = 0; i < K; ++i) {
      const V part = (i == user_ ? own_leak : leak(i)) * per_size;
      square +=
          2 * ((a_[i] * (own_ * size * per_target) - u_[i] * size) * size).abs2() + part * part;
    }
    const V per_deviation = safe_rsqrt(square), unit = per_deviation * per_size,
            root = size * sqrt(per_deviation);
    for (int i = 0; i < K; ++i) {
      const Z a = a_[i] * root, u = u_[i] * unit;
      form_.terms[i] = {spectrum.values[i] * error_ * unit, a.abs2(), u.abs2(), a.conj() * u};
    }
    const V disturbance = interference_ + scene_.noise[user_], nominal = signal - disturbance,
            rest = rest_ * error_ * unit;
    const auto& last = form_.terms.back();
    const Mask<V> faded = nominal > 3 * disturbance;
    form_.own = own_ * root, form_.disturbance_share = 1 / (1 + target),
    form_.signal_share = target * form_.disturbance_share;
    form_.excess = target > 1 ? last.value * form_.disturbance_share - rest
                              : last.aa - last.value * form_.signal_share;
    form_.signal[0] = ones_where<V>(faded), form_.signal[1] = faded ? all<V>(1) : -per_target;
    form_.signal[2] = faded ? -rest : -last.aa * per_target;
    form_.base = (faded ? -disturbance : nominal) * unit;
    form_.mean = unit > 0 ? (nominal + own_leak - leaked_) * unit : nominal;
    return contour_.outage(
        form_, wanted & (unit > 0) & (abs(form_.mean) < T(1e3)) & (signal + own_leak > 0));
  }

 private:
  V leak(int j) const { return beams_.leak(user_, j) * amplitude_[j] * amplitude_[j]; }

  const Scene<V>& scene_;
  const Beams<V>& beams_;
  const int K;
  std::vector<Spectrum<V>> spectra_;
  Array<V> amplitude_, factors_;
  int user_ = 0;
  V error_, own_, interference_, leaked_, rest_;
  std::vector<Z> a_, u_, means_;
  QuadraticForm<V> form_;
  Contour<V> contour_;
};

}  // namespace offsetjax
