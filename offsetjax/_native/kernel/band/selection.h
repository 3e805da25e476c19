// Whom to serve; mirrors band/selection.py.
#pragma once

#include "beams.h"

namespace offsetjax::band {

// 1 + tr(C_k) / Nt: the noise, and the leakage of the budget sent isotropically.
template <class T>
T leakage(const Band<T>& band, int k) {
  const T spread = band.L ? squared_norm(&band.row(k, 0)->re, int64_t{2} * band.L * band.N) : 0;
  return 1 + band.mean_floor(k) + band.mean_scale(k) * spread / band.N;
}

template <class T>
class Selection {
  using V = Vector<T>;

 public:
  // `band` has all the users.
  OUT_OF_LINE explicit Selection(const Band<T>& band)
      : band_(band),
        given_(band.given),
        K(band.K),
        most_(std::min(K, band.N)),
        ridge_(K, band.F),
        weights_(K, band.F),
        disturbance_(K),
        gains_(K),
        row_(1, K) {
    Array<T> multipliers(K), price(1), power(K), along(K);
    T total = 0;
    for (int k = 0; k < K; ++k) total += given_.weights[k], disturbance_[k] = leakage(band, k);
    for (int k = 0; k < K; ++k)
      price[0] += multipliers[k] = given_.weights[k] / disturbance_[k] / max(total, T(kTiny));
    price[0] = max(price[0], T(kTiny));
    const Metric<T> metric(band, multipliers, price);
    Beams<T> beams(band, metric);
    for (int c = 0; c < band.width; ++c) {
      beams.find_gram(band, c);
      add_gram(c, beams.gram, metric.factor), add_signals(c, beams.channels, power, along);
    }
    for (int k = 0; k < K; ++k) {
      const T kept = signal_kept(k, power[k], along[k]) / given_.margin[k];
      for (int c = 0; c < band.width; ++c) weights_.wide(k)[c] *= kept;
    }
  }

  // In ascending order.
  OUT_OF_LINE std::vector<int> choose() {
    std::vector<int> candidates = find_candidates();
    size_t count = 0;
    for (T rate = -0.5; !candidates.empty() && int(chosen_.size()) < most_;) {
      auto best = candidates.end();
      T highest = band_.measured ? rate : -0.5;
      for (auto next = candidates.begin(); next != candidates.end(); ++next)
        if (const T found = sum_rate_with(*next); found > highest) highest = found, best = next;
      if (best == candidates.end()) break;
      chosen_.push_back(*best), candidates.erase(best);
      if (highest > rate) rate = highest, count = chosen_.size();
      sweep(chosen_.back());
    }
    chosen_.resize(count);
    std::sort(chosen_.begin(), chosen_.end());
    return chosen_;
  }

 private:
  void add_gram(int c, const Matrix<V>& gram, T factor) {
    Matrix<V>& unit = swept_.emplace_back(K);
    Array<V> scale(K);
    for (int k = 0; k < K; ++k) {
      const V size = max(gram.re[k][k] * (factor / disturbance_[k]), V{}) + T(most_);
      ridge_.wide(k)[c] = max(T(most_) / size, by_precision<V>(1e-5, 1e-12));
      weights_.wide(k)[c] = size * band_.shares.wide(c);
      scale[k] = std::sqrt(factor / disturbance_[k]) / sqrt(size);
      for (int j = 0; j < k; ++j) unit.set(j, k, gram(j, k) * scale[j] * scale[k]);
      unit.set(k, k, {all<V>(1), V{}});
    }
  }

  // To the means of each user's power, and of its error's variance along its channel.
  void add_signals(int c, const Matrix<V>& channels, Array<T>& power, Array<T>& along) const {
    for (int k = 0; k < K; ++k) {
      V own{}, seen{};
      for (int n = 0; n < band_.N; ++n) own += channels(n, k).abs2();
      const V per_length = safe_rsqrt(own);
      for (int first = 0; first < band_.L; first += kRowsAtOnce) {
        Complex<V> sums[kRowsAtOnce];
        const Complex<T>* rows[kRowsAtOnce];
        clear(sums);
        for (int l = 0; l < kRowsAtOnce; ++l)
          rows[l] = band_.row(k, std::min(first + l, band_.L - 1));
        for (int n = 0; n < band_.N; ++n)
          for (int l = 0; l < kRowsAtOnce; ++l)
            sums[l].add_product(repeated(rows[l][n]), channels(n, k));
        for (int l = 0; l < kRowsAtOnce && first + l < band_.L; ++l)
          seen += (sums[l] * per_length).abs2();
      }
      const V shares = band_.shares.wide(c);
      power[k] += summed<T>(shares * own);
      along[k] += summed<T>(shares * band_.scale.wide(k)[c] * (band_.floor.wide(k)[c] + seen));
    }
  }

  T signal_kept(int k, T power, T along) const {
    T variance = along / max(2 * power, T(kTiny));
    if (band_.measured) variance = given_.sharing[k] * (variance + given_.along[k] / 2);
    const T amplitude = max(1 - given_.score[k] * safe_sqrt(variance), T(0));
    return amplitude * amplitude;
  }

  template <class Values>
  T weighted(int k, Values values) const {
    V sum{};
    for (int c = 0; c < band_.width; ++c)
      sum += max(values(c) - ridge_.wide(k)[c], V{}) * weights_.wide(k)[c];
    return summed<T>(sum);
  }

  std::vector<int> find_candidates() {
    for (int k = 0; k < K; ++k)
      gains_[k] =
          weighted(k, [](int) { return all<V>(1); }) * disturbance_[k] * (given_.weights[k] > 0);
    const int strongest = std::max_element(gains_.begin(), gains_.end()) - gains_.begin();
    std::vector<int> candidates;
    for (int k = 0; k < K; ++k)
      if ((gains_[k] >= *given_.threshold || k == strongest) && given_.weights[k] > 0)
        candidates.push_back(k);
    return candidates;
  }

  // Only the upper triangle is kept.
  Complex<V> entry(int c, int i, int j) const {
    return i <= j ? swept_[c](i, j) : swept_[c](j, i).conj();
  }

  // The weighted sum of rates.
  T sum_rate_with(int newcomer) {
    auto rest = [&](int c) {
      return max(swept_[c].re[newcomer][newcomer], ridge_.wide(newcomer)[c]);
    };
    for (int k : chosen_)
      gains_[k] = weighted(k, [&](int c) {
        return 1 / max(entry(c, k, newcomer).abs2() / rest(c) - swept_[c].re[k][k], all<V>(1));
      });
    gains_[newcomer] = weighted(newcomer, rest);
    chosen_.push_back(newcomer);

    const T lowest = *given_.threshold, top = given_.threshold[given_.threshold.size - 1];
    T total = 0, others = 0, left = 1, rate = 0;
    for (int k : chosen_) total += given_.weights[k];
    auto saturated = [&](int k) { return gains_[k] * (given_.weights[k] / total) > top; };
    for (int k : chosen_) saturated(k) ? left -= top / gains_[k] : others += given_.weights[k];
    const T tail = band_.measured ? 0 : 1 / std::sqrt(max(T(chosen_.size() - 1), T(1)));
    for (int k : chosen_) {
      const T share = left * (given_.weights[k] / max(others, T(kTiny))),
              leaks = (1 - share) * (1 - 1 / disturbance_[k]) * (1 + given_.skewed_score[k] * tail),
              sinr =
                  saturated(k) ? top : min(share * gains_[k] / (leaks + 1 / disturbance_[k]), top);
      if (sinr >= lowest) rate += given_.weights[k] * std::log1p(sinr / *given_.gap);
    }
    chosen_.pop_back();
    return rate;
  }

  void sweep(int user) {
    for (int c = 0; c < band_.width; ++c) {
      Matrix<V>& matrix = swept_[c];
      const V pivot = 1 / max(matrix.re[user][user], ridge_.wide(user)[c]);
      for (int j = 0; j < K; ++j) {
        row_.set(0, j, j == user ? Complex<V>{all<V>(-1), V{}} : entry(c, user, j));
        matrix.set(std::min(j, user), std::max(j, user), Complex<V>{});
      }
      for (int i = 0; i < K; ++i) matrix.add_row(i, -row_(0, i).conj() * pivot, row_, 0, i);
    }
  }

  static constexpr int kRowsAtOnce = 4;

  const Band<T>& band_;
  const BandArguments<T>& given_;
  const int K, most_;
  std::vector<Matrix<V>> swept_;  // for each vector of tones
  RealMatrix<T> ridge_, weights_;
  Array<T> disturbance_, gains_;
  Matrix<V> row_;
  std::vector<int> chosen_;
};

}  // namespace offsetjax::band
