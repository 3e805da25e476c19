// From a band to its plan; mirrors band/plan.py. Only the chosen handsets are worked on.
#pragma once

#include "../engine/parallel.h"
#include "../power/prices.h"
#include "beams.h"
#include "blocks.h"
#include "powers.h"
#include "selection.h"

namespace offsetjax::band {

template <class T>
class Planner {
  using V = Vector<T>;
  CONSTANTS_OF(_problem, band_constants, T);

 public:
  // With a `pool`, its threads share the groups.
  Planner(const Band<T>& band, const Band<T>& few, const Layers& layers, xla::ffi::ThreadPool* pool)
      : band_(band),
        few_(few),
        layers_(layers),
        given_(band.given),
        pool_(pool),
        U(band.U),
        limited_(given_.limits.size),
        runs_(limited_ ? given_.limits.size : 1),
        powers_(given_, U, 1 + given_.limits.size),
        prices_(ones<T>(runs_)),
        tightness_(runs_),
        pricing_(runs_) {
    for (int g = 0; limited_ && g < runs_; ++g) {
      tightness_[g] = given_.limits[g] > 0 ? 1 / clip(given_.limits[g], kTiny, 1) : 0;
      prices_[g] = std::sqrt(max(tightness_[g] / runs_, T(1)));
    }
  }

  void run(const BandResults<T>& out) {
    start();
    Links<T> links = links_of(band_);
    if (limited_) {
      for (int round = 0; round < kLimitedRounds; ++round)
        point(links, last_passes()), load(links, kPowerSteps), reprice(links);
    } else {
      Links<T> sampled = links_of(few_);
      for (int round = 0; round < kRounds; ++round)
        point(sampled, kPasses), load(sampled, kPowerSteps);
    }
    point(links, last_passes(), out.beams.values);
    for (int round = 0; round < kLastLoadings; ++round) load(links, 1);
    for (T& power : powers_.power) power *= 1 - by_precision<T>(1e-4, 1e-10);
    choose_mcs(links, out);
  }

 private:
  int last_passes() const { return band_.R > 1 ? 3 : 2; }

  Links<T> links_of(const Band<T>& band) const {
    return Links<T>(band, band.measured ? few_ : band, layers_, runs_);
  }

  // The first always is, since a short message can be padded.
  bool is_allowed(int u, int mcs) const {
    return !mcs ||
           given_.efficiency[mcs] * layers_.ranks[u] <= band_.of(given_.most_rate, u) * T(1 + 1e-6);
  }

  void start() {
    T weights = 0, multipliers = 0;
    for (int u = 0; u < U; ++u) {
      powers_.weights[u] = band_.of(given_.weights, u) * layers_.ranks[u];
      weights += powers_.power[u] = powers_.weights[u];
      multipliers += powers_.multipliers[u] = powers_.power[u] / leakage(few_, u);
      for (int mcs = 0; mcs < given_.threshold.size; ++mcs)
        if (is_allowed(u, mcs)) powers_.top[u] = given_.threshold[mcs];
    }
    for (T& power : powers_.power) power /= max(weights, T(kTiny));
    for (T& multiplier : powers_.multipliers) multiplier /= max(multipliers, T(kTiny));
  }

  // Calls `make_worker()(c)` for each vector of a band's groups.
  template <class MakeWorker>
  void for_each_vector(const Band<T>& band, MakeWorker make_worker) const {
    auto over_range = [&] {
      return [worker = make_worker()](int begin, int end) mutable {
        for (int c = begin; c < end; ++c) worker(c);
      };
    };
    const int64_t bytes = sizeof(Complex<V>) * band.K * band.N;
    if (!pool_ || band.width < 3)
      over_range()(0, band.width);
    else if (in_parallel(*pool_, band.width, 1, bytes, over_range).failure())
      throw std::bad_alloc();
  }

  // Makes the beams and their links, and writes them if there is a place `to`.
  OUT_OF_LINE void point(Links<T>& links, int passes, Complex<T>* to = nullptr) {
    const Metric<T> metric(few_, powers_.multipliers, prices_);
    const Band<T>& band = links.band;
    while (int(beams_.size()) < band.width) beams_.emplace_back(band.N, layers_.count);
    for_each_vector(band, [&] {
      return [&, maker = Beams<T>(band, layers_)](int c) mutable {
        maker.point(band, c, metric, powers_.power, powers_.multipliers, passes, beams_[c]);
        if (to) write_beams(c, to);
      };
    });
    if (band.measured) follow_errors(links);
    for_each_vector(band, [&] {
      return [&, work = typename Links<T>::Work(band, layers_.count)](int c) mutable {
        links.set(c, beams_[c], powers_.power, work);
      };
    });
    links.finish();
  }

  // A forecast's error has one shape on all tones, so a sample of them shows what it leaks.
  OUT_OF_LINE void follow_errors(Links<T>& links) const {
    const std::vector<int> sample = links.band.groups.sample();
    typename Errors<T>::Work work(few_, layers_.count);
    Matrix<V> gathered(band_.N, layers_.count);
    for (int c = 0; c < few_.width; ++c) {
      for (int i = 0; i < kWidth<T> && c * kWidth<T> + i < few_.F; ++i) {
        const int group = sample[c * kWidth<T> + i], lane = group % kWidth<T>;
        const Matrix<V>& from = beams_[group / kWidth<T>];
        for (int n = 0; n < band_.N; ++n)
          for (int s = 0; s < layers_.count; ++s)
            gathered.re[n][s][i] = from.re[n][s][lane], gathered.im[n][s][i] = from.im[n][s][lane];
      }
      links.errors.set(c, gathered, work);
    }
    links.average_errors();
  }

  void write_beams(int c, Complex<T>* to) const {
    const int columns = band_.sizes.users, first = c * kWidth<T>;
    std::vector<int> layer_of(columns, -1);
    for (int u = 0; u < U; ++u)
      std::iota(&layer_of[band_.handsets[u] * band_.R],
                &layer_of[band_.handsets[u] * band_.R] + layers_.ranks[u], layers_.first[u]);
    int n = 0, column = -1;
    auto next = [&] {
      if (++column == columns) column = 0, ++n;
      return layer_of[column] < 0 ? Complex<V>{} : beams_[c](n, layer_of[column]);
    };
    const int64_t size = int64_t{columns} * band_.N;
    from_lanes<V>(next, size, std::min(kWidth<T>, band_.F - first), &to[first * size].re);
  }

  // The model is the tones' mean, with gains that make it exact at the present powers.
  OUT_OF_LINE void load(const Links<T>& links, int steps) {
    CodedBlock<T> block(links, &links.band == &band_);
    const Array<T>& power = powers_.power;
    powers_.coupling = links.coupling;
    for (int u = 0; u < U; ++u) {
      T price = 0, fill = 0;
      for (int g = 0; g < runs_; ++g) {
        fill += links.loads[g][u], price += links.loads[g][u] * prices_[g];
        if (limited_) powers_.usage[1 + g][u] = links.loads[g][u] * tightness_[g];
      }
      powers_.usage[0][u] = fill, powers_.prices[u] = max(price, kLeastGain);
      if (!(power[u] > 0)) continue;
      const T assured = block.assured(block.prepare(u, power));
      powers_.gains[u] = max(assured * (1 + powers_.coupling.row_times(u, power)) / power[u],
                             kLeastGain * *given_.threshold);
    }
    powers_.load(steps);
  }

  // Every lane holds the same numbers.
  void reprice(const Links<T>& links) {
    T total = 0;
    for (int g = 0; g < runs_; ++g) {
      pricing_.sent[g] = repeated(links.loads.row_times(g, powers_.power));
      pricing_.tightness[g] = repeated(tightness_[g]), pricing_.prices[g] = repeated(prices_[g]);
      total += pricing_.sent[g][0];
    }
    pricing_.step();
    for (int g = 0; g < runs_; ++g) prices_[g] = total > 0 ? pricing_.prices[g][0] : 1;
  }

  void choose_mcs(const Links<T>& links, const BandResults<T>& out) {
    CodedBlock<T> block(links, true);
    for (int u = 0; u < U; ++u) {
      block.prepare(u, powers_.power);
      const T most = block.most();
      *out.finite &= std::isfinite(most);
      int best = -1;
      for (int mcs = given_.threshold.size - 1; powers_.power[u] > 0 && mcs >= 0; --mcs) {
        const bool slower = best >= 0 && given_.efficiency[mcs] < given_.efficiency[best];
        if (slower || !(given_.threshold[mcs] <= most) || !is_allowed(u, mcs)) continue;
        if (block.assured(mcs) >= given_.threshold[mcs]) best = mcs;
      }
      const int handset = band_.handsets[u];
      out.mcs[handset] = best, out.power[handset] = best < 0 ? 0 : powers_.power[u];
      out.fill[handset] = powers_.usage[0][u];
    }
  }

  const Band<T>&band_, &few_;
  const Layers& layers_;
  const BandArguments<T>& given_;
  xla::ffi::ThreadPool* const pool_;
  const int U;
  const bool limited_;
  const int runs_;  // of antennas, each with a price
  Powers<T> powers_;
  std::vector<Matrix<V>> beams_;  // for each vector of groups
  Array<T> prices_, tightness_;
  Prices<V> pricing_;
};

template <class T>
void plan(const BandArguments<T>& given, const Sizes& sizes, const BandResults<T>& out,
          xla::ffi::ThreadPool* pool) {
  const std::vector<int> everybody = all_of(given.weights.size);
  const Band<T> candidates(given, sizes, everybody, Groups(given.carried, 1, false).sampled());
  out.power.fill(0), out.fill.fill(0), out.ranks.fill(0), out.mcs.fill(-1), *out.finite = true;
  Selection<T>(candidates).choose(out.ranks);
  std::vector<int> chosen, ranks;
  for (const int u : everybody)
    if (out.ranks[u]) chosen.push_back(u), ranks.push_back(out.ranks[u]);
  if (chosen.empty()) return out.beams.fill({});
  const Groups groups(given.carried, sizes.tone_group, given.spans.size);
  const Band<T> band(given, sizes, chosen, groups), few(given, sizes, chosen, groups.sampled());
  const Layers layers(ranks);
  Planner<T>(band, few, layers, pool).run(out);
}

}  // namespace offsetjax::band
