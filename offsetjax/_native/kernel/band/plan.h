// From a band to its plan; mirrors band/plan.py. Only the chosen users are worked on.
#pragma once

#include "../engine/parallel.h"
#include "../power/prices.h"
#include "blocks.h"
#include "powers.h"
#include "selection.h"

namespace offsetjax::band {

template <class T>
class Planner {
  using V = Vector<T>;
  static constexpr int kRounds = 2, kLimitedRounds = 6, kLastLoadings = 3, kPowerSteps = 5;
  static constexpr T kLeastGain = 1e-6;

 public:
  // With a `pool`, its threads share the tones.
  Planner(const Band<T>& band, const Band<T>& few, xla::ffi::ThreadPool* pool)
      : band_(band),
        few_(few),
        given_(band.given),
        pool_(pool),
        K(band.K),
        limited_(given_.limits.size),
        groups_(limited_ ? given_.limits.size : 1),
        powers_(band, 1 + given_.limits.size),
        loads_(groups_, K),
        prices_(ones<T>(groups_)),
        tightness_(groups_),
        pricing_(groups_) {
    for (int g = 0; limited_ && g < groups_; ++g) {
      tightness_[g] = given_.limits[g] > 0 ? 1 / clip(given_.limits[g], kTiny, 1) : 0;
      prices_[g] = std::sqrt(max(tightness_[g] / groups_, T(1)));
    }
  }

  void run(const BandResults<T>& out) {
    start();
    Links<T> links = links_of(band_);
    if (limited_) {
      for (int round = 0; round < kLimitedRounds; ++round)
        point(links), load(links, kPowerSteps), reprice();
    } else {
      Links<T> sampled = links_of(few_);
      for (int round = 0; round < kRounds; ++round) point(sampled), load(sampled, kPowerSteps);
    }
    point(links, out.beams.values);
    for (int round = 0; round < kLastLoadings; ++round) load(links, 1);
    for (T& power : powers_.power) power *= 1 - by_precision<T>(1e-4, 1e-10);
    choose_mcs(links, out);
  }

 private:
  Links<T> links_of(const Band<T>& band) const {
    return Links<T>(band, band.measured && few_.F < band.F ? few_ : band, groups_);
  }

  void start() {
    T weights = 0, multipliers = 0;
    for (int k = 0; k < K; ++k) {
      weights += powers_.power[k] = band_.of(given_.weights, k);
      multipliers += powers_.multipliers[k] = powers_.power[k] / leakage(few_, k);
    }
    for (T& power : powers_.power) power /= max(weights, T(kTiny));
    for (T& multiplier : powers_.multipliers) multiplier /= max(multipliers, T(kTiny));
  }

  // Makes the beams, and keeps only their links, unless there is a place `to` write them.
  OUT_OF_LINE void point(Links<T>& links, Complex<T>* to = nullptr) {
    const Metric<T> metric(few_, powers_.multipliers, prices_);
    const Band<T>& band = links.band;
    const int apart = &links.errors == &band ? 0 : links.errors.width;
    auto make_worker = [&] {
      return [&, found = Beams<T>(band, metric), work = typename Links<T>::Work(band)](
                 int begin, int end) mutable {
        for (int task = begin; task < end; ++task) {
          const int c = task < apart ? task : task - apart;
          found.point(task < apart ? links.errors : band, c, powers_.multipliers);
          if (task < apart || !apart) links.set_errors(c, found, work);
          if (task >= apart) links.set_gains(c, found, work);
          if (task >= apart && to) write_beams(c, found.beams, to);
        }
      };
    };
    const int tasks = apart + band.width;
    const int64_t bytes = sizeof(Complex<V>) * K * band.N;
    if (!pool_ || tasks < 3)
      make_worker()(0, tasks);
    else if (in_parallel(*pool_, tasks, 1, bytes, make_worker).failure())
      throw std::bad_alloc();
    links.finish();
  }

  void write_beams(int c, const Matrix<V>& beams, Complex<T>* to) const {
    const int users = band_.sizes.users, first = c * kWidth<T>;
    int n = 0, user = -1, k = 0;
    auto next = [&] {
      if (++user == users) user = k = 0, ++n;
      return k < K && band_.users[k] == user ? beams(n, k++) : Complex<V>{};
    };
    const int64_t size = int64_t{users} * band_.N;
    from_lanes<V>(next, size, std::min(kWidth<T>, band_.F - first), &to[first * size].re);
  }

  // The model is the tones' mean, with gains that make it exact at the present powers.
  OUT_OF_LINE void load(const Links<T>& links, int steps) {
    CodedBlock<T> block(links);
    const Array<T>& power = powers_.power;
    const T* const thresholds = given_.threshold.values;
    for (int k = 0; k < K; ++k) {
      for (int j = 0; j < K; ++j)
        powers_.coupling[k][j] = j == k ? 0 : links.band.mean([&](int c) {
          return links.gains.wide(k * K + j)[c] + links.leak(k, j, c);
        });
      T price = 0, fill = 0;
      for (int g = 0; g < groups_; ++g) {
        fill += loads_[g][k] = links.load(g, k), price += loads_[g][k] * prices_[g];
        if (limited_) powers_.usage[1 + g][k] = loads_[g][k] * tightness_[g];
      }
      powers_.usage[0][k] = fill, powers_.prices[k] = max(price, kLeastGain);
      if (!(power[k] > 0)) continue;
      const T usual = block.prepare(k, power);
      const int reached =
          std::upper_bound(thresholds, thresholds + given_.threshold.size, usual) - thresholds;
      const T assured = block.assured(given_.beta[std::max(reached - 1, 0)]);
      powers_.gains[k] = max(assured * (1 + powers_.coupling.row_times(k, power)) / power[k],
                             kLeastGain * thresholds[0]);
    }
    powers_.load(steps);
  }

  // Every lane holds the same numbers.
  void reprice() {
    T total = 0;
    for (int g = 0; g < groups_; ++g) {
      pricing_.sent[g] = repeated(loads_.row_times(g, powers_.power));
      pricing_.tightness[g] = repeated(tightness_[g]), pricing_.prices[g] = repeated(prices_[g]);
      total += pricing_.sent[g][0];
    }
    pricing_.step();
    for (int g = 0; g < groups_; ++g) prices_[g] = total > 0 ? pricing_.prices[g][0] : 1;
  }

  void choose_mcs(const Links<T>& links, const BandResults<T>& out) {
    CodedBlock<T> block(links);
    for (int k = 0; k < K; ++k) {
      block.prepare(k, powers_.power);
      const T most = block.most();
      *out.finite &= std::isfinite(most);
      int best = -1;
      for (int mcs = given_.threshold.size - 1; powers_.power[k] > 0 && mcs >= 0; --mcs) {
        const bool slower = best >= 0 && given_.efficiency[mcs] < given_.efficiency[best];
        if (slower || !(given_.threshold[mcs] <= most)) continue;
        if (block.assured(given_.beta[mcs]) >= given_.threshold[mcs]) best = mcs;
      }
      out.mcs[band_.users[k]] = best, out.power[band_.users[k]] = best < 0 ? 0 : powers_.power[k];
    }
  }

  const Band<T>&band_, &few_;
  const BandArguments<T>& given_;
  xla::ffi::ThreadPool* const pool_;
  const int K;
  const bool limited_;
  const int groups_;
  Powers<T> powers_;
  RealMatrix<T> loads_;
  Array<T> prices_, tightness_;
  Prices<V> pricing_;
};

template <class T>
void plan(const BandArguments<T>& given, const Sizes& sizes, const BandResults<T>& out,
          xla::ffi::ThreadPool* pool) {
  const std::vector<int> sample(given.sample.values, given.sample.values + given.sample.size);
  const Band<T> candidates(given, sizes, all_of(sizes.users), sample);
  const std::vector<int> chosen = Selection<T>(candidates).choose();
  out.power.fill(0), out.mcs.fill(-1), *out.finite = true;
  if (chosen.empty()) return out.beams.fill({});
  const Band<T> band(given, sizes, chosen, all_of(sizes.tones)), few(given, sizes, chosen, sample);
  Planner<T>(band, few, pool).run(out);
}

}  // namespace offsetjax::band
