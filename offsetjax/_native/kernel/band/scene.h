// Some users of one band, on some of its tones; mirrors band/scene.py. Vectors run along the tones.
#pragma once

#include <numeric>

#include "interface.h"

namespace offsetjax::band {

constexpr double kTiny = 1e-30;

using Sizes = BandSizes<int>;

inline std::vector<int> all_of(int count) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

template <class T>
Array<T> ones(int count) {
  Array<T> array(count);
  array.fill(1);
  return array;
}

template <class T>
struct Band {
  using V = Vector<T>;

  // Spare lanes repeat the last tone, and count in no mean.
  Band(const BandArguments<T>& given, const Sizes& sizes, const std::vector<int>& users,
       const std::vector<int>& tones)
      : given(given),
        sizes(sizes),
        users(users),
        tones(tones),
        K(users.size()),
        N(sizes.antennas),
        L(sizes.rank),
        F(tones.size()),
        measured(given.sharing.size),
        factors(K, F),
        scale(K, F),
        floor(K, F),
        shares(F),
        width(shares.width) {
    for (int f = 0; f < F; ++f) carried += given.carried[tones[f]];
    const int64_t all = sizes.users, floor_stride = given.floor.size > all ? all : 0;
    for (int f = 0; f < width * kWidth<T>; ++f) {
      shares[f] = f < F && given.carried[tones[f]] ? T(1) / carried : 0;
      for (int k = 0; k < K; ++k) {
        factors[k][f] = given.factors[tone(f) * all + users[k]];
        scale[k][f] = given.scale[tone(f) * all + users[k]];
        floor[k][f] = given.floor[tone(f) * floor_stride + users[k]];
      }
    }
  }

  int tone(int f) const { return tones[std::min(f, F - 1)]; }
  T of(Part<T> for_each_user, int k) const { return for_each_user[users[k]]; }
  const Complex<T>* row(int k, int l) const { return &given.rows[(int64_t{users[k]} * L + l) * N]; }

  // Of `values(c)`, a vector at a time, over the tones that carry the blocks.
  template <class Values>
  T mean(Values values) const {
    V sum{};
    for (int c = 0; c < width; ++c) sum += values(c) * shares.wide(c);
    return summed<T>(sum);
  }

  T mean_scale(int k) const {
    return mean([&](int c) { return scale.wide(k)[c]; });
  }
  T mean_floor(int k) const {
    return mean([&](int c) { return scale.wide(k)[c] * floor.wide(k)[c]; });
  }

  // H^H on vector `c` of the tones.
  OUT_OF_LINE void read_channels(int c, Matrix<V>& out) const {
    for (int k = 0; k < K; ++k) {
      auto source = [&](int i) {
        return &given.h[(int64_t{tone(c * kWidth<T> + i)} * sizes.users + users[k]) * N].re;
      };
      const V factor = factors.wide(k)[c];
      to_lanes<V>(source, N, [&](int n, Complex<V> z) {
        out.set(n, k, given.on[n] ? (z.conj() * factor).where(factor > 0) : Complex<V>{});
      });
    }
  }

  const BandArguments<T>& given;
  const Sizes& sizes;
  const std::vector<int> users, tones;
  const int K, N, L, F;
  const bool measured;  // whether the error is a forecast's
  RealMatrix<T> factors, scale, floor;
  Array<T> shares;  // of each tone in a mean
  const int width;
  int carried = 0;
};

}  // namespace offsetjax::band
