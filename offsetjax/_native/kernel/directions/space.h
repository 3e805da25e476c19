// The channels and error factors on the antennas, for beams that leave the span of the channels;
// mirrors algebra/covariances.py and directions/metric.py. Directions are antennas by users.
#pragma once

#include "../algebra/cholesky.h"
#include "../power/moments.h"

namespace offsetjax {

template <class V>
class Space {
  using Z = Complex<V>;

 public:
  Space(const Scene<V>& scene, int rank, bool priced)
      : K(scene.users),
        N(scene.antennas),
        L(rank),
        first_channel((K * L + 1) / 2 * 2),
        M(first_channel + (K + 1) / 2 * 2),
        basis(N, M),
        seen(M, K),
        amplitude(K),
        white(K),
        scene_(scene),
        end_(M + (K + 1) / 2 * 2),
        gram_(M),
        priced_gram_(priced ? M : 0),
        priced_basis_(priced ? N : 0, M),
        work_(M, M + K),
        overlap_(K),
        small_(M, K),
        mix_(K),
        inverse_(K),
        invert_(K),
        roots_(M),
        channel_roots_(K),
        per_floor_(N) {}

  // After `basis` was filled. The factors' own products are kept if they are the `same` as before.
  void find_gram(bool same) {
    multiply_tall<kUpper>(gram_, basis, basis, same ? first_channel : 0);
  }

  Z channel_gram(int i, int j) const { return gram_(first_channel + i, first_channel + j); }

  // The error's variance on an average antenna or, if that is larger, along any user's channel.
  V error_size(int k) const {
    V largest{};
    for (int row = k * L; row < (k + 1) * L; ++row) largest += gram_.re[row][row] / Real<V>(N);
    for (int j = 0; j < K; ++j) {
      V along{};
      for (int row = k * L; row < (k + 1) * L; ++row) along += gram_(row, first_channel + j).abs2();
      largest = max(along, largest);
    }
    return white[k] + largest * amplitude[k] * amplitude[k];
  }

  // The directions H^H C, and their beams from the Gram matrix alone. It scales `c` to unit beams.
  void set_in_span(Matrix<V>& c, Beams<V>& beams, Matrix<V>& directions) {
    beams.scale_in_span(c);
    multiply<kAdjoint | kUpper>(overlap_, c, beams.gains);
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, c(k, j) * (scene_.active[k] * scene_.active[j]));
    times_channel_columns(seen, gram_, first_channel), times_channel_columns(directions, basis, N);
    set_cross(beams);
    beams.finish(false);
  }

  // For unit directions, which are zero for a bystander. Straight after `point`, most is `known`,
  // though not to the rounding that a promise needs.
  void set_on_antennas(const Matrix<V>& directions, Beams<V>& beams, bool known = false) {
    if (!known) multiply_tall(seen, basis, directions);
    multiply_tall<kUpper>(overlap_, directions, directions);
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j)
        beams.gains.set(k, j, seen(first_channel + k, j) * scene_.active[k]);
      beams.gains.re[k][k] += 1 - scene_.active[k];
    }
    set_cross(beams);
    beams.set_on_antennas();
  }

  // Only what the errors add, for beams whose gains are known.
  void set_errors(const Matrix<V>& directions, Beams<V>& beams) {
    multiply_tall(seen, basis, directions);
    overlap_ = beams.cross[0];
    set_cross(beams);
  }

  // Factors D, the metric without its channels. What follows uses the last one factored.
  [[gnu::noinline]] void factor(const Array<V>& errors, const Array<V>* prices = nullptr) {
    floor = all<V>(prices ? 0 : 1);
    roots_.fill(all<V>(1));
    for (int k = 0; k < K; ++k) {
      const V weight = scene_.on(k) ? errors[k] : V{}, root = safe_sqrt(weight) * amplitude[k];
      for (int row = k * L; row < (k + 1) * L; ++row) roots_[row] = root;
      floor += weight * white[k];
    }
    const V scale = prices ? all<V>(1) : 1 / floor;
    for (int n = 0; n < N; ++n) per_floor_[n] = prices ? 1 / (floor + (*prices)[n]) : scale;
    if (prices)
      divide_by_floor(basis, priced_basis_),
          multiply_tall<kUpper>(priced_gram_, basis, priced_basis_);
    const Matrix<V>& gram = prices ? priced_gram_ : gram_;
    auto entry = [&](int i, int j) {
      const Z scaled = gram(i, j) * (roots_[i] * scale * roots_[j]);
      return i == j && i < first_channel ? scaled + all<V>(1) : scaled;
    };
    eliminate(work_, entry, first_channel, M, 0, M);
  }

  // The Gram matrix H D^-1 H^H, scaled to a unit diagonal by `scale`.
  void whiten(Scene<V>& whitened, Array<V>& scale) const {
    whitened = scene_;
    for (int k = 0; k < K; ++k) {
      scale[k] = scene_.on(k) ? safe_rsqrt(whitened_gram(k, k).re) : V{};
      for (int j = 0; j < k; ++j)
        whitened.gram.set(j, k, whitened_gram(j, k) * (scale[j] * scale[k]));
      whitened.gram.set(k, k, {all<V>(1), V{}});
    }
    whitened.gram.mirror();
  }

  // The unit directions D^-1 H^H diag(scale) C.
  [[gnu::noinline]] void point(const Matrix<V>& c, const Array<V>& scale, Matrix<V>& directions) {
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, c(k, j) * (scale[k] * scene_.active[j]));
    back_substitute(false);
    multiply(directions, basis, small_);
    divide_by_floor(directions, directions);
    for (int i = 0; i < first_channel; ++i) {
      const V per_root = -safe_inverse(roots_[i]);
      for (int j = 0; j < K; ++j) seen.set(i, j, work_(i, M + j) * per_root);
    }
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j) {
        Z sum{};
        for (int i = 0; i < K; ++i)
          sum.add_product(k <= i ? whitened_gram(k, i) : whitened_gram(i, k).conj(), mix_(i, j));
        seen.set(first_channel + k, j, sum);
      }
    }
    make_unit_columns(directions, &seen);
  }

  // out = (D + H^H diag(channels) H)^-1 sides, by Woodbury's identity.
  [[gnu::noinline]] void solve(const Array<V>& channels, const Matrix<V>& sides, Matrix<V>& out) {
    divide_by_floor(sides, out);
    multiply_tall(small_, basis, out);
    eliminate(
        work_, [&](int i, int j) { return small_(i, j - M) * roots_[i]; }, first_channel, M, M,
        end_);
    for (int k = 0; k < K; ++k) {
      channel_roots_[k] = scene_.on(k) ? safe_sqrt(channels[k]) : V{};
      for (int j = 0; j <= k; ++j)
        inverse_.set(
            j, k, whitened_gram(j, k) * (channel_roots_[j] * channel_roots_[k]) + all<V>(j == k));
      for (int j = 0; j < K; ++j)
        small_.set(k, j, work_(first_channel + k, M + j) * channel_roots_[k]);
    }
    invert_(inverse_, all<V>(0.5));
    multiply(mix_, inverse_, small_, K);
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, mix_(k, j) * channel_roots_[k]);
    back_substitute(true);
    out = sides;
    multiply<kSubtract>(out, basis, small_);
    divide_by_floor(out, out);
  }

  const int K, N, L, first_channel, M;
  // A column for each row of each factor, and then for each unit channel, all conjugated. User k's
  // covariance is white_k I + amplitude_k^2 F_k^H F_k.
  Matrix<V> basis;
  Matrix<V> seen;  // basis^H times the directions
  Array<V> amplitude, white;
  V floor;  // the diagonal part of D, less any prices

 private:
  // The first `rows` of out = (the channels' columns of `left`) * `mix_`.
  void times_channel_columns(Matrix<V>& out, const Matrix<V>& left, int rows) {
    auto entry = [&](int i, int k) { return left(i, first_channel + k); };
    for (int i = 0; i < rows; i += 2) {
      for (int c = 0; c < K; c += 2) {
        Block<V> block;
        block.add(i, c, entry, mix_, 0, K);
        block.store(out, i, c);
      }
    }
  }

  [[gnu::noinline]] void set_cross(Beams<V>& beams) {
    if (!beams.shaped) beams.cross[0] = overlap_, beams.cross[0].mirror();
    auto entry = [&](int i, int row) { return seen(row, i).conj(); };
    for (int k = 0; beams.shaped && k < K; ++k) {
      const V size = amplitude[k] * scene_.active[k], floor = scene_.on(k) ? white[k] : V{};
      for (int i = 0; i < K; i += 2) {
        for (int c = i; c < K; c += 2) {
          Block<V> block;
          block.add(i, c, entry, seen, k * L, (k + 1) * L);
          for (int p = 0; p < 2; ++p)
            for (int q = 0; q < 2; ++q)
              block.sums[p][q] = block.sums[p][q] * size * size + overlap_(i + p, c + q) * floor;
          block.store(beams.cross[k], i, c);
        }
      }
      beams.cross[k].mirror();
    }
  }

  Z whitened_gram(int i, int j) const { return work_(first_channel + i, first_channel + j); }

  // Leaves in `small_` the coefficients of the basis, given those of the channels in `mix_`.
  void back_substitute(bool with_sides) {
    times_channel_columns(small_, work_, first_channel);
    for (int i = 0; i < first_channel; ++i)
      for (int j = 0; j < end_ - M; ++j)
        work_.set(i, M + j, (with_sides ? work_(i, M + j) : Z{}) - small_(i, j));
    substitute(work_, first_channel, M, end_);
    for (int i = 0; i < M; ++i) {
      const int k = i - first_channel;
      for (int j = 0; j < K; ++j)
        small_.set(i, j, k < 0 ? work_(i, M + j) * roots_[i] : k < K ? mix_(k, j) : Z{});
    }
  }

  void divide_by_floor(const Matrix<V>& from, Matrix<V>& to) const {
    for (int n = 0; n < N; ++n)
      for (int j = 0; j < from.columns(); ++j) to.set(n, j, from(n, j) * per_floor_[n]);
  }

  const Scene<V>& scene_;
  const int end_;  // of the right-hand sides, which stand beside the factor in `work_`
  Matrix<V> gram_, priced_gram_, priced_basis_, work_, overlap_, small_, mix_, inverse_;
  Inverter<V> invert_;
  Array<V> roots_, channel_roots_, per_floor_;
};

}  // namespace offsetjax
