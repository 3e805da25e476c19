// The outage and the assured SINR of any beamformers; mirrors _engine/judges/received.py and
// outage_and_sinr.py.
#pragma once

#include "../designs/reduce.h"

namespace offsetjax {

// From engine/passes.h on a CPU, and from cuda/passes.h for a thread.
template <class V>
class GainPass;

template <class V>
class Judge {
  using T = Real<V>;
  using Z = Complex<V>;

 public:
  explicit Judge(const Job<T>& job)
      : job_(job),
        K(job.users),
        N(job.antennas),
        scene_(K, N),
        beams_(scene_, job.shaped()),
        link_(scene_, beams_),
        assured_(scene_, beams_, link_),
        factors_(job),
        gains_(job),
        power_(K),
        per_length_(K),
        strength_(K),
        usable_(K) {
    if (job.shaped()) space_.emplace(scene_, job.factors.rank, false);
  }

  void operator()(int64_t begin, int64_t end) {
    for (int64_t first = begin; first < end; first += kLanes<V>) {
      const int count = std::min<int64_t>(kLanes<V>, end - first);
      read(first, count);
      const bool for_sinr = job_.is(kAssuredSinr);
      if (for_sinr)
        assured_.start(), assured_.find(power_, scene_.occupied);
      else
        link_.start(), link_.set_powers(power_, scene_.occupied);
      for (int k = 0; k < K; ++k) {
        const V result = for_sinr ? sinr(k) : outage(k);
        T* const out = for_sinr ? job_.sinr : job_.outage;
        for (int i = 0; i < count; ++i) out[(first + i) * K + k] = lane(result, i);
      }
    }
  }

 private:
  V outage(int k) {
    const V target = scene_.target[k];
    const Mask<V> reached = (usable_[k] > 0) & (per_length_[k] > 0),
                  in_question = reached & positive_and_finite(target);
    const V found = link_.outage(k, in_question ? target : all<V>(1), in_question).probability;
    return in_question ? found : ones_where<V>(!(reached & (target == 0)));
  }

  V sinr(int k) const {
    const V unit = kEpsilon<V> * T(1 + std::sqrt(double(N)) / 2) * strength_[k];
    V own{}, others{}, disturbance = scene_.noise[k];
    for (int j = 0; j < K; ++j) {
      const V received = beams_.received(k, j), error = unit * (2 * sqrt(received) + unit);
      if (j == k)
        own = error * safe_inverse(received);
      else
        others += error * power_[j], disturbance += received * power_[j];
    }
    const V sinr = assured_.after_rounding(k, own + others / disturbance);
    return ((usable_[k] > 0) & (sinr > 0)) ? sinr : V{};
  }

  // As unit beams with powers of at most 1, each user in a unit of its own.
  OUT_OF_LINE void read(int64_t first, int count) {
    job_.target.gather(scene_.target, first, count), job_.noise.gather(scene_.noise, first, count);
    job_.error.gather(scene_.variance, first, count),
        job_.offset.gather(scene_.offset, first, count);
    job_.valid.gather(usable_, first, count);
    Matrix<V>& cross = beams_.cross[0];
    const V size = gains_.read(first, count, beams_.gains, cross, strength_);
    V longest{};
    for (int j = 0; j < K; ++j) longest = max(cross.re[j][j], longest);
    for (int j = 0; j < K; ++j)
      power_[j] = cross.re[j][j] * safe_inverse(longest),
      per_length_[j] = safe_rsqrt(cross.re[j][j]);
    for (int i = 0; i < K; ++i)
      for (int j = i; j < K; ++j) cross.set(i, j, cross(i, j) * per_length_[i] * per_length_[j]);
    cross.mirror();
    beams_.gains.scale_columns(per_length_);
    if constexpr (kOnAntennas<V>)
      if (space_) factors_.read(*space_, first, count, [](int) { return V{} == 0; });
    for (int k = 0; k < K; ++k) choose_unit(k, size * sqrt(longest));
    scene_.active.fill(all<V>(1)), scene_.occupied = V{} == 0;
    if constexpr (kOnAntennas<V>)
      if (space_)
        gains_.directions.scale_columns(per_length_), space_->set_errors(gains_.directions, beams_);
    beams_.finish(false);
  }

  // The largest of the noise, the error and the gains, so that no square overflows.
  void choose_unit(int k, V amplitude) {
    const V error =
        sqrt(scene_.variance[k]) * (job_.relative_error ? sqrt(strength_[k] / T(N)) : all<V>(1));
    const V noise = sqrt(scene_.noise[k]) / amplitude, factor = factors_.largest[k];
    V largest = max(max(noise, error), factor), poison = amplitude * 0 + error * 0 + factor * 0;
    for (int j = 0; j < K; ++j) {
      const Z gain = beams_.gains(k, j) * sqrt(power_[j]);
      largest = max(max(abs(gain.re), abs(gain.im)), largest), poison += gain.re * 0 + gain.im * 0;
    }
    const Mask<V> usable = (usable_[k] > 0) & (poison == 0) & positive_and_finite(largest);
    const V scale = 1 / largest;
    auto scaled = [&](V x) { return usable ? x * scale : V{}; };
    usable_[k] = ones_where<V>(usable), strength_[k] = scaled(sqrt(strength_[k]));
    scene_.noise[k] = usable ? scaled(noise) * scaled(noise) : all<V>(1),
    scene_.variance[k] = scaled(error) * scaled(error);
    for (int j = 0; j < K; ++j) beams_.gains.set(k, j, (beams_.gains(k, j) * scale).where(usable));
    if constexpr (kOnAntennas<V>)
      if (space_) space_->white[k] = scene_.variance[k], space_->amplitude[k] = scaled(factor);
  }

  const Job<T>& job_;
  const int K;
  const int64_t N;
  Scene<V> scene_;
  Beams<V> beams_;
  Link<V> link_;
  Assured<V> assured_;
  FactorReader<V> factors_;
  PartIf<kOnAntennas<V>, Space<V>> space_;
  GainPass<V> gains_;
  Array<V> power_, per_length_, strength_, usable_;
};

}  // namespace offsetjax
