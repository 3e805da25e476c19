// The outage and the assured SINR of any beamformers; mirrors _engine/judges/received.py and
// outage_and_sinr.py.
#pragma once

#include "../designs/reduce.h"

namespace offsetjax {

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
        gains_(K, N, false),
        overlaps_(K, N, true),
        rows_(job.reals()),
        directions_(job.shaped() ? N : 0, K),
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
      if (job_.goal == kOutage)
        link_.start(), link_.set_powers(power_, scene_.occupied);
      else
        assured_.start(), assured_.find(power_, scene_.occupied);
      for (int k = 0; k < K; ++k) {
        const V result = job_.goal == kOutage ? outage(k) : sinr(k);
        T* const out = job_.goal == kOutage ? job_.outage : job_.sinr;
        for (int i = 0; i < count; ++i) out[(first + i) * K + k] = result[i];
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
    const V unit = kEpsilon<V> * T(1 + std::sqrt(N) / 2) * strength_[k];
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
  [[gnu::noinline]] void read(int64_t first, int count) {
    job_.target.gather(scene_.target, first, count), job_.noise.gather(scene_.noise, first, count);
    job_.error.gather(scene_.variance, first, count),
        job_.offset.gather(scene_.offset, first, count);
    job_.valid.gather(usable_, first, count);
    V size = all<V>(1);
    for (int i = 0; i < count; ++i) size[i] = read_lane(i, first + i);
    Matrix<V>& cross = beams_.cross[0];
    gains_.finish(count, beams_.gains), overlaps_.finish(count, cross);
    V longest{};
    for (int j = 0; j < K; ++j) longest = max(cross.re[j][j], longest);
    for (int j = 0; j < K; ++j)
      power_[j] = cross.re[j][j] * safe_inverse(longest),
      per_length_[j] = safe_rsqrt(cross.re[j][j]);
    for (int i = 0; i < K; ++i)
      for (int j = i; j < K; ++j) cross.set(i, j, cross(i, j) * per_length_[i] * per_length_[j]);
    cross.mirror();
    beams_.gains.scale_columns(per_length_);
    if (space_) factors_.read(*space_, first, count, [](int) { return V{} == 0; });
    for (int k = 0; k < K; ++k) choose_unit(k, size * sqrt(longest));
    scene_.active.fill(all<V>(1)), scene_.occupied = V{} == 0;
    if (space_) {
      directions_.scale_columns(per_length_);
      space_->set_errors(directions_, beams_);
    }
    beams_.finish(false);
  }

  // Returns the largest entry of the beams, by which they are divided; NaN if one is not finite.
  T read_lane(int lane, int64_t index) {
    const T *h = job_.h.at(index), *w = job_.beams.at(index);
    const T size = largest_entry(w, job_.reals()), scale = size > 0 ? 1 / size : 0;
    for (int j = 0; j < K; ++j) {
      T* const row = &rows_[2 * j * N];
      for (int64_t n = 0; n < N; ++n)
        row[2 * n] = w[2 * (n * K + j)] * scale, row[2 * n + 1] = w[2 * (n * K + j) + 1] * -scale;
      for (int n = 0; n < directions_.rows(); ++n)
        directions_.re[n][j][lane] = row[2 * n], directions_.im[n][j][lane] = -row[2 * n + 1];
      strength_[j][lane] = squared_norm(h + 2 * j * N, 2 * N);
    }
    gains_.add_lane(lane, h, rows_.data(), index + 1 < job_.batch ? h + job_.reals() : nullptr);
    overlaps_.add_lane(lane, rows_.data(), rows_.data(),
                       index + 1 < job_.batch ? job_.beams.at(index + 1) : nullptr);
    return size;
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
  std::optional<Space<V>> space_;
  InnerProducts<V> gains_, overlaps_;
  std::vector<T> rows_;  // w^H
  Matrix<V> directions_;
  Array<V> power_, per_length_, strength_, usable_;
};

}  // namespace offsetjax
