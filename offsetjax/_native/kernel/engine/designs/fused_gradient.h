// The gradient of the least-power design for a white error, as far as it is K x K. Each step of
// _kernels/ is run backwards, and each iteration is differentiated at its root. The pull on a
// number is the derivative of the loss in it: in its real part, plus i times that in its imaginary
// part.
#pragma once

#include "reduce.h"

namespace offsetjax {

template <class V>
class PullBack {
  using T = Real<V>;
  using Z = Complex<V>;

 public:
  explicit PullBack(const Job<T>& job)
      : job_(job),
        K(job.users),
        work_(job),
        scene_(work_.scene),
        beams_(work_.beams),
        x_(work_.directions.coefficients),
        reducer_(work_),
        loading_(K),
        on_x_(K),
        on_gains_(K),
        on_cross_(K),
        on_gram_(K),
        weighted_(K),
        mixed_(K),
        scratch_(K),
        transposed_(K),
        amplitude_(K),
        on_power_(K),
        on_target_(K),
        on_variance_(K),
        on_offset_(K),
        on_shift_(K),
        lengths_(K) {}

  void operator()(int64_t begin, int64_t end) {
    for (int64_t first = begin; first < end; first += kLanes<V>) {
      const int count = std::min<int64_t>(kLanes<V>, end - first);
      Outcome<V> outcome = reducer_.read(first, count, first + count < end);
      outcome.then(work_.least_power(false, infinity<V>(), loading_, extra_));
      read_pulls(first, count);
      through_loading();
      through_beams();
      write(first, count, outcome.ok());
    }
  }

 private:
  // They come as H times the pull on w, if there is one, and as the pull on the powers.
  void read_pulls(int64_t first, int count) {
    int at = 0;
    auto source = [&](int i) { return job_.on_w_heard.at(first + std::min(i, count - 1)); };
    if (job_.on_w_heard.count)
      to_lanes<V>(source, K * K, [&](int, Z z) { scratch_.set(at / K, at % K, z), ++at; });
    job_.on_power.gather(on_power_, first, count);
    for (int j = 0; j < K; ++j) {
      amplitude_[j] =
          scene_.active[j] * sqrt(loading_.power[j] * (1 + extra_)) * sqrt(reducer_.unit);
      V along{};
      for (int i = 0; i < K; ++i) {
        const Z pull =
            job_.on_w_heard.count ? scratch_(i, j) * reducer_.scale[i] * amplitude_[j] : Z{};
        on_x_.set(i, j, pull.where(scene_.on(i) & scene_.on(j)));
        along += x_(i, j).dot(on_x_(i, j));
      }
      on_power_[j] = scene_.on(j) ? on_power_[j] * reducer_.unit * (1 + extra_) +
                                        along / (2 * loading_.power[j])
                                  : V{};
    }
  }

  V weight(int k, int j) const {
    return scene_.active[j] * (j == k ? loading_.power[j] / scene_.target[j] : -loading_.power[j]);
  }

  // Leaves in `on_power_` the multipliers, which are the pull on the noise.
  OUT_OF_LINE void through_loading() {
    beams_.linearise(loading_.power, loading_.deviation);
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j) {
        transposed_[j][k] = beams_.mean[k][j] - scene_.offset[k] * beams_.slopes[k][j];
        weighted_.set(k, j, beams_.gains(k, j) * weight(k, j));
      }
    }
    solve(transposed_, on_power_);
    if (job_.simplified) beams_.cross[0].set_identity();
    const Matrix<V>& cross = beams_.cross[0];
    multiply(mixed_, weighted_, cross);
    for (int k = 0; k < K; ++k) {
      const V on_mean = -on_power_[k], spread = loading_.deviation[k],
              variance = scene_.variance[k];
      const V on_square = -on_mean * scene_.offset[k] * safe_inverse(2 * spread);
      V sent{}, linear{};
      for (int j = 0; j < K; ++j) {
        sent += weight(k, j), linear += weighted_(k, j).dot(mixed_(k, j));
        on_gains_.set(k, j,
                      (beams_.gains(k, j) * on_mean + mixed_(k, j) * (2 * on_square * variance)) *
                          (2 * weight(k, j)));
        scratch_.set(k, j, weighted_(k, j) * (2 * on_square * variance));
      }
      on_shift_[k] = 2 * on_square * variance * variance;
      on_offset_[k] = -on_mean * spread;
      on_variance_[k] =
          on_mean * sent + 2 * on_square * (spread * spread * safe_inverse(variance) - linear);
      on_target_[k] =
          -on_mean * (beams_.mean[k][k] - scene_.offset[k] * beams_.slopes[k][k]) * weight(k, k);
    }
    multiply<kAdjoint>(on_cross_, weighted_, scratch_);
    for (int i = 0; i < K; ++i) {
      for (int j = 0; j < K; ++j) {
        V both{};
        for (int k = 0; k < K; ++k) both += on_shift_[k] * weight(k, i) * weight(k, j);
        on_cross_.set(i, j, job_.simplified ? Z{} : on_cross_(i, j) + cross(i, j) * both);
      }
    }
  }

  // With X the unit coefficients, the pull on the Gram matrix is some matrix times X^H.
  OUT_OF_LINE void through_beams() {
    multiply(scratch_, scene_.gram, on_gains_), multiply(mixed_, beams_.gains, on_cross_);
    for (int j = 0; j < K; ++j) {
      V along{};
      for (int i = 0; i < K; ++i) {
        on_x_.set(i, j, on_x_(i, j) + scratch_(i, j) + mixed_(i, j) * all<V>(2));
        along += x_(i, j).dot(on_x_(i, j));
      }
      // X = C / lengths, for the inverse C.
      const V gain = beams_.gains.re[j][j] + work_.regularized.regularization[j] * x_.re[j][j];
      for (int i = 0; i < K; ++i) on_x_.set(i, j, (on_x_(i, j) - beams_.gains(i, j) * along));
      lengths_[j] = job_.rule == kMrt ? V{} : 1 / gain;
      on_cross_.re[j][j] -= along / 2;
    }
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) on_cross_.set(i, j, on_cross_(i, j) - on_x_(i, j) * lengths_[i]);
    through_regularization();
    multiply(scratch_, x_, on_cross_);
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j)
        scratch_.set(i, j, scratch_(i, j) + on_gains_(i, j)), mixed_.set(i, j, x_(j, i).conj());
    multiply(on_gram_, scratch_, mixed_);
    for (int k = 0; k < K; ++k) {
      if (job_.rule == kRzf) on_gram_.re[k][k] += on_shift_[k] / scene_.target[k];
      if (job_.relative_error) on_gram_.re[k][k] += on_variance_[k] * scene_.variance[k];
    }
  }

  void through_regularization() {
    const Array<V>& regularization = work_.regularized.regularization;
    for (int i = 0; i < K; ++i)
      for (int j = 0; j < K; ++j) mixed_.set(i, j, x_(i, j) * lengths_[j]);
    multiply(scratch_, mixed_, on_x_);
    for (int k = 0; k < K; ++k) {
      on_shift_[k] = V{};
      for (int j = 0; j < K; ++j) on_shift_[k] -= x_(k, j).dot(scratch_(k, j));
      if (job_.rule == kRzf) on_target_[k] -= on_shift_[k] * regularization[k] / scene_.target[k];
    }
    if (job_.rule != kConstantOffset) return;
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j) transposed_[j][k] = -x_(j, k).abs2() / x_(k, k).abs2();
      transposed_[k][k] = scene_.target[k];
    }
    solve(transposed_, on_shift_);
    for (int k = 0; k < K; ++k) {
      on_target_[k] -= on_shift_[k] * regularization[k];
      on_cross_.re[k][k] += on_shift_[k] / x_(k, k).abs2();
    }
  }

  // In the caller's units. The pull on H is on_gram H + coefficients (the pull on w)^H.
  void write(int64_t first, int count, Mask<V> ok) {
    const Array<V>& scale = reducer_.scale;
    auto write_matrix = [&](T* out, auto entry) {
      int at = -1;
      auto next = [&] {
        const int i = ++at / K, j = at % K;
        return (entry(i, j) * scale[i]).where(ok & scene_.on(i) & scene_.on(j));
      };
      from_lanes<V>(next, K * K, count, out + first * 2 * K * K);
    };
    write_matrix(job_.on_gram,
                 [&](int i, int j) { return (on_gram_(i, j) + on_gram_(j, i).conj()) * scale[j]; });
    write_matrix(job_.coefficients, [&](int i, int j) { return x_(i, j) * amplitude_[j]; });
    for (int k = 0; k < K; ++k) {
      const V on_error = job_.relative_error ? on_variance_[k] / T(job_.antennas)
                                             : on_variance_[k] * scale[k] * scale[k];
      auto write_user = [&](T* out, V pull) {
        pull = (ok & scene_.on(k)) ? pull : V{};
        for (int i = 0; i < count; ++i) out[(first + i) * K + k] = pull[i];
      };
      write_user(job_.on_target, on_target_[k]), write_user(job_.on_offset, on_offset_[k]);
      write_user(job_.on_noise, on_power_[k] / reducer_.unit * scale[k] * scale[k]);
      write_user(job_.on_error, on_error);
    }
  }

  const Job<T>& job_;
  const int K;
  Workspace<V> work_;
  Scene<V>& scene_;
  Beams<V>& beams_;
  const Matrix<V>& x_;
  Reducer<V> reducer_;
  Loading<V> loading_;
  V extra_;
  Matrix<V> on_x_, on_gains_, on_cross_, on_gram_, weighted_, mixed_, scratch_;
  RealMatrix<V> transposed_;
  Array<V> amplitude_, on_power_, on_target_, on_variance_, on_offset_, on_shift_, lengths_;
};

}  // namespace offsetjax
