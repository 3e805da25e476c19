// The fused design: a group of realizations from h to w while it is still in cache.
#pragma once

#include <optional>

#include "antennas.h"
#include "directions.h"
#include "hardening.h"
#include "rounding.h"

namespace offsetjax {

enum Rule { kConstantOffset, kHardening, kZf, kRzf, kMrt };

// A (B or 1, K) argument.
template <class T>
struct PerUser {
  const T* values;
  int64_t stride;

  template <class V>
  void gather(std::vector<V>& out, int64_t first, int count) const {
    for (size_t k = 0; k < out.size(); ++k) {
      V lanes = all<V>(values[first * stride + k]);
      if (stride)
        for (int i = 1; i < count; ++i) set_lane(lanes, i, values[(first + i) * stride + k]);
      out[k] = lanes;
    }
  }
};

template <class T>
struct Job {
  int64_t batch, users, antennas;
  Rule rule;
  bool simplified, relative_error;
  const T* h;
  PerUser<T> target, noise, error, offset;
  PerUser<bool> active, valid;
  T *w, *power, *offset_met;
  bool* served;
  int32_t* status;
};

template <class V>
class Precoder {
  using T = Real<V>;

 public:
  explicit Precoder(const Job<T>& job)
      : job_(job), K(job.users), size_(2 * job.users * job.antennas),
        row_length_(whole_vectors<V>(2 * K)), passes_(K, job.antennas),
        scene_(K, job.antennas), directions_(K), regularized_(scene_, directions_),
        loading_(scene_, job.simplified), amplitude_(K), scratch_(K), rows_(K * row_length_) {
    if (job.rule == kHardening) hardening_.emplace(scene_, directions_);
  }

  void operator()(int64_t begin, int64_t end) {
    for (int64_t first = begin; first < end; first += kLanes<V>) {
      const int count = std::min<int64_t>(kLanes<V>, end - first);
      read(first, count, end);
      write(first, count, design());
    }
  }

 private:
  // Spare lanes repeat the first realization's values over an empty channel.
  void read(int64_t first, int count, int64_t end) {
    std::vector<V>& packed = scene_.packed.entries;
    if (count < kLanes<V>) std::fill(packed.begin(), packed.end(), V{});
    for (int i = 0; i < count; ++i) {
      const T* gram = passes_.gram(job_.h + (first + i) * size_, first + i + 1 < end);
      for (int at = 0; at < K * K; at += kLanes<V>) std::memcpy(&packed[at + i], gram + at, sizeof(V));
    }
    for (int at = 0; at < K * K; at += kLanes<V>) transpose(&packed[at]);
    job_.target.gather(scene_.target, first, count);
    job_.noise.gather(scene_.noise, first, count);
    job_.error.gather(scene_.variance, first, count);
    job_.offset.gather(scene_.offset, first, count);
    job_.active.gather(scene_.scheduled, first, count);
    job_.valid.gather(scene_.valid, first, count);
  }

  Outcome<V> design() {
    Outcome<V> outcome = scene_.normalise(job_.relative_error);
    directions_.outcome = {};
    switch (job_.rule) {
      case kConstantOffset: regularized_.constant_offset(); break;
      case kHardening: hardening_->run(); break;
      case kZf: regularized_.zf(); break;
      case kRzf: regularized_.rzf(); break;
      case kMrt: regularized_.mrt(); break;
    }
    loading_.set_beams(directions_.coefficients);
    judge_directions(scene_, directions_, loading_, outcome);
    loading_.run(outcome);
    add_margin(scene_, loading_, amplitude_, scratch_, outcome);

    Mask<V> someone_left_out{};
    for (int k = 0; k < K; ++k) {
      const Mask<V> on = scene_.active[k] > 0;
      amplitude_[k] = on ? sqrt(loading_.power[k]) * sqrt(scene_.unit) : V{};
      loading_.power[k] *= scene_.unit;
      outcome.fail(on & !positive_and_finite(loading_.power[k]), kInaccurate);
      someone_left_out = someone_left_out | (scene_.active[k] != scene_.scheduled[k]);
    }
    outcome.fail(someone_left_out & scene_.occupied, kPartial);
    outcome.fail(someone_left_out, kInfeasible);
    return outcome;
  }

  // The rows of C with units and powers, interleaved and turned so that a vector holds one lane's.
  void stage_rows() {
    for (int k = 0; k < K; ++k) {
      V* row = &rows_[k * row_length_];
      for (int j = 0; j < K; ++j) {
        const Complex<V> entry = directions_.coefficients(k, j) * amplitude_[j] * scene_.scale[k];
        row[2 * j] = entry.re, row[2 * j + 1] = entry.im;
      }
      std::fill(row + 2 * K, row + row_length_, V{});
      for (int at = 0; at < row_length_; at += kLanes<V>) transpose(row + at);
    }
  }

  void write(int64_t first, int count, Outcome<V> outcome) {
    stage_rows();
    for (int i = 0; i < count; ++i) {
      const int64_t index = first + i;
      const bool ok = (job_.status[index] = lane(outcome.status, i)) <= kPartial;
      bool* served = job_.served + index * K;
      for (int k = 0; k < K; ++k) {
        served[k] = ok && lane(scene_.active[k], i) > 0;
        job_.power[index * K + k] = served[k] ? lane(loading_.power[k], i) : 0;
        job_.offset_met[index * K + k] = served[k] ? lane(scene_.offset[k], i) : 0;
      }
      auto write_row = [&](int k, T* row) {
        for (int at = 0; at < row_length_; at += kLanes<V>)
          std::memcpy(row + at, &rows_[k * row_length_ + at + i], sizeof(V));
      };
      passes_.expand(job_.h + index * size_, served, write_row, job_.w + index * size_);
    }
  }

  const Job<T>& job_;
  const int K;
  const int64_t size_;
  const int row_length_;
  AntennaPasses<T> passes_;
  Scene<V> scene_;
  Directions<V> directions_;
  Regularized<V> regularized_;
  std::optional<Hardening<V>> hardening_;
  Loading<V> loading_;
  std::vector<V> amplitude_, scratch_, rows_;
};

}  // namespace offsetjax
