// From antennas and units to the scene; mirrors _engine/designs/reduce.py.
#pragma once

#include "workspace.h"

namespace offsetjax {

// From engine/passes.h on a CPU, and from cuda/passes.h for a thread.
template <class V>
class GramPass;

// Brings each lane's factors into the basis, over their largest entries. Tones often share them.
template <class V>
class FactorReader {
  using T = Real<V>;

 public:
  FactorReader(const Job<T>& job) : largest(job.users), job_(job) {
    for (int64_t& entry : entries_) entry = -1;
  }

  // Returns whether they are the same as before. `on(n)` says whether antenna n is.
  template <class On>
  bool read(Space<V>& space, int64_t first, int count, On on) {
    const Factors<T>& factors = job_.factors;
    if (!factors.rank) return true;
    bool same = !(job_.limited() && job_.antenna_power.stride), shared = same;
    for (int i = 0; i < kLanes<V>; ++i) {
      const int64_t entry = job_.factor_of(first + std::min(i, count - 1));
      same &= entry == entries_[i], entries_[i] = entry, shared &= entry == entries_[0];
    }
    for (int k = 0; !same && k < space.K; ++k) {
      V size{}, poison{};
      for (int l = 0; l < space.L; ++l) {
        auto source = [&](int i) {
          return factors.entries +
                 ((entries_[i] * factors.users + k % factors.users) * space.L + l) * 2 * space.N;
        };
        to_lanes<V>(source, space.N, [&](int n, Complex<V> z) {
          z = z.conj().where(on(n));
          size = max(max(abs(z.re), abs(z.im)), size), poison += z.re * 0 + z.im * 0;
          space.basis.set(n, k * space.L + l, z);
        });
      }
      largest[k] = size + poison;
      const V scale = safe_inverse(largest[k]);
      for (int n = 0; n < space.N; ++n)
        for (int c = k * space.L; c < (k + 1) * space.L; ++c)
          space.basis.set(n, c, (space.basis(n, c) * scale).where(scale > 0));
    }
    if (!same) space.take_factors(shared);
    return same;
  }

  Array<V> largest;  // NaN for a factor that is not finite

 private:
  const Job<T>& job_;
  int64_t entries_[kLanes<V>];
};

template <class V>
class Reducer {
  using T = Real<V>;

 public:
  explicit Reducer(Workspace<V>& work)
      : scale(work.K),
        scheduled(work.K),
        work_(work),
        job_(work.job),
        scene_(work.scene),
        K(work.K),
        valid_(K),
        strength_(K),
        gram_(job_),
        factors_(job_) {}

  // `count` realizations from `first`. `more` says whether this thread goes on behind them.
  OUT_OF_LINE Outcome<V> read(int64_t first, int count, bool more) {
    job_.target.gather(scene_.target, first, count), job_.noise.gather(scene_.noise, first, count);
    job_.error.gather(scene_.variance, first, count),
        job_.offset.gather(scene_.offset, first, count);
    job_.active.gather(scheduled, first, count), job_.valid.gather(valid_, first, count);
    if constexpr (kOnAntennas<V>)
      if (work_.space) return read_antennas(first, count);
    gram_.read(first, count, more, scene_.gram);
    for (int k = 0; k < K; ++k) strength_[k] = scene_.gram.re[k][k];
    const Outcome<V> outcome = normalise();
    for (int k = 0; k < K; ++k)
      for (int c = k / kPerWide<V>; c < scale.width; ++c)
        scene_.gram.set_wide(k, c, scene_.gram.wide(k, c) * repeated(scale[k]) * scale.wide(c));
    scene_.gram.mirror();
    scene_.clear_bystanders();
    return outcome;
  }

  Array<V> scale, scheduled;
  V unit;

 private:
  // Scales each user's channel to unit norm, and the largest lone user's power to one.
  Outcome<V> normalise() {
    const T tiny = std::numeric_limits<T>::min(), least = job_.antennas * (tiny / kEpsilon<V>);
    Outcome<V> outcome;
    for (int k = 0; k < K; ++k)
      outcome.fail((scheduled[k] > 0) & !((valid_[k] > 0) & (strength_[k] < infinity<V>())),
                   kInvalidInput);
    unit = V{};
    Mask<V> anyone{};
    for (int k = 0; k < K; ++k) {
      const Mask<V> present = (scheduled[k] > 0) & (strength_[k] > 0);
      outcome.fail(present & (strength_[k] < least), kInaccurate);
      scene_.active[k] = ones_where<V>(present);
      scale[k] = safe_rsqrt(present ? strength_[k] : all<V>(1));
      scene_.noise[k] = scene_.noise[k] * scale[k] * scale[k];
      unit = max(present ? scene_.noise[k] * scene_.target[k] : V{}, unit);
      anyone = anyone | present;
    }
    outcome.fail(anyone & !positive_and_finite(unit), kInaccurate);
    for (int k = 0; k < K; ++k)
      outcome.fail(scene_.on(k) & !((scene_.noise[k] /= unit) >= tiny), kInaccurate);
    unit = (anyone & outcome.ok()) ? unit : all<V>(1);
    for (int k = 0; k < K; ++k) {
      V& variance = scene_.variance[k];
      variance = job_.relative_error ? variance / T(job_.antennas) : variance * scale[k] * scale[k];
      scene_.active[k] = outcome.ok() ? scene_.active[k] : V{};
    }
    return outcome;
  }

  Outcome<V> read_antennas(int64_t first, int count) {
    Space<V>& space = *work_.space;
    if (work_.limits) job_.antenna_power.gather(work_.limits->limits, first, count);
    const int group = work_.limits ? space.N / job_.antenna_power.length : 1;
    auto on = [&](int n) { return work_.limits ? work_.limits->limits[n / group] > 0 : V{} == 0; };
    const bool same = factors_.read(space, first, count, on);
    work_.shaped = Mask<V>{};
    for (int k = 0; k < K; ++k) {
      V strength{}, idle{};
      auto source = [&](int i) {
        return job_.h.at(first + std::min(i, count - 1)) + 2 * k * space.N;
      };
      to_lanes<V>(source, space.N, [&](int n, Complex<V> z) {
        const Mask<V> is_on = on(n);
        strength += is_on ? z.abs2() : V{},
            idle += ((!is_on) & (z.abs2() < infinity<V>())) ? z.abs2() : V{};
        space.basis.set(n, space.first_channel + k, z.conj().where(is_on));
      });
      strength_[k] = strength;
      if (job_.relative_error) scene_.variance[k] *= 1 + idle * safe_inverse(strength);
      valid_[k] = factors_.largest[k] < infinity<V>() ? valid_[k] : V{};
      work_.shaped = work_.shaped | ((scheduled[k] > 0) & (factors_.largest[k] > 0));
    }
    Outcome<V> outcome = normalise();
    for (int n = 0; n < space.N; ++n)
      for (int k = 0, c = space.first_channel; k < K; ++k, ++c)
        space.basis.set(n, c, (space.basis(n, c) * scale[k]).where(scene_.on(k)));
    space.find_gram(same);
    for (int k = 0; k < K; ++k) {
      space.white[k] = scene_.on(k) ? scene_.variance[k] : V{};
      space.amplitude[k] = scene_.on(k) ? factors_.largest[k] * scale[k] : V{};
      scene_.variance[k] = space.error_size(k);
      if (job_.shaped()) outcome.fail(!(scene_.variance[k] < infinity<V>()), kInvalidInput);
      for (int j = k; j < K; ++j) scene_.gram.set(k, j, space.channel_gram(k, j));
      scene_.gram.im[k][k] = V{};
    }
    for (V& active : scene_.active) active = outcome.ok() ? active : V{};
    scene_.gram.mirror();
    scene_.clear_bystanders();
    for (int g = 0; g < job_.antenna_power.length; ++g) work_.limits->limits[g] /= unit;
    return outcome;
  }

  Workspace<V>& work_;
  const Job<T>& job_;
  Scene<V>& scene_;
  const int K;
  Array<V> valid_, strength_;
  GramPass<V> gram_;
  FactorReader<V> factors_;
};

}  // namespace offsetjax
