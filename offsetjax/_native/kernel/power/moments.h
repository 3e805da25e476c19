// Unit beams, and the mean and deviation of each user's constraint; mirrors power/moments.py.
#pragma once

#include "../scene.h"

namespace offsetjax {

template <class V>
class Beams {
  using W = Wide<V>;

 public:
  // With a `shaped` error each user has a `cross` of its own, U^H C_k U. Otherwise there is one,
  // U^H U, which the user's variance scales.
  Beams(const Scene<V>& scene, bool shaped)
      : shaped(shaped),
        gains(scene.users),
        cross(shaped ? scene.users : 1, Matrix<V>(scene.users)),
        squares(scene.users),
        amplitudes(scene.users),
        mean(scene.users),
        slopes(scene.users),
        magnification(scene.users),
        scene_(scene),
        K(scene.users),
        weighted_(2, K),
        leak_(shaped ? K : 0, K),
        overlap_(K),
        later_(K),
        sent_(K),
        own_(K),
        earlier_(K),
        mixed_(2, K),
        quadratic_(K) {}

  // Scales the columns of `c` to unit beams, and finds their gains. With a `shift`, `c` is the
  // inverse of the Gram matrix plus that diagonal.
  OUT_OF_LINE void scale_in_span(Matrix<V>& c, const Array<V>* shift = nullptr) {
    find_gains(c, shift);
    for (int at = 0; at < c.width(); ++at) {
      W length{}, size{};
      for (int i = 0; i < K; ++i) length += c.wide(i, at).dot(gains.wide(i, at));
      const W scale = safe_rsqrt(length);
      for (int i = 0; i < K; ++i) {
        const Complex<W> entry = c.wide(i, at) * scale;
        c.set_wide(i, at, entry);
        gains.set_wide(i, at, gains.wide(i, at) * scale);
        size += entry.abs2();
      }
      magnification.wide(at) = size;
    }
  }

  // The coefficients are on the antennas, where rounding is not magnified.
  void set_on_antennas() {
    magnification.fill(all<V>(1));
    finish(false);
  }

  void set_in_span(Matrix<V>& c, bool without_cross_terms, const Array<V>* shift = nullptr) {
    scale_in_span(c, shift);
    if (!without_cross_terms) {
      multiply<kAdjoint | kUpper>(cross[0], c, gains);
      cross[0].mirror();
    }
    finish(without_cross_terms);
  }

  // From `gains` and `cross`.
  OUT_OF_LINE void finish(bool without_cross_terms) {
    simplified = without_cross_terms;
    for (int k = 0; k < K; ++k) {
      for (int j = 0; shaped && j < K; ++j) leak_[k][j] = max(cross[k].re[j][j], V{});
      for (int c = 0; c < gains.width(); ++c)
        amplitudes.wide(k)[c] = sqrt(squares.wide(k)[c] = gains.wide(k, c).abs2());
      if (shaped || simplified) continue;
      for (int c = 0; c < gains.width(); ++c) overlap_.wide(k)[c] = cross[0].wide(k, c).abs2();
    }
    set_targets();
  }

  // The A in mean = A power - noise. A bystander's row is that of the identity.
  void set_targets() {
    for (int k = 0; k < K; ++k) {
      const W sign = repeated(-scene_.active[k]);
      for (int c = 0; c < mean.width; ++c)
        mean.wide(k)[c] = sign * scene_.active.wide(c) * (squares.wide(k)[c] + leak_wide(k, c));
      mean[k][k] = scene_.on(k) ? received(k, k) / scene_.target[k] : all<V>(1);
    }
  }

  V leak(int k, int j) const { return shaped ? leak_[k][j] : scene_.variance[k]; }
  W leak_wide(int k, int c) const {
    return shaped ? leak_.wide(k)[c] : repeated(scene_.variance[k]);
  }
  V received(int k, int j) const { return squares[k][j] + leak(k, j); }
  V signal(int k, const Array<V>& power) const {
    return scene_.on(k) ? mean[k][k] * power[k] : all<V>(1);
  }

  // The deviations, and in `slopes` their Jacobian. The same products give a rough `third` moment.
  OUT_OF_LINE void linearise(const Array<V>& power, Array<V>& deviation,
                             bool with_cross_terms = true, Array<V>* third = nullptr) {
    for (int k = 0; k < K; ++k) {
      sent_[k] = scene_.on(k) ? power[k] : V{};
      own_[k] = sent_[k] / scene_.target[k];
    }
    find_slopes(sent_, own_, with_cross_terms, third);
    for (int k = 0; k < K; ++k) {
      slopes[k][k] /= -scene_.target[k];
      const V square = -slopes.row_times(k, sent_), per_deviation = safe_rsqrt(square);
      for (int c = 0; c < slopes.width; ++c)
        slopes.wide(k)[c] *= -per_deviation * scene_.active.wide(c);
      // Rounding can leave the square negative, and a deviation of -0 would turn quotients round.
      deviation[k] = square <= 0 ? V{} : square * per_deviation;
    }
  }

  // Half the gradient of user k's variance in the weights of its Q, which are own_k for its own
  // beam and -sent_j for another.
  OUT_OF_LINE void find_slopes(const Array<V>& sent, const Array<V>& own,
                               bool with_cross_terms = true, Array<V>* third = nullptr) {
    if (simplified || !with_cross_terms) return find_diagonal_slopes(sent, own);
    shaped ? find_shaped_slopes(sent, own, third) : find_white_slopes(sent, own, third);
  }

  const bool shaped;
  bool simplified = false;  // whether the beams count as orthogonal, and `cross` is not kept
  Matrix<V> gains;
  OneOrEach<Matrix<V>> cross;
  RealMatrix<V> squares, amplitudes;  // |gains|^2 and |gains|
  RealMatrix<V> mean, slopes;
  Array<V> magnification;  // the squared length of each column of X

 private:
  // G X = I - shift X takes no product. It is as accurate where the inverse is well conditioned,
  // and the shift is too small for the diagonal to cancel.
  void find_gains(const Matrix<V>& c, const Array<V>* shift) {
    Mask<V> easy = all<V>(shift != nullptr) > 0;
    for (int k = 0; shift && k < K; ++k)
      easy = easy & (c.re[k][k] < 2) & (((*shift)[k] <= 1) | !scene_.on(k));
    const bool some_hard = any(!easy);
    if (some_hard) multiply(gains, scene_.gram, c);
    if (!any(easy)) return;
    const Mask<W> kept = repeated(ones_where<V>(easy)) > 0;
    for (int k = 0; k < K; ++k) {
      const W factor = repeated(-(*shift)[k]);
      for (int at = 0; at < c.width(); ++at) {
        const Complex<W> entry = c.wide(k, at) * factor;
        gains.set_wide(k, at, some_hard ? entry.where(kept, gains.wide(k, at)) : entry);
      }
      gains.re[k][k] += ones_where<V>(easy);
    }
  }

  void find_diagonal_slopes(const Array<V>& sent, const Array<V>& own) {
    for (int k = 0; k < K; ++k) {
      for (int c = 0; c < sent.width; ++c)
        slopes.wide(k)[c] =
            -sent.wide(c) * leak_wide(k, c) * (2 * squares.wide(k)[c] + leak_wide(k, c));
      slopes[k][k] = own[k] * leak(k, k) * (2 * squares[k][k] + leak(k, k));
    }
  }

  void weigh_gains(int row, int k, const Array<V>& sent, const Array<V>& own) {
    for (int c = 0; c < sent.width; ++c)
      weighted_.set_wide(row, c, gains.wide(k, c) * -sent.wide(c));
    weighted_.set(row, k, gains(k, k) * own[k]);
  }

  // The users' weights differ only in their own, so the quadratic term is a sum over the earlier
  // beams and one over the later; taking the own out of one sum would cancel at a high target. The
  // other term's product is used block by block, which keeps two matrices out of the cache.
  void find_white_slopes(const Array<V>& sent, const Array<V>& own, Array<V>* third) {
    for (int c = 0; c < sent.width; ++c) {
      W sum = earlier_.wide(c) = W{};
      for (int k = K - 1; k >= 0; --k)
        later_.wide(k)[c] = sum, sum += sent[k] * overlap_.wide(k)[c];
    }
    auto weighted = [&](int row, int j) { return weighted_(row, j); };
    for (int first = 0; first < K; first += 2) {
      const int count = std::min(2, K - first);
      for (int p = 0; p < count; ++p) weigh_gains(p, first + p, sent, own);
      for (int c = 0; c < sent.width; c += 2) {
        Block<V> mixed;
        mixed.add(0, c, weighted, cross[0], 0, K);
        for (int p = 0; p < 2; ++p)
          for (int q = 0; q < 2; ++q)
            slopes.wide(first + p)[c + q] = gains.wide(first + p, c + q).dot(mixed.sums[p][q]);
        if (third) mixed.store(mixed_, 0, c);
      }
      for (int k = first; k < first + count; ++k) {
        const V v = scene_.variance[k];
        for (int c = 0; c < sent.width; ++c) {
          const W quadratic = own[k] * overlap_.wide(k)[c] - (earlier_.wide(c) + later_.wide(k)[c]);
          earlier_.wide(c) += sent[k] * overlap_.wide(k)[c];
          slopes.wide(k)[c] = v * (2 * slopes.wide(k)[c] + v * quadratic);
          quadratic_.wide(c) = quadratic;
        }
        if (third) (*third)[k] = third_moment(k, k - first, v, sent, own);
      }
    }
  }

  void find_shaped_slopes(const Array<V>& sent, const Array<V>& own, Array<V>* third) {
    for (int k = 0; k < K; ++k) {
      weigh_gains(0, k, sent, own);
      for (int c = 0; c < sent.width; ++c) {
        Complex<W> mixed{};
        W quadratic{};
        for (int i = 0; i < K; ++i) {
          const Complex<W> entry = cross[k].wide(i, c);
          mixed = mixed + repeated(weighted_(0, i)) * entry;
          quadratic += (i == k ? own[k] : -sent[i]) * entry.abs2();
        }
        slopes.wide(k)[c] = 2 * gains.wide(k, c).dot(mixed) + quadratic;
        mixed_.set_wide(0, c, mixed), quadratic_.wide(c) = quadratic;
      }
      if (third) (*third)[k] = third_moment(k, 0, all<V>(1), sent, own);
    }
  }

  // 6 h^H Q C Q C Q h + 2 tr (Q C)^3, less the trace's products of three different beams. `scale`
  // is the factor of `cross` in user k's error.
  V third_moment(int k, int row, V scale, const Array<V>& sent, const Array<V>& own) const {
    V sum{};
    for (int j = 0; j < K; ++j) {
      const V weight = j == k ? own[k] : -sent[j], leaked = weight * leak(k, j);
      const V trace = leaked * (3 * quadratic_[j] * scale * scale * weight - 2 * leaked * leaked);
      sum += 3 * weight * (mixed_(row, j) * scale).abs2() + trace;
    }
    return 2 * sum;
  }

  const Scene<V>& scene_;
  const int K;
  Matrix<V> weighted_;
  RealMatrix<V> leak_, overlap_;  // `overlap_` is |cross|^2
  RealMatrix<V> later_;
  Array<V> sent_, own_, earlier_;
  Matrix<V> mixed_;  // this and the next keep a user's sums for its third moment
  Array<V> quadratic_;
};

}  // namespace offsetjax
