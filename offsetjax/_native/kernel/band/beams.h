// The beams of a vector of groups, from one multiplier for each handset; mirrors band/beams.py.
#pragma once

#include "metric.h"
#include "receivers.h"

namespace offsetjax::band {

// The beams for each layer's channel on some anchors, by Woodbury's identity.
template <class T>
class Fit {
  using V = Vector<T>;

 public:
  Fit(int antennas, int layers, int anchors)
      : rows(antennas, anchors * layers),
        weighted(antennas, anchors * layers),
        gram(anchors * layers),
        lengths(anchors * layers),
        S(layers),
        least_(anchors == 1 ? by_precision<V>(1e-6, 1e-14) : by_precision<V>(1e-4, 1e-10)),
        mixing_(anchors * S, S),
        scaling_(anchors * S),
        shrunk_(anchors * S),
        invert_(anchors * S) {
    lengths.fill(all<V>(1));
  }

  // `channels` and `weighed` are X^H and D^-1 X^H over `factor`, yet to be scaled by `lengths`.
  OUT_OF_LINE void solve(const Matrix<V>& channels, const Matrix<V>& weighed, T factor,
                         const Layers& layers, const Array<T>& multipliers, Matrix<V>& beams) {
    multiply_tall<kUpper>(gram, channels, weighed);
    for (int k = 0; k < gram.rows(); ++k) {
      const T multiplier = multipliers[layers.owner[k % S]];
      const V own = max(gram.re[k][k] * lengths[k] * lengths[k] * factor, V{});
      shrunk_[k] = 1 / sqrt(1 + multiplier * own);
      scaling_[k] = safe_sqrt(multiplier) * shrunk_[k] * lengths[k];
      for (int j = 0; j < k; ++j) gram.set(j, k, gram(j, k) * scaling_[j] * (factor * scaling_[k]));
      gram.set(k, k, {1 + least_, V{}});
    }
    invert_(gram, least_);
    for (int j = 0; j < gram.rows(); ++j) {
      for (int s = 0; s < S; ++s) {
        Complex<V> sum{};
        for (int k = s; k < gram.rows(); k += S) sum = sum + gram(j, k) * shrunk_[k];
        mixing_.set(j, s, sum * scaling_[j]);
      }
    }
    multiply(beams, weighed, mixing_);
  }

  Matrix<V> rows, weighted, gram;
  Array<V> lengths;

 private:
  const int S;
  const V least_;
  Matrix<V> mixing_;
  Array<V> scaling_, shrunk_;
  Inverter<V> invert_;
};

template <class T>
class Beams {
  using V = Vector<T>;

 public:
  OUT_OF_LINE Beams(const Band<T>& band, const Layers& layers)
      : layers_(layers),
        S(layers.count),
        anchors_(band.sizes.anchors),
        is_plain_(anchors_ == 1 && band.R == 1),
        channels_(anchors_, Matrix<V>(band.N, band.K)),
        weighted_(channels_),
        spare_(Metric<T>::spare_rows(band), band.K),
        heard_(is_plain_ ? 0 : band.K, S),
        squares_(S),
        receiver_(band.R),
        first_(band.R > 1 ? band.N : 0, S, 1),
        later_(is_plain_ ? 0 : band.N, is_plain_ ? 0 : S, anchors_) {}

  OUT_OF_LINE void point(const Band<T>& band, int c, const Metric<T>& metric, const Array<T>& power,
                         const Array<T>& multipliers, int passes, Matrix<V>& beams) {
    for (int a = 0; a < anchors_; ++a) {
      band.read_channels(c, a, channels_[a], anchors_);
      metric.apply(channels_[a], weighted_[a], spare_);
    }
    const int middle = anchors_ / 2;
    if (band.R == 1) {
      first_.solve(channels_[middle], weighted_[middle], metric.factor, layers_, multipliers,
                   beams);
    } else {
      for (int u = 0; u < band.U; ++u) {
        receiver_.find_gram(channels_[middle], u), receiver_.find_strongest(layers_.ranks[u]);
        combine(middle, u, first_, 0);
        for (int s = layers_.first[u]; s < layers_.end(u); ++s)
          first_.lengths[s] = repeated(1 / std::sqrt(T(layers_.ranks[u])));
      }
      first_.solve(first_.rows, first_.weighted, metric.factor, layers_, multipliers, beams);
    }
    normalise(beams, multipliers, band.R > 1);
    for (int pass = 0; pass < passes && !is_plain_; ++pass) {
      follow_receivers(beams, power);
      later_.solve(later_.rows, later_.weighted, metric.factor, layers_, multipliers, beams);
      normalise(beams, multipliers, false);
    }
  }

 private:
  void combine(int anchor, int u, Fit<T>& fit, int offset) const {
    for (int l = 0, s = offset + layers_.first[u]; l < layers_.ranks[u]; ++l, ++s) {
      receiver_.combine(channels_[anchor], u, l, fit.rows, s);
      receiver_.combine(weighted_[anchor], u, l, fit.weighted, s);
    }
  }

  void follow_receivers(const Matrix<V>& beams, const Array<T>& power) {
    const int handsets = layers_.ranks.size();
    squares_.fill(V{});
    for (int a = 0; a < anchors_; ++a) {
      multiply_tall(heard_, channels_[a], beams);
      for (int u = 0; u < handsets; ++u) {
        receiver_.find_best(heard_, layers_, power, u), combine(a, u, later_, a * S);
        for (int r = 0; r < receiver_.combiners.rows(); ++r)
          for (int l = 0; l < layers_.ranks[u]; ++l)
            squares_[u] += receiver_.combiners(r, l).abs2();
      }
    }
    for (int k = 0; k < anchors_ * S; ++k)
      later_.lengths[k] = safe_rsqrt(squares_[layers_.owner[k % S]]);
  }

  // If `shaped`, a layer's power goes as its beam's length did.
  OUT_OF_LINE void normalise(Matrix<V>& beams, const Array<T>& multipliers, bool shaped) {
    squares_.fill(V{});
    for (int n = 0; n < beams.rows(); ++n)
      for (int s = 0; s < S; ++s) squares_[s] += beams(n, s).abs2();
    for (size_t u = 0; u < layers_.ranks.size(); ++u) {
      V total{};
      for (int s = layers_.first[u]; s < layers_.end(u); ++s)
        total += shaped ? sqrt(squares_[s]) : squares_[s];
      const V factor = multipliers[u] > 0 ? safe_rsqrt(total) : V{};
      for (int s = layers_.first[u]; s < layers_.end(u); ++s)
        squares_[s] = shaped ? factor * safe_rsqrt(sqrt(squares_[s])) : factor;
    }
    beams.scale_columns(squares_);
  }

  const Layers& layers_;
  const int S, anchors_;
  const bool is_plain_;  // Then the receivers would only turn each beam's phase.
  std::vector<Matrix<V>> channels_, weighted_;
  Matrix<V> spare_, heard_;
  Array<V> squares_;
  Receiver<T> receiver_;
  Fit<T> first_, later_;
};

}  // namespace offsetjax::band
