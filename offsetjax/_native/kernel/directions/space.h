// The channels and error factors on the antennas, for beams that leave the span of the channels;
// mirrors algebra/covariances.py and directions/metric.py. Directions are antennas by users.
#pragma once

#include "../algebra/cholesky.h"
#include "../power/moments.h"
#include "basis.h"

namespace offsetjax {

// D is factored in the span of the basis or, if that is `dense`, on the antennas.
template <class V>
class Space : public Basis<V> {
  using Z = Complex<V>;
  using Base = Basis<V>;

 public:
  using Base::K, Base::N, Base::L, Base::first_channel, Base::M, Base::dense, Base::basis;

  Space(const Scene<V>& scene, int rank, bool priced)
      : Base(scene, rank),
        seen(M, K),
        amplitude(K),
        white(K),
        scene_(scene),
        channels_(dense ? 0 : first_channel),
        pivots_(dense ? Base::even(N) : first_channel),
        sides_(pivots_ + Base::even(K)),
        end_(sides_ + Base::even(K)),
        gram_(M, channels_ + Base::even(K)),
        priced_gram_(priced && !dense ? M : 0),
        priced_basis_(priced && !dense ? N : 0, M),
        work_(sides_, sides_ + K),
        overlap_(K),
        small_(M, K),
        mix_(K),
        inverse_(K),
        invert_(K),
        roots_(M),
        weights_(K),
        channel_roots_(K),
        per_floor_(N) {}

  // After `basis` was filled. The factors' own products are kept if they are the `same` as before.
  void find_gram(bool same) {
    if (dense) return this->project(gram_, basis, first_channel);
    multiply_tall<kUpper>(gram_, basis, basis, same ? first_channel : 0);
  }

  Z channel_gram(int i, int j) const { return gram_(first_channel + i, channels_ + j); }

  // The error's variance on an average antenna or, if that is larger, along any user's channel.
  V error_size(int k) const {
    V largest = this->factor_power[k] / Real<V>(N);
    for (int j = 0; j < K; ++j) {
      V along{};
      for (int row = k * L; row < (k + 1) * L; ++row) along += gram_(row, channels_ + j).abs2();
      largest = max(along, largest);
    }
    return white[k] + largest * amplitude[k] * amplitude[k];
  }

  // The directions H^H X, and their beams from the Gram matrix alone. It scales `c` to unit beams.
  void set_in_span(Matrix<V>& c, Beams<V>& beams, Matrix<V>& directions) {
    beams.scale_in_span(c);
    multiply<kAdjoint | kUpper>(overlap_, c, beams.gains);
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, c(k, j) * (scene_.active[k] * scene_.active[j]));
    times_channel_columns(seen, gram_, first_channel, channels_);
    times_channel_columns(directions, basis, N, first_channel);
    set_cross(beams);
    beams.finish(false);
  }

  // For unit directions, which are zero for a bystander. Straight after `point`, most is `known`,
  // though not to the rounding that a promise needs.
  void set_on_antennas(const Matrix<V>& directions, Beams<V>& beams, bool known = false) {
    if (!known || dense) this->project(seen, directions);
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
    this->project(seen, directions);
    overlap_ = beams.cross[0];
    set_cross(beams);
  }

  // Factors D, the metric without its channels. What follows uses the last one factored.
  OUT_OF_LINE void factor(const Array<V>& errors, const Array<V>* prices = nullptr) {
    floor = all<V>(prices ? 0 : 1);
    for (int k = 0; k < K; ++k) {
      weights_[k] = scene_.on(k) ? max(errors[k], V{}) : V{};
      floor += weights_[k] * white[k];
    }
    dense ? factor_on_antennas(prices) : factor_in_span(prices);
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

  // The unit directions D^-1 H^H diag(scale) X.
  OUT_OF_LINE void point(const Matrix<V>& c, const Array<V>& scale, Matrix<V>& directions) {
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, c(k, j) * (scale[k] * scene_.active[j]));
    back_substitute(false);
    if (dense) return copy_solution(directions, -1), make_unit_columns(directions);
    this->combine(directions, small_);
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

  // out = (D + H^H diag(channels) H)^-1 sides. The channels enter by Woodbury's identity.
  OUT_OF_LINE void solve(const Array<V>& channels, const Matrix<V>& sides, Matrix<V>& out) {
    if (!dense) divide_by_floor(sides, out), this->project(small_, out);
    auto entry = [&](int i, int j) {
      return dense ? (i < N ? sides(i, j - sides_) : Z{}) : small_(i, j - M) * roots_[i];
    };
    eliminate(work_, entry, pivots_, sides_, sides_, end_);
    for (int k = 0; k < K; ++k) {
      channel_roots_[k] = scene_.on(k) ? safe_sqrt(channels[k]) : V{};
      for (int j = 0; j <= k; ++j)
        inverse_.set(
            j, k, whitened_gram(j, k) * (channel_roots_[j] * channel_roots_[k]) + all<V>(j == k));
      for (int j = 0; j < K; ++j)
        small_.set(k, j, whitened_gram(k, sides_ - pivots_ + j) * channel_roots_[k]);
    }
    invert_(inverse_, all<V>(0.5));
    multiply(mix_, inverse_, small_, K);
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) mix_.set(k, j, mix_(k, j) * channel_roots_[k]);
    back_substitute(true);
    if (dense) return copy_solution(out, 1);
    this->combine(out, small_);
    for (int n = 0; n < N; ++n)
      for (int j = 0; j < K; ++j) out.set(n, j, (sides(n, j) - out(n, j)) * per_floor_[n]);
  }

  Matrix<V> seen;  // basis^H times the directions
  // User k's covariance is white_k I + amplitude_k^2 F_k^H F_k.
  Array<V> amplitude, white;
  V floor;  // the diagonal part of D, less any prices

 private:
  // The first `rows` of out = (the channels' columns of `left`, from `first`) * `mix_`.
  void times_channel_columns(Matrix<V>& out, const Matrix<V>& left, int rows, int first) {
    auto entry = [&](int i, int k) { return left(i, first + k); };
    for (int i = 0; i < rows; i += 2) {
      for (int c = 0; c < K; c += 2) {
        Block<V> block;
        block.add(i, c, entry, mix_, 0, K);
        block.store(out, i, c);
      }
    }
  }

  OUT_OF_LINE void set_cross(Beams<V>& beams) {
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

  // The channels border D, so that their Schur complement is minus H D^-1 H^H.
  void factor_on_antennas(const Array<V>* prices) {
    for (int k = 0; k < K; ++k) weights_[k] = weights_[k] * amplitude[k] * amplitude[k];
    this->sum_covariances(work_, weights_);
    // Rounding must not leave a pivot that is not positive.
    const V lift = 1 + 16 * kEpsilon<V> - V{};
    for (int n = 0; n < pivots_; ++n) {
      const V own = n == N ? all<V>(1) : prices ? floor + (*prices)[n] : floor;
      work_.re[n][n] = work_.re[n][n] * lift + own;
      for (int k = 0; k < sides_ - pivots_; ++k)
        work_.set(n, pivots_ + k, basis(n, first_channel + k));
    }
    auto entry = [&](int i, int j) { return i < pivots_ ? work_(i, j) : Z{}; };
    eliminate(work_, entry, pivots_, sides_, 0, sides_);
  }

  void factor_in_span(const Array<V>* prices) {
    roots_.fill(all<V>(1));
    for (int row = 0; row < K * L; ++row)
      roots_[row] = sqrt(weights_[row / L]) * amplitude[row / L];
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

  // H D^-1 times the channels, or times the right-hand sides that follow them.
  Z whitened_gram(int i, int j) const {
    const Z entry = work_(pivots_ + i, pivots_ + j);
    return dense ? -entry : entry;
  }

  void copy_solution(Matrix<V>& out, double sign) const {
    for (int n = 0; n < N; ++n)
      for (int j = 0; j < K; ++j) out.set(n, j, work_(n, sides_ + j) * all<V>(sign));
  }

  // Given the channels' coefficients in `mix_`. In the span, it leaves those of the basis in
  // `small_`.
  void back_substitute(bool with_sides) {
    times_channel_columns(small_, work_, pivots_, pivots_);
    for (int i = 0; i < pivots_; ++i)
      for (int j = 0; j < end_ - sides_; ++j)
        work_.set(i, sides_ + j, (with_sides ? work_(i, sides_ + j) : Z{}) - small_(i, j));
    substitute(work_, pivots_, sides_, end_);
    for (int i = 0; !dense && i < M; ++i) {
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
  const int channels_;  // their first column in `gram_`
  // The columns of `work_` hold the factor, then the channels, then the right-hand sides.
  const int pivots_, sides_, end_;
  Matrix<V> gram_, priced_gram_, priced_basis_, work_, overlap_, small_, mix_, inverse_;
  Inverter<V> invert_;
  Array<V> roots_, weights_, channel_roots_, per_floor_;
};

}  // namespace offsetjax
