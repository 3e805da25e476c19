// The effective SINR that one user's block reaches with probability 1 - block_error; mirrors
// band/blocks.py.
#pragma once

#include "../algebra/elementary.h"
#include "links.h"

namespace offsetjax::band {

template <class T>
class CodedBlock {
  using V = Vector<T>;
  static constexpr T kLeakageDeviation = 0.1, kAmplitudeDeviation = 0.012, kNoiseBias = 0.15,
                     kLeastCorrelation = 0.3, kSmall = 1e-12,
                     kRoundingShare = sizeof(T) == 4 ? 2e-3 : 1e-8;

 public:
  explicit CodedBlock(const Links<T>& links)
      : links_(links),
        band_(links.band),
        K(links.K),
        cases_(band_.measured ? 1 : 2),
        others_(K),
        equivalent_(band_.F),
        mean_(cases_, band_.F),
        spread_(cases_, band_.F) {}

  // Turns to user k. Returns the mean of its SINR on the estimate and the mean leakage.
  OUT_OF_LINE T prepare(int k, const Array<T>& power) {
    others_ = power, others_[k] = 0;
    auto deviation = [&](int c) { return links_.deviation(k, others_, c); };
    const T mean_deviation = band_.measured ? links_.errors.mean(deviation) : 0,
            skewed = band_.of(band_.given.skewed_score, k);
    scale_ = (1 - kRoundingShare) / band_.of(band_.given.margin, k);
    return band_.mean([&](int c) {
      const Tones tones = on_tones(k, c, band_.measured ? repeated(mean_deviation) : deviation(c));
      const V sinr = power[k] * tones.signal / tones.disturbance;
      if (band_.measured) {
        fade(0, k, c, tones, sinr, band_.of(band_.given.sharing, k), skewed);
      } else {
        fade(0, k, c, tones, sinr, 1, skewed);
        fade(1, k, c, tones, sinr, T(1) / std::max(band_.carried, 1), skewed);
      }
      return sinr;
    });
  }

  // No beta assures more. It is NaN if a number has left its range.
  T most() const {
    T poison = 0, least = infinity<T>();
    for (int i = 0; i < cases_; ++i) {
      least = min(band_.mean([&](int c) { return mean_.wide(i)[c]; }), least);
      poison += 0 * band_.mean([&](int c) { return mean_.wide(i)[c] * spread_.wide(i)[c]; });
    }
    return least * scale_ + poison;
  }

  OUT_OF_LINE T assured(T beta) {
    T found = infinity<T>();
    for (int i = 0; i < cases_; ++i) {
      V lowest = infinity<V>();
      for (int c = 0; c < band_.width; ++c) {
        const V spread = spread_.wide(i)[c],
                sinr = log1p(mean_.wide(i)[c] * spread / beta) * (beta / spread);
        equivalent_.wide(c) = sinr, lowest = band_.shares.wide(c) > 0 ? min(sinr, lowest) : lowest;
      }
      T least = lowest[0];
      for (int lane = 1; lane < kWidth<T>; ++lane) least = min(lowest[lane], least);
      const T terms =
          band_.mean([&](int c) { return expm1(min(least - equivalent_.wide(c), V{}) / beta); });
      found = min(found, least - beta * std::log1p(terms));
    }
    return found * scale_;
  }

 private:
  // Variances are relative to the squared mean.
  struct Tones {
    V signal, disturbance, signal_variance, variance, linear, leaked;
  };

  Tones on_tones(int k, int c, V deviation) const {
    const V own = links_.gains.wide(k * K + k)[c], own_leak = links_.leak(k, k, c),
            energy = links_.energy.wide(k)[c], scale = band_.scale.wide(k)[c],
            rounding = 64 * kEpsilon<T> * kEpsilon<T> * energy;
    V signal = max(safe_sqrt(own) - safe_sqrt(rounding), V{});
    if (band_.measured) {
      const V white = T(band_.N) * scale * band_.floor.wide(k)[c] / (energy + kSmall);
      signal *= own / (own + kNoiseBias * white * (energy - own) + kSmall);
    }
    signal *= signal;
    V interference{}, leaked{};
    T sent = 0;
    for (int j = 0; j < K; ++j) {
      interference += links_.gains.wide(k * K + j)[c] * others_[j];
      leaked += links_.leak(k, j, c) * others_[j], sent += others_[j];
    }
    const V disturbance = 1 + interference + leaked + 2 * rounding * sent / kRoundingShare,
            spread = scale * deviation / disturbance,
            linear = 2 * interference / disturbance * spread;
    const V signal_variance = own_leak / (2 * max(signal, kSmall * (own_leak + kSmall))) +
                              (band_.measured ? band_.of(band_.given.along, k) / 2 : 0);
    return {signal, disturbance,         signal_variance, spread * spread + linear,
            linear, leaked / disturbance};
  }

  // The part that all tones share lowers the mean, and the rest is the spread about it.
  void fade(int i, int k, int c, const Tones& tones, V sinr, T sharing, T skewed) {
    V amplitude = sharing * tones.signal_variance, disturbance = sharing * tones.variance;
    if (band_.measured) {
      amplitude += kAmplitudeDeviation * kAmplitudeDeviation;
      disturbance += kLeakageDeviation * kLeakageDeviation * tones.leaked * tones.leaked;
    }
    const T score = band_.of(band_.given.score, k);
    const V signal_loss = -2 * log(max(1 - score * safe_sqrt(amplitude), repeated(kSmall))),
            disturbance_rise = log1p(skewed * safe_sqrt(disturbance)),
            correlation = max(safe_sqrt(tones.linear / (tones.variance + kSmall)),
                              repeated(kLeastCorrelation)),
            depth = safe_sqrt(signal_loss * signal_loss + disturbance_rise * disturbance_rise +
                              2 * correlation * signal_loss * disturbance_rise);
    mean_.wide(i)[c] = sinr * exp(-depth) * (1 + (1 - sharing) * tones.variance);
    spread_.wide(i)[c] =
        max(repeated(kSmall), (1 - sharing) * (4 * tones.signal_variance + tones.variance));
  }

  const Links<T>& links_;
  const Band<T>& band_;
  const int K, cases_;
  Array<T> others_, equivalent_;
  RealMatrix<T> mean_, spread_;
  T scale_ = 0;
};

}  // namespace offsetjax::band
