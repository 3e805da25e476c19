// What each layer hears of each handset's beams, behind its combiner; mirrors band/links.py. Each
// matrix has a column for each group.
#pragma once

#include "errors.h"
#include "receivers.h"

namespace offsetjax::band {

template <class T>
class Links {
  using V = Vector<T>;
  CONSTANTS_OF(_problem, band_constants, T);
  static constexpr T kSmall = 1e-12;

 public:
  // What one thread works in.
  struct Work {
    Work(const Band<T>& band, int layers)
        : channels(band.N, band.K),
          received(band.K, layers),
          leaks(band.R, band.U),
          roots(band.R),
          receiver(band.R),
          errors(band, layers) {}
    Matrix<V> channels, received;
    RealMatrix<V> leaks;
    Array<V> roots;
    Receiver<T> receiver;
    typename Errors<T>::Work errors;
  };

  // The error is followed on the groups of `sample`, which are a forecast's sample or all.
  OUT_OF_LINE Links(const Band<T>& band, const Band<T>& sample, const Layers& layers, int runs)
      : band(band),
        layers(layers),
        errors(sample, layers),
        S(layers.count),
        U(band.U),
        R(band.R),
        own(band.P * S, band.F),
        energy(own),
        gains(band.P * S * U, band.F),
        leaks(gains),
        scale(band.P * S * R, band.F),
        share(S, band.F),
        spare(band.P * U, band.F),
        coupling(U),
        loads(runs, U),
        mean_leaks_(band.K, U),
        couplings_(band.width * U, U),
        loads_(band.width * runs, U) {}

  // For a forecast, after its errors are set and before the rest.
  void average_errors() {
    for (int k = 0; k < band.K; ++k)
      for (int u = 0; u < U; ++u)
        mean_leaks_[k][u] =
            errors.mean([&](int c) { return errors.leak(k, u, errors.band.floor(k, 0, c), c); });
  }

  OUT_OF_LINE void set(int c, const Matrix<V>& beams, const Array<T>& power, Work& work) {
    if (!band.measured) errors.set(c, beams, work.errors);
    set_loads(c, beams);
    for (int p = 0; p < band.P; ++p) {
      band.read_channels(c, p, work.channels);
      multiply_tall(work.received, work.channels, beams);
      for (int u = 0; u < U; ++u) {
        for (int r = 0, k = u * R; r < R; ++r, ++k)
          for (int v = 0; v < U; ++v)
            work.leaks[r][v] = band.measured ? repeated(mean_leaks_[k][v])
                                             : errors.leak(k, v, band.floor(k, p, c), c);
        R == 1 ? set_antenna(u, p, c, work) : set_handset(u, p, c, power, work);
      }
    }
    for (int u = 0; u < U; ++u) {
      for (int v = 0; v < U; ++v) {
        V sum{};
        for (int p = 0; u != v && p < band.groups.size; ++p)
          for (int s = p * S + layers.first[u]; s < p * S + layers.end(u); ++s)
            sum += (gains.wide(s * U + v)[c] + leaks.wide(s * U + v)[c]) * band.shares.wide(p)[c];
        couplings_[c * U + u][v] = summed<T>(sum) / layers.ranks[u];
      }
    }
  }

  // After every vector of groups was set.
  void finish() { sum_over_vectors(couplings_, coupling), sum_over_vectors(loads_, loads); }

  const Band<T>& band;
  const Layers& layers;
  Errors<T> errors;
  const int S, U, R;
  // A row for each point, layer and then handset or antenna.
  RealMatrix<T> own, energy, gains, leaks, scale, share;
  // For each point and handset: its directions of reception, beyond its layers.
  RealMatrix<T> spare;
  // The means: of one handset's power at another, and on a run of antennas.
  RealMatrix<T> coupling, loads;

 private:
  static void sum_over_vectors(const RealMatrix<T>& parts, RealMatrix<T>& sums) {
    for (int i = 0; i < parts.rows; ++i)
      for (int j = 0; j < parts.columns; ++j)
        sums[i % sums.rows][j] = parts[i][j] + (i < sums.rows ? 0 : sums[i % sums.rows][j]);
  }

  void set_loads(int c, const Matrix<V>& beams) {
    for (int s = 0; s < S; ++s) share.wide(s)[c] = V{};
    for (int run = 0, size = band.N / loads.rows; run < loads.rows; ++run) {
      for (int u = 0; u < U; ++u) {
        V load{};
        for (int s = layers.first[u]; s < layers.end(u); ++s) {
          V part{};
          for (int n = run * size; n < (run + 1) * size; ++n) part += beams(n, s).abs2();
          load += part, share.wide(s)[c] += part;
        }
        loads_[c * loads.rows + run][u] = summed<T>(load * band.group_shares.wide(c));
      }
    }
    for (int s = 0; R == 1 && s < S; ++s) share.wide(s)[c] = all<V>(1);
  }

  void set_antenna(int u, int p, int c, const Work& work) {
    const int at = p * S + u;
    V square{};
    for (int n = 0; n < band.N; ++n) square += work.channels(n, u).abs2();
    energy.wide(at)[c] = square, own.wide(at)[c] = work.received(u, u).abs2();
    scale.wide(at)[c] = band.scale(u, p, c);
    for (int v = 0; v < U; ++v) {
      gains.wide(at * U + v)[c] = v == u ? V{} : work.received(u, v).abs2();
      leaks.wide(at * U + v)[c] = band.scale(u, p, c) * work.leaks[0][v];
    }
  }

  OUT_OF_LINE void set_handset(int u, int p, int c, const Array<T>& power, Work& work) {
    Receiver<T>& receiver = work.receiver;
    receiver.find_gram(work.channels, u), set_leakage(u, p, c, power, work);
    receiver.find_best(work.received, layers, power, u);
    Matrix<V>& combiners = receiver.combiners;
    make_unit_columns(combiners);
    spare.wide(p * U + u)[c] = max(directions(receiver.gram) - T(layers.ranks[u]), V{});
    for (int l = 0, s = layers.first[u]; l < layers.ranks[u]; ++l, ++s) {
      const int at = p * S + s;
      V together{}, apart{}, gathered{};
      for (int r = 0; r < R; ++r) {
        apart += combiners(r, l).abs2() * receiver.leakage.re[r][r];
        for (int t = 0; t < R; ++t)
          together += combiners(r, l).dot(receiver.leakage(r, t) * combiners(t, l));
      }
      for (int v = 0; v < U; ++v) gains.wide(at * U + v)[c] = leaks.wide(at * U + v)[c] = V{};
      for (int r = 0; r < R; ++r) {
        const V passed = combiners(r, l).abs2() * (together + kSmall) / (apart + kSmall),
                size = passed * band.scale(u * R + r, p, c);
        gathered += passed * receiver.gram.re[r][r], scale.wide(at * R + r)[c] = size;
        for (int v = 0; v < U; ++v) leaks.wide(at * U + v)[c] += size * work.leaks[r][v];
      }
      energy.wide(at)[c] = gathered;
      for (int j = 0; j < S; ++j) {
        Complex<V> sum{};
        for (int r = 0; r < R; ++r)
          sum.add_product(combiners(r, l).conj(), work.received(u * R + r, j));
        if (j == s)
          own.wide(at)[c] = sum.abs2();
        else
          gains.wide(at * U + layers.owner[j])[c] += sum.abs2();
      }
    }
  }

  // How many a handset receives from: 1 if its antennas hear the same, and at most R.
  V directions(const Matrix<V>& gram) const {
    V trace{}, square{};
    for (int r = 0; r < R; ++r) trace += gram.re[r][r];
    const V root = safe_rsqrt(trace);
    for (int r = 0; r < R; ++r)
      for (int t = 0; t <= r; ++t) square += (gram(t, r) * root * root).abs2() * T(t < r ? 2 : 1);
    return safe_rsqrt(square) * safe_rsqrt(square);
  }

  void set_leakage(int u, int p, int c, const Array<T>& power, Work& work) const {
    Receiver<T>& receiver = work.receiver;
    for (int r = 0; r < R; ++r) {
      V leaked{};
      for (int v = 0; v < U; ++v) leaked += work.leaks[r][v] * (v == u ? 0 : power[v]);
      leaked *= band.scale(u * R + r, p, c);
      receiver.leakage.set(r, r, {leaked, V{}});
      work.roots[r] = safe_sqrt(leaked) * safe_rsqrt(receiver.gram.re[r][r]);
      for (int t = 0; band.measured && t < r; ++t)
        receiver.leakage.set(
            t, r, receiver.gram(t, r) * work.roots[t] * (kErrorCorrelation * work.roots[r]));
    }
    receiver.leakage.mirror();
  }

  RealMatrix<T> mean_leaks_, couplings_, loads_;
};

}  // namespace offsetjax::band
