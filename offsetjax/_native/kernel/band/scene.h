// Some handsets of one band, on some of its groups; mirrors band/scene.py. Vectors run along the
// groups, so what differs by tone has a row for each point of a group.
#pragma once

#include "groups.h"

namespace offsetjax::band {

constexpr double kTiny = 1e-30;
CONSTANTS_OF(_problem, band, double);

template <class T>
Array<T> ones(int count) {
  Array<T> array(count);
  array.fill(1);
  return array;
}

template <class T>
struct Band {
  using V = Vector<T>;

  OUT_OF_LINE Band(const BandArguments<T>& given, const Sizes& sizes,
                   const std::vector<int>& handsets, const Groups& groups)
      : given(given),
        sizes(sizes),
        handsets(handsets),
        groups(groups),
        U(handsets.size()),
        R(sizes.receive_antennas),
        K(U * R),
        N(sizes.antennas),
        L(sizes.rank),
        P(groups.points),
        F(groups.count()),
        measured(given.sharing.size),
        carried(std::accumulate(groups.counts.begin(), groups.counts.end(), 0)),
        shares(groups.size, F),
        group_shares(F),
        width(shares.width),
        scale_(P * K, F),
        floor_(P * K, F),
        mean_scale_(K),
        mean_floor_(K) {
    for (int k = 0; k < K; ++k) rows_.push_back(handsets[k / R] * R + k % R);
    const int64_t all = sizes.users, floor_stride = given.floor.size > all ? all : 0;
    for (int g = 0; g < width * kWidth<T>; ++g) {
      for (int p = 0; p < P; ++p) {
        const int tone = groups.tone(g, p);
        if (g < F && p < groups.counts[g]) group_shares[g] += shares[p][g] = T(1) / carried;
        for (int k = 0; k < K; ++k) {
          scale_[p * K + k][g] = given.scale[tone * all + rows_[k]];
          floor_[p * K + k][g] = given.floor[tone * floor_stride + rows_[k]];
        }
      }
    }
    for (int k = 0; k < K; ++k) {
      mean_scale_[k] = mean([&](int p, int c) { return scale(k, p, c); });
      mean_floor_[k] = mean([&](int p, int c) { return scale(k, p, c) * floor(k, p, c); });
    }
  }

  T of(Part<T> for_each_handset, int u) const { return for_each_handset[handsets[u]]; }
  const Complex<T>* row(int k, int l) const { return &given.rows[(int64_t{rows_[k]} * L + l) * N]; }
  V scale(int k, int p, int c) const { return scale_.wide(p * K + k)[c]; }
  V floor(int k, int p, int c) const { return floor_.wide(p * K + k)[c]; }
  T mean_scale(int k) const { return mean_scale_[k]; }
  T mean_floor(int k) const { return mean_floor_[k]; }

  // Of `values(point, c)`, a vector at a time, over the tones that carry the blocks.
  template <class Values>
  T mean(Values values) const {
    V sum{};
    for (int p = 0; p < groups.size; ++p)
      for (int c = 0; c < width; ++c) sum += values(p, c) * shares.wide(p)[c];
    return summed<T>(sum);
  }

  // H^H on vector `c` of the groups, at a point of each or at one of so many `anchors`.
  OUT_OF_LINE void read_channels(int c, int index, Matrix<V>& out, int anchors = 0) const {
    int64_t first[kWidth<T>];
    for (int i = 0, g = c * kWidth<T>; i < kWidth<T>; ++i, ++g)
      first[i] = int64_t{sizes.users} *
                 (anchors ? groups.anchor(g, index, anchors) : groups.tone(g, index));
    for (int k = 0; k < K; ++k) {
      V factor;
      for (int i = 0; i < kWidth<T>; ++i) factor[i] = given.factors[first[i] + rows_[k]];
      auto source = [&](int i) { return &given.h[(first[i] + rows_[k]) * N].re; };
      to_lanes<V>(source, N, [&](int n, Complex<V> z) {
        out.set(n, k, given.on[n] ? (z.conj() * factor).where(factor > 0) : Complex<V>{});
      });
    }
  }

  const BandArguments<T>& given;
  const Sizes& sizes;
  const std::vector<int> handsets;
  const Groups groups;
  const int U, R, K, N, L, P, F;
  const bool measured;  // whether the error is a forecast's
  const int carried;
  RealMatrix<T> shares;  // of each tone in a mean
  Array<T> group_shares;
  const int width;

 private:
  std::vector<int> rows_;  // of the arguments
  RealMatrix<T> scale_, floor_;
  Array<T> mean_scale_, mean_floor_;
};

// The map from layers to handsets; mirrors band/layers.py.
struct Layers {
  explicit Layers(const std::vector<int>& ranks) : ranks(ranks) {
    for (const int rank : ranks) {
      owner.insert(owner.end(), rank, first.size());
      first.push_back(count), count += rank;
    }
  }
  int end(int u) const { return first[u] + ranks[u]; }

  std::vector<int> ranks, first, owner;
  int count = 0;
};

}  // namespace offsetjax::band
