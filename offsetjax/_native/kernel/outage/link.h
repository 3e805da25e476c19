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

// What `rough_score` lacks at this score. Where it has stopped rising this makes nothing up, so
// that an outage too rare to be told from zero is never taken as reached.
template <class V>
V score_bias(V score) {
  return min(score - rough_score(gaussian_tail(score)), all<V>(0.002));
}

template <class V>
class Link {
  using T = Real<V>;
  using W = Wide<V>;
  using Z = Complex<V>;

 public:
  Link(const Scene<V>& scene, const Beams<V>& beams)
      : scene_(scene),
        beams_(beams),
        K(scene.users),
        spectra_(beams.cross.size(), Spectrum<V>(K)),
        amplitude_(K),
        factors_(K),
        own_(K),
        own_leak_(K),
        interference_(K),
        leaked_(K),
        rest_(K),
        means_(K),
        others_(K),
        leaks_(K),
        form_(K),
        contour_(K) {}

  // For new beams.
  void start(Mask<V> where = V{} == 0) {
    for (size_t i = 0; i < spectra_.size(); ++i)
      spectra_[i].start(beams_.cross[i], scene_.roundoff, where);
    for (V& amplitude : amplitude_) amplitude = where ? all<V>(1) : amplitude;
  }

  // This is all the work that does not depend on the targets.
  OUT_OF_LINE void set_powers(const Array<V>& power, Mask<V> wanted) {
    // A search may pass through powers so extreme that the spectrum loses a beam for good.
    Mask<V> lost{};
    for (int k = 0; k < K; ++k)
      lost = lost | (scene_.on(k) & !((amplitude_[k] > T(1e-12)) & (amplitude_[k] < T(1e12))));
    if (any(lost & wanted)) start(lost & wanted);
    for (int k = 0; k < K; ++k) {
      const V amplitude = wanted ? (scene_.on(k) ? safe_sqrt(power[k]) : V{}) : amplitude_[k];
      factors_[k] = amplitude * safe_inverse(amplitude_[k]), amplitude_[k] = amplitude;
    }
    for (Spectrum<V>& spectrum : spectra_) spectrum.update(factors_, wanted);
    for (int k = 0; k < K; ++k) listen(k);
    if (!beams_.shaped) return multiply(others_, spectra_[0].root, means_);
    for (int k = 0; k < K; ++k) {
      for (int i = 0; i < K; ++i) {
        Z sum{};
        for (int j = 0; j < K; ++j) sum.add_product(spectra_[k].root(i, j), means_(j, k));
        others_.set(i, k, sum);
      }
    }
  }

  // For the users of one `Wide` column: user `c` in each lane, or several of a lone realization.
  // The density is that of their constraints at zero.
  OUT_OF_LINE Tail<W> outage(int c, W target, Mask<W> wanted) {
    const Spectrum<V>& spectrum = spectra_[beams_.shaped ? c : 0];
    const W error = beams_.shaped ? all<W>(1) : scene_.variance.wide(c), error_root = sqrt(error);
    auto own_beam = [&](int i) { return spectrum.root.wide(i, c) * error_root; };
    auto other_beams = [&](int i) { return others_.wide(i, c) * error_root; };

    const W own = own_.wide(c), interference = interference_.wide(c), leaked = leaked_.wide(c);
    const W per_target = 1 / target, own_leak = own_leak_.wide(c) * per_target,
            signal = own * own * per_target;
    const W size = safe_rsqrt(signal + own_leak + interference + leaked), per_size = size * size;
    W square = (own_leak * per_size) * (own_leak * per_size);
    for (int i = 0; i < K; ++i) {
      const Complex<W> mixed = own_beam(i) * (own * size * per_target) - other_beams(i) * size;
      const W part = leaks_.wide(i)[c] * per_size;
      square += 2 * (mixed * size).abs2() + part * part;
    }
    const W per_deviation = safe_rsqrt(square), unit = per_deviation * per_size,
            root = size * sqrt(per_deviation);
    for (int i = 0; i < K; ++i) {
      const Complex<W> a = own_beam(i) * root, u = other_beams(i) * unit;
      form_.terms[i] = {spectrum.values[i] * error * unit, a.abs2(), u.abs2(), a.conj() * u};
    }
    const W disturbance = interference + scene_.noise.wide(c), nominal = signal - disturbance,
            rest = rest_.wide(c) * error * unit;
    const auto& last = form_.last_term();
    const Mask<W> faded = nominal > 3 * disturbance;
    form_.own = own * root, form_.disturbance_share = 1 / (1 + target),
    form_.signal_share = target * form_.disturbance_share;
    form_.excess = target > 1 ? last.value * form_.disturbance_share - rest
                              : last.aa - last.value * form_.signal_share;
    form_.signal[0] = ones_where<W>(faded), form_.signal[1] = faded ? all<W>(1) : -per_target;
    form_.signal[2] = faded ? -rest : -last.aa * per_target;
    form_.base = (faded ? -disturbance : nominal) * unit;
    form_.mean = unit > 0 ? (nominal + own_leak - leaked) * unit : nominal;
    const Tail<W> tail = contour_.outage(
        form_, wanted & (unit > 0) & (abs(form_.mean) < T(1e3)) & (signal + own_leak > 0));
    return {tail.probability, tail.density * unit};
  }

 private:
  // Column k of `means_` and `leaks_`, in which user k's own beam counts as zero.
  void listen(int k) {
    const Matrix<V>& root = spectra_[beams_.shaped ? k : 0].root;
    const V own_size = beams_.amplitudes[k][k];
    const Z phase = (beams_.gains(k, k) * (1 / own_size)).where(own_size > 0, {all<V>(1), V{}});
    V interference{}, leaked{}, rest{};
    for (int j = 0; j < K; ++j) {
      const V leak = beams_.leak(k, j) * amplitude_[j] * amplitude_[j];
      if (j == k) {
        own_[k] = own_size * amplitude_[k], own_leak_[k] = leak;
        continue;
      }
      const Z mean = beams_.gains(k, j).conj() * phase * amplitude_[j];
      means_.set(j, k, mean), leaks_[j][k] = leak;
      interference += mean.abs2(), leaked += leak, rest += root(K - 1, j).abs2();
    }
    interference_[k] = interference, leaked_[k] = leaked, rest_[k] = rest;
  }

  const Scene<V>& scene_;
  const Beams<V>& beams_;
  const int K;
  OneOrEach<Spectrum<V>> spectra_;
  Array<V> amplitude_, factors_;
  Array<V> own_, own_leak_, interference_, leaked_, rest_;
  Matrix<V> means_, others_;  // the other beams' gains, and the same in the eigenbasis
  RealMatrix<V> leaks_;
  QuadraticForm<W> form_;
  Contour<W> contour_;
};

}  // namespace offsetjax
