// The effective SINR that one handset's block reaches with probability 1 - block_error; mirrors
// band/blocks.py.
#pragma once

#include "../algebra/elementary.h"
#include "links.h"

namespace offsetjax::band {

template <class T>
class CodedBlock {
  using V = Vector<T>;
  CONSTANTS_OF(_problem, band_constants, T);
  static constexpr T kSmall = 1e-12, kRoundingShare = kRoundingShares[sizeof(T) == 8];

  // Variances are relative to the squared mean.
  struct Tones {
    V sinr, signal_variance, variance, linear, leaked, white;
  };

 public:
  // Only on a `whole` band do code blocks have their places.
  OUT_OF_LINE CodedBlock(const Links<T>& links, bool whole)
      : links_(links),
        band_(links.band),
        layers_(links.layers),
        given_(band_.given),
        cases_(band_.measured ? 1 : 2),
        most_rows_(std::min(band_.R, kMostRank) * band_.P),
        in_stretches_(whole && given_.spans.size),
        others_(links.S),
        deviations_(band_.P * band_.R, band_.F),
        equivalent_(most_rows_, band_.F),
        terms_(band_.P, band_.F),
        mean_(cases_ * most_rows_, band_.F),
        spread_(mean_),
        in_order_(2 * band_.carried + 2),
        tones_(most_rows_ * band_.width) {}

  // Turns to handset u. Returns the MCS that its mean SINR on the estimate reaches.
  OUT_OF_LINE int prepare(int u, const Array<T>& power) {
    rank_ = layers_.ranks[u], scale_ = (1 - kRoundingShare) / band_.of(given_.margin, u);
    find_deviations(u, power);
    auto tones = [&](int row, int c) -> Tones& { return tones_[row * band_.width + c]; };
    for (int row = 0; row < rank_ * band_.P; ++row)
      for (int c = 0; c < band_.width; ++c) tones(row, c) = on_tones(u, row, c, power);
    const T sinr = mean([&](int row, int c) { return tones(row, c).sinr; });
    const T* const thresholds = given_.threshold.values;
    const int reached =
        std::upper_bound(thresholds, thresholds + given_.threshold.size, sinr) - thresholds;
    const int usual = std::max(reached - 1, 0);

    const T part = given_.spans.size ? min(given_.spans[usual], T(1)) : 1;
    for (int i = 0; i < cases_; ++i) {
      const T sharing = band_.measured ? band_.of(given_.sharing, u)
                        : i            ? T(1) / std::max(band_.carried, 1)
                                       : 1;
      for (int row = 0; row < rank_ * band_.P; ++row)
        for (int c = 0; c < band_.width; ++c)
          fade(u, i * most_rows_ + row, c, tones(row, c), min(sharing / part, T(1)));
      if (given_.spans.size) reach_the_next_tones(i * most_rows_);
    }
    return usual;
  }

  // No MCS is assured more. It is NaN if a number has left its range.
  T most() const {
    T poison = 0, least = infinity<T>();
    for (int first = 0; first < cases_ * most_rows_; first += most_rows_) {
      auto sinr = [&](int row, int c) { return mean_.wide(first + row)[c]; };
      least = min(mean(sinr), least);
      poison +=
          0 * mean([&](int row, int c) { return sinr(row, c) * spread_.wide(first + row)[c]; });
    }
    return least * scale_ + poison;
  }

  OUT_OF_LINE T assured(int mcs) {
    const T beta = given_.beta[mcs];
    T found = infinity<T>();
    for (int first = 0; first < cases_ * most_rows_; first += most_rows_) {
      V lowest = infinity<V>();
      for (int p = 0; p < band_.groups.size; ++p) {
        for (int row = p; row < rank_ * band_.P; row += band_.P) {
          for (int c = 0; c < band_.width; ++c) {
            const V spread = spread_.wide(first + row)[c],
                    sinr = log1p(mean_.wide(first + row)[c] * spread / beta) * (beta / spread);
            equivalent_.wide(row)[c] = sinr;
            lowest = band_.shares.wide(p)[c] > 0 ? min(sinr, lowest) : lowest;
          }
        }
      }
      T least = lowest[0];
      for (int lane = 1; lane < kWidth<T>; ++lane) least = min(lowest[lane], least);
      T worst = band_.mean([&](int p, int c) {
        V sum{};
        for (int row = p; row < rank_ * band_.P; row += band_.P)
          sum += expm1(min(least - equivalent_.wide(row)[c], V{}) / beta);
        return terms_.wide(p)[c] = sum / T(rank_);
      });
      if (in_stretches_) worst = worst_stretch(span(mcs), worst);
      found = min(found, least - beta * std::log1p(worst));
    }
    return found * scale_;
  }

 private:
  T span(int mcs) const { return given_.spans[(rank_ - 1) * given_.beta.size + mcs]; }

  // Over the tones and the layers. There is a row for each layer and then point.
  template <class Values>
  T mean(Values values) const {
    T sum = 0;
    for (int l = 0; l < rank_; ++l)
      sum += band_.mean([&](int p, int c) { return values(l * band_.P + p, c); });
    return sum / rank_;
  }

  void find_deviations(int u, const Array<T>& power) {
    for (int s = 0; s < links_.S; ++s)
      others_[s] = layers_.owner[s] == u ? 0 : power[layers_.owner[s]];
    const Errors<T>& errors = links_.errors;
    for (int r = 0, k = u * band_.R; r < band_.R; ++r, ++k) {
      auto sampled = [&](int c) {
        return errors.deviation(k, others_, c).at(errors.band.floor(k, 0, c));
      };
      const T usual = band_.measured ? errors.mean(sampled) : 0;
      for (int c = 0; c < band_.width; ++c) {
        const auto own =
            band_.measured ? typename Errors<T>::Deviation{} : errors.deviation(k, others_, c);
        for (int p = 0; p < band_.P; ++p)
          deviations_.wide(p * band_.R + r)[c] =
              band_.measured ? repeated(usual) : own.at(band_.floor(k, p, c));
      }
    }
  }

  Tones on_tones(int u, int row, int c, const Array<T>& power) const {
    const int p = row % band_.P, s = layers_.first[u] + row / band_.P, at = p * links_.S + s,
              U = band_.U, R = band_.R;
    const V own = links_.own.wide(at)[c], share = links_.share.wide(s)[c],
            own_leak = links_.leaks.wide(at * U + u)[c] * share, energy = links_.energy.wide(at)[c],
            rounding = 64 * kEpsilon<T> * kEpsilon<T> * energy;
    V white{}, deviation{}, interference{}, leaked{}, rest = (1 - share) * power[u];
    for (int r = 0; r < R; ++r) {
      white += links_.scale.wide(at * R + r)[c] * band_.floor(u * R + r, p, c);
      deviation += links_.scale.wide(at * R + r)[c] * deviations_.wide(p * R + r)[c];
    }
    white *= T(band_.N) / (energy + kSmall);
    V signal = max(safe_sqrt(own) - safe_sqrt(rounding * share), V{});
    if (band_.measured) {
      const V missed = max(energy * share - own, V{});
      signal *= own / (own + kNoiseBias * white * missed + kSmall);
    }
    signal *= signal;
    for (int v = 0; v < U; ++v) {
      if (v == u) continue;
      interference += links_.gains.wide(at * U + v)[c] * power[v];
      leaked += links_.leaks.wide(at * U + v)[c] * power[v], rest += power[v];
    }
    if (R > 1 && band_.measured) {
      const V relative = deviation / (leaked + kSmall),
              left = 1 / (1 + kRejection * links_.spare.wide(p * U + u)[c] * relative * relative);
      leaked *= left, deviation *= left;
    }
    const V alike = kRankError * own_leak / (own + own_leak + kSmall);
    leaked += alike * links_.leaks.wide(at * U + u)[c] * (1 - share) * power[u];
    const V disturbance = 1 + interference + leaked + links_.gains.wide(at * U + u)[c] * power[u] +
                          2 * rounding * rest / kRoundingShare,
            spread = deviation / disturbance, linear = 2 * interference / disturbance * spread;
    const V signal_variance = own_leak / (2 * max(signal, kSmall * (own_leak + kSmall))) +
                              (band_.measured ? band_.of(given_.along, u) / 2 : 0);
    return {power[u] * signal / disturbance,
            signal_variance,
            spread * spread + linear,
            linear,
            leaked / disturbance,
            white};
  }

  // The part that all tones share lowers the mean, and the rest is the spread about it.
  void fade(int u, int row, int c, const Tones& tones, T sharing) {
    V amplitude = sharing * tones.signal_variance, disturbance = sharing * tones.variance;
    if (band_.measured) {
      amplitude += kAmplitudeDeviation * kAmplitudeDeviation +
                   kWhiteVariance * min(tones.white, repeated(kMostWhite));
      disturbance += kLeakageDeviation * kLeakageDeviation * tones.leaked * tones.leaked;
    }
    const T score = band_.of(given_.score, u), skewed = band_.of(given_.skewed_score, u);
    const V signal_loss = -2 * log(max(1 - score * safe_sqrt(amplitude), repeated(kSmall))),
            disturbance_rise = log1p(skewed * safe_sqrt(disturbance)),
            correlation = max(safe_sqrt(tones.linear / (tones.variance + kSmall)),
                              repeated(kLeastCorrelation)),
            depth = safe_sqrt(signal_loss * signal_loss + disturbance_rise * disturbance_rise +
                              2 * correlation * signal_loss * disturbance_rise);
    mean_.wide(row)[c] = tones.sinr * exp(-depth) * (1 + (1 - sharing) * tones.variance);
    spread_.wide(row)[c] =
        max(repeated(kSmall), (1 - sharing) * (4 * tones.signal_variance + tones.variance));
  }

  void reach_the_next_tones(int first) {
    for (int row = 0; row < rank_ * band_.P; ++row) {
      for (int c = 0; row % band_.P < band_.groups.size && c < band_.width; ++c) {
        const V own = mean_.wide(first + row)[c], next = mean_.wide(first + row + 1)[c] + kSmall;
        mean_.wide(first + row)[c] = own * next / (next + kNextTone * max(own - next, V{}));
      }
    }
  }

  // The largest mean of the terms over `span` times the band, going round.
  OUT_OF_LINE T worst_stretch(T span, T mean) {
    const int count = band_.carried;
    const T rounds = std::floor(span), length = (span - rounds) * count;
    if (!(length > 0)) return mean;
    // Twice the band, after its last tone.
    int at = 1;
    for (int g = 0; g < band_.F; ++g)
      for (int p = 0; p < band_.groups.counts[g]; ++p, ++at)
        in_order_[at] = in_order_[at + count] = terms_[p][g];
    in_order_[0] = in_order_[count];
    const int whole = length;
    double sum = std::accumulate(&in_order_[1], &in_order_[1] + whole, 0.0), worst = -count;
    for (int i = 1; i <= count; sum += in_order_[i + whole] - in_order_[i], ++i)
      worst = max(sum + (length - whole) * max(in_order_[i - 1], in_order_[i + whole]), worst);
    return (worst + rounds * count * mean) / (span * count);
  }

  const Links<T>& links_;
  const Band<T>& band_;
  const Layers& layers_;
  const BandArguments<T>& given_;
  const int cases_, most_rows_;
  const bool in_stretches_;
  Array<T> others_;
  RealMatrix<T> deviations_, equivalent_, terms_, mean_, spread_;
  Array<T> in_order_;
  Cells<Tones> tones_;
  int rank_ = 1;
  T scale_ = 0;
};

}  // namespace offsetjax::band
