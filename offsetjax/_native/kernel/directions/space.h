// The channels and error factors on the antennas, for beams that leave the span of the channels;
// mirrors algebra/covariances.py and directions/metric.py. Directions are antennas by users.
#pragma once

#include "../algebra/cholesky.h"
#include "../power/moments.h"

namespace offsetjax {

// The matrix diag(prices) + sum_k (channels_k h_k^H h_k + errors_k C_k).
template <class V>
struct Metric {
  explicit Metric(int users) : channels(users), errors(users) {}
  Array<V> channels, errors;
  const Array<V>* prices = nullptr;  // for each antenna; none stands for ones
};

template <class V>
void make_unit_columns(Matrix<V>& directions) {
  for (int j = 0; j < directions.columns(); ++j) {
    V square{};
    for (int n = 0; n < directions.rows(); ++n) square += directions(n, j).abs2();
    const V scale = positive_and_finite(square) ? 1 / sqrt(square) : V{};
    for (int n = 0; n < directions.rows(); ++n) directions.set(n, j, (directions(n, j) * scale).where(scale > 0));
  }
}

template <class V>
class Space {
  using Z = Complex<V>;

 public:
  Space(const Scene<V>& scene, int rank, bool priced)
      : K(scene.users), N(scene.antennas), L(rank), first_channel((K * L + 1) / 2 * 2), M(first_channel + (K + 1) / 2 * 2),
        basis(N, M), seen(M, K), amplitude(K), white(K), scene_(scene), gram_(M), priced_gram_(priced ? M : 0),
        priced_basis_(priced ? N : 0, M), work_(M, M + K), overlap_(K), small_(M, K), roots_(M), per_floor_(N) {}

  // After `basis` was filled. The factors' own products are kept if they are the `same` as before.
  void find_gram(bool same) { multiply_tall<kUpper>(gram_, basis, basis, same ? first_channel : 0); }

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
      for (int j = 0; j < K; ++j) small_.set(k, j, c(k, j) * (scene_.active[k] * scene_.active[j]));
    times_channel_columns(seen, gram_, first_channel), times_channel_columns(directions, basis, N);
    set_cross(beams);
    beams.finish(false);
  }

  // For unit directions, which are zero for a bystander.
  void set_on_antennas(const Matrix<V>& directions, Beams<V>& beams) {
    multiply_tall(seen, basis, directions);
    multiply_tall<kUpper>(overlap_, directions, directions);
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j) beams.gains.set(k, j, seen(first_channel + k, j) * scene_.active[k]);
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

  // The Gram matrix H D^-1 H^H of a metric without channels, scaled to a unit diagonal by `scale`.
  [[gnu::noinline]] void whiten(const Metric<V>& metric, Scene<V>& whitened, Array<V>& scale) {
    const V per_floor = prepare(metric);
    const Matrix<V>& gram = metric.prices ? priced_gram_ : gram_;
    for (int i = first_channel; i < M; ++i) roots_[i] = all<V>(1);
    eliminate(work_, [&](int i, int j) {
      const Z entry = gram(i, j) * (roots_[i] * per_floor * roots_[j]);
      return i == j && i < first_channel ? entry + all<V>(1) : entry;
    }, first_channel, M, M);
    whitened = scene_;
    for (int k = 0; k < K; ++k) {
      scale[k] = scene_.on(k) ? safe_rsqrt(work_.re[first_channel + k][first_channel + k]) : V{};
      for (int j = 0; j < k; ++j) whitened.gram.set(j, k, work_(first_channel + j, first_channel + k) * (scale[j] * scale[k]));
      whitened.gram.set(k, k, {all<V>(1), V{}});
    }
    whitened.gram.mirror();
  }

  // After `whiten`: the unit directions D^-1 H^H diag(scale) C.
  [[gnu::noinline]] void point(const Matrix<V>& c, const Array<V>& scale, Matrix<V>& directions) {
    substitute(work_, first_channel, first_channel, M);
    for (int k = 0; k < K; ++k)
      for (int j = 0; j < K; ++j) small_.set(k, j, c(k, j) * (scale[k] * scene_.active[j]));
    times_channel_columns(seen, work_, first_channel);
    for (int i = 0; i < M; ++i)
      for (int j = 0; j < K; ++j)
        seen.set(i, j, i < first_channel ? seen(i, j) * -roots_[i] : i < first_channel + K ? small_(i - first_channel, j) : Z{});
    multiply(directions, basis, seen);
    divide_by_floor(directions, directions);
    make_unit_columns(directions);
  }

  // out = metric^-1 sides, by Woodbury's identity.
  [[gnu::noinline]] void solve(const Metric<V>& metric, const Matrix<V>& sides, Matrix<V>& out) {
    const V per_floor = prepare(metric);
    const Matrix<V>& gram = metric.prices ? priced_gram_ : gram_;
    divide_by_floor(sides, out);
    multiply_tall(small_, basis, out);
    const int end = M + (K + 1) / 2 * 2;
    eliminate(work_, [&](int i, int j) {
      if (j >= M) return small_(i, j - M) * roots_[i];
      const Z entry = gram(i, j) * (roots_[i] * per_floor * roots_[j]);
      return i == j ? entry + all<V>(1) : entry;
    }, M, M, end);
    substitute(work_, M, M, end);
    for (int i = 0; i < M; ++i)
      for (int j = 0; j < K; ++j) small_.set(i, j, work_(i, M + j) * roots_[i]);
    out = sides;
    multiply<kSubtract>(out, basis, small_);
    divide_by_floor(out, out);
  }

  // The metric's diagonal part, less any prices.
  V floor_of(const Metric<V>& metric) const {
    V floor = all<V>(metric.prices ? 0 : 1);
    for (int k = 0; k < K; ++k) floor += scene_.on(k) ? metric.errors[k] * white[k] : V{};
    return floor;
  }

  const int K, N, L, first_channel, M;
  // A column for each row of each factor, and then for each unit channel, all conjugated. User k's
  // covariance is white_k I + amplitude_k^2 F_k^H F_k.
  Matrix<V> basis;
  Matrix<V> seen;  // basis^H times the directions
  Array<V> amplitude, white;

 private:
  // The first `rows` of out = (the channels' columns of `left`) * (the first rows of `small_`).
  void times_channel_columns(Matrix<V>& out, const Matrix<V>& left, int rows) {
    auto entry = [&](int i, int k) { return left(i, first_channel + k); };
    for (int i = 0; i < rows; i += 2) {
      for (int c = 0; c < K; c += 2) {
        Block<V> block;
        block.add(i, c, entry, small_, 0, K);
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
            for (int q = 0; q < 2; ++q) block.sums[p][q] = block.sums[p][q] * size * size + overlap_(i + p, c + q) * floor;
          block.store(beams.cross[k], i, c);
        }
      }
      beams.cross[k].mirror();
    }
  }

  // The roots of the columns' weights, and the diagonal part. Returns what still scales the Gram matrix.
  V prepare(const Metric<V>& metric) {
    roots_.fill(V{});
    for (int k = 0; k < K; ++k) {
      const V root = scene_.on(k) ? safe_sqrt(metric.errors[k]) * amplitude[k] : V{};
      for (int row = k * L; row < (k + 1) * L; ++row) roots_[row] = root;
      roots_[first_channel + k] = scene_.on(k) ? safe_sqrt(metric.channels[k]) : V{};
    }
    const V floor = floor_of(metric);
    if (!metric.prices) return per_floor_.fill(1 / floor), per_floor_[0];
    for (int n = 0; n < N; ++n) per_floor_[n] = 1 / (floor + (*metric.prices)[n]);
    divide_by_floor(basis, priced_basis_);
    multiply_tall<kUpper>(priced_gram_, basis, priced_basis_);
    return all<V>(1);
  }

  void divide_by_floor(const Matrix<V>& from, Matrix<V>& to) const {
    for (int n = 0; n < N; ++n)
      for (int j = 0; j < from.columns(); ++j) to.set(n, j, from(n, j) * per_floor_[n]);
  }

  const Scene<V>& scene_;
  Matrix<V> gram_, priced_gram_, priced_basis_, work_, overlap_, small_;
  Array<V> roots_, per_floor_;
};

}  // namespace offsetjax
