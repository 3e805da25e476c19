// A linear predictor for each delay tap, with a tap in each lane; mirrors forecasting/taps.py.
#pragma once

#include "arithmetic.h"

namespace offsetjax::forecasting {

template <class T>
class Taps {
  using V = Vector<T>;
  using Z = Complex<V>;
  CONSTANTS_OF(forecasting, taps, T);

 public:
  explicit Taps(const Sizes& sizes)
      : sizes_(sizes),
        N(sizes.antennas),
        taps_(sizes.taps),
        filter_(kOrder, taps_),
        guessed_(kOrder, taps_),
        row_(kOrder + 1, taps_),
        products_((sizes.windows + kOrder) * (kOrder + 1), 1),
        power_(taps_),
        residual_(taps_),
        scale_(taps_),
        weights_(sizes.windows) {}

  // Until `fit`, the others use this state's filters.
  void read(const State<T>& old) {
    read_rows(old.fit_filter.values, filter_), read_rows(old.taps_guessed.values, guessed_);
    std::copy_n(old.fit_power.values, taps_, power_.begin());
    std::copy_n(old.fit_residual.values, taps_, residual_.begin());
  }

  // The history is read once, for both its products and its copy.
  OUT_OF_LINE void observe(const State<T>& old, const State<T>& now, const Matrix<T>& newest,
                           bool guessed) {
    const int width = row_.width(), taps = taps_;
    write_rows(newest, now.taps_history.values);
    erase(row_), energy(newest, scale_);
    for (int c = 0; c < width; ++c) row_.re.wide(0)[c] = scale_.wide(c);
    for (int lag = 1; lag <= kOrder; ++lag) {
      for (int n = 0; n < N; ++n) {
        const Complex<T>* from = history(old, lag - 1, n);
        if (lag < kOrder) std::memcpy(history(now, lag, n), from, taps * sizeof *from);
        for (int c = 0; c < width; ++c) {
          Z sum = row_.wide(lag, c);
          sum.add_product(newest.wide(n, c), load_split(from, c, taps).conj());
          row_.set_wide(lag, c, sum);
        }
      }
    }
    make_room(old.taps_products, now.taps_products, (kOrder + 1) * taps);
    write_rows(row_, now.taps_products.values);

    for (int c = 0; c < width; ++c) {
      Z queue[kOrder];
      for (int p = 0; p < kOrder; ++p) queue[p] = guessed_.wide(p, c);
      push_guess(queue, c);
      if (!guessed) queue[0] = Z{};
      for (int p = 0; p < kOrder; ++p) guessed_.set_wide(p, c, queue[p]);
    }
    write_rows(guessed_, now.taps_guessed.values);
  }

  OUT_OF_LINE void fit(const State<T>& now, int count) {
    const int order = std::min(count / 2, std::clamp(count * N / (N + 4), 1, kOrder)),
              windows = std::min(sizes_.windows, count - order);
    T total = 0;
    for (int age = 0; age < windows; ++age)
      total += weights_[age] = age ? weights_[age - 1] * (1 - T(2) / sizes_.windows) : 1;
    for (int age = 0; age < windows; ++age) weights_[age] /= total * N * (1 + kBackwardWeight);

    for (int c = 0; c < row_.width(); ++c) {
      for (int i = 0; i < (windows + order) * (kOrder + 1); ++i)
        products_.set(i, 0, load_split(&now.taps_products[int64_t{i} * taps_], c, taps_));
      Z sums[kOrder + 1][kOrder + 1], gram[kOrder + 1][kOrder + 1];
      gram[0][0] = Z{};
      for (int i = 0; i <= order; ++i) {
        for (int lag = 0; i + lag <= order; ++lag) {
          Z sum{};
          for (int age = 0; age < windows; ++age)
            sum = sum + products_((i + age) * (kOrder + 1) + lag, 0) * repeated(weights_[age]);
          sums[i][lag] = sum;
        }
      }
      V size{};
      for (int i = 0; i <= order; ++i) {
        for (int j = i; j <= order; ++j)
          gram[i][j] = sums[i][j - i] + sums[order - j][j - i] * all<V>(kBackwardWeight);
        size = max(gram[i][i].re, size);
      }
      const V power = power_.wide(c) = gram[0][0].re;
      residual_.wide(c) = max(power - solve(gram, order, size, c) * size, kRidge * power);
    }
    write_rows(filter_, now.fit_filter.values);
    std::copy_n(power_.begin(), taps_, now.fit_power.values);
    std::copy_n(residual_.begin(), taps_, now.fit_residual.values);
  }

  // Fills `ahead[step]` from the forecasts before it and the history, and bounds it.
  OUT_OF_LINE void forecast(const State<T>& old, const State<T>& now, std::vector<Matrix<T>>& ahead,
                            int step) {
    const int taps = taps_, guesses = std::min(step, kOrder);
    Matrix<T>& out = ahead[step];
    assign(out, [&](int n, int c) {
      Z sum{};
      for (int p = 0; p < guesses; ++p)
        sum = sum + filter_.wide(p, c) * ahead[step - 1 - p].wide(n, c);
      for (int p = guesses; p < kOrder; ++p)
        sum = sum + filter_.wide(p, c) *
                        load_split(p == step ? history(now, 0, n) : history(old, p - step - 1, n),
                                   c, taps);
      return sum;
    });
    energy(out, scale_);
    for (int c = 0; c < scale_.width; ++c) {
      V most{};
      for (int64_t p = 0; p < kOrder; ++p)
        most = max(load_split(&now.taps_products[p * (kOrder + 1) * taps], c, taps).re, most);
      most *= kMostGrowth;
      scale_.wide(c) = scale_.wide(c) > most ? safe_sqrt(ratio(most, scale_.wide(c))) : all<V>(1);
    }
    out.scale_columns(scale_);
  }

  // The error `steps` on, over what it would be had no sounding been missing.
  OUT_OF_LINE T growth(int steps) const {
    V with_gaps{}, without{};
    for (int c = 0; c < row_.width(); ++c) {
      Z gaps[kOrder], none[kOrder];
      for (int p = 0; p < kOrder; ++p) gaps[p] = guessed_.wide(p, c), none[p] = Z{};
      for (int step = 0; step < steps; ++step) push_guess(gaps, c), push_guess(none, c);
      with_gaps += gaps[0].abs2(), without += none[0].abs2();
    }
    return max(ratio(summed<T>(with_gaps), summed<T>(without)), T(1));
  }

  T freedom() const {
    const V total = repeated(count_of(residual_));
    V squares{};
    for (int c = 0; c < residual_.width; ++c) {
      const V share = ratio(residual_.wide(c), total);
      squares += share * share;
    }
    return N * max(ratio(T(1), summed<T>(squares)) * sizes_.tones / taps_, T(1));
  }

  // A sounding's noise, from the quietest quarter of the taps; 0 if those hold paths too.
  T noise_floor(T measured_share) const {
    std::vector<T> sorted(power_.begin(), power_.end());
    std::nth_element(sorted.begin(), sorted.begin() + taps_ / 4, sorted.end());
    T count = 0, power = 0, residual = 0;
    for (int t = 0; t < taps_; ++t)
      if (power_[t] <= sorted[taps_ / 4]) ++count, power += power_[t], residual += residual_[t];
    const bool empty = residual > power / 2 && power / count < count_of(power_) / taps_ / 4;
    return empty ? ratio(residual / count, measured_share) : 0;
  }

  // At each shift, of which `delays` has exp(-2j pi shift i) for i up to the order. After `read`.
  OUT_OF_LINE void doppler_powers(const Matrix<T>& delays, T noise, Array<T>& out) const {
    const int points = out.size;
    Array<V> spectrum(points), sums(points);
    for (int c = 0; c < power_.width; ++c) {
      V total{};
      for (int v = 0; v < points; ++v) {
        Z response{all<V>(-1), V{}};
        for (int p = 0; p < kOrder; ++p)
          response.add_product(repeated(delays(p + 1, v)), filter_.wide(p, c));
        const V size = response.abs2() + T(1e-6);
        total += spectrum[v] = 1 / (size * sqrt(sqrt(size)));
      }
      const V scale = power_.wide(c) / total;
      for (int v = 0; v < points; ++v) sums[v] += max(spectrum[v] * scale - noise / points, V{});
    }
    for (int v = 0; v < points; ++v) out[v] = summed<T>(sums[v]);
  }

 private:
  Complex<T>* history(const State<T>& state, int64_t age, int n) const {
    return &state.taps_history[(age * N + n) * taps_];
  }

  OUT_OF_LINE void push_guess(Z* queue, int c) const {
    Z inherited{};
    for (int p = 0; p < kOrder; ++p) inherited = inherited + filter_.wide(p, c) * queue[p];
    const V size = sqrt(inherited.abs2()) + safe_sqrt(residual_.wide(c));
    std::copy_backward(queue, queue + kOrder - 1, queue + kOrder);
    queue[0] = phasor(inherited) * min(size, safe_sqrt(2 * power_.wide(c)));
  }

  // From the upper triangle, over `size`: sets the filter, and returns the power that it explains.
  // The first row is the conjugate of the right-hand side.
  V solve(Z (*gram)[kOrder + 1], int order, V size, int c) {
    const V scale = ratio(all<V>(1), size);
    Z side[kOrder + 1];
    for (int i = 0; i <= order; ++i) {
      for (int j = i; j <= order; ++j) gram[i][j] = gram[i][j] * scale;
      gram[i][i].re += kRidge, side[i] = gram[0][i].conj();
    }
    for (int k = 1; k <= order; ++k) {
      const V pivot = 1 / max(gram[k][k].re, all<V>(kRidge / 16));
      side[k] = side[k] * pivot;
      for (int i = k + 1; i <= order; ++i) {
        const Z below = -gram[k][i].conj();
        side[i].add_product(below, side[k]);
        for (int j = i; j <= order; ++j) gram[i][j].add_product(below * pivot, gram[k][j]);
        gram[k][i] = gram[k][i] * pivot;
      }
    }
    V explained{};
    for (int k = order; k >= 1; --k) {
      for (int j = k + 1; j <= order; ++j) side[k].add_product(-gram[k][j], side[j]);
      explained += (gram[0][k] * side[k]).re;
    }
    for (int p = 0; p < kOrder; ++p)
      filter_.set_wide(p, c, p < order ? side[p + 1].conj() : Z{all<V>(p == 0), V{}});
    return explained;
  }

  const Sizes sizes_;
  const int N, taps_;
  Matrix<T> filter_, guessed_, row_;
  Matrix<V> products_;  // of one vector of taps
  Array<T> power_, residual_, scale_, weights_;
};

}  // namespace offsetjax::forecasting
