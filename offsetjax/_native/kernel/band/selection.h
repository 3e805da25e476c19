// Whom to serve, and with how many layers; mirrors band/selection.py.
#pragma once

#include "metric.h"
#include "powers.h"
#include "receivers.h"

namespace offsetjax::band {

// 1 + tr(C_u) / Nt: the noise, and the leakage of the budget sent isotropically.
template <class T>
T leakage(const Band<T>& band, int u) {
  T sum = 0;
  for (int k = u * band.R; k < (u + 1) * band.R; ++k) {
    const T spread = band.L ? squared_norm(&band.row(k, 0)->re, int64_t{2} * band.L * band.N) : 0;
    sum += band.mean_floor(k) + band.mean_scale(k) * spread / band.N;
  }
  return 1 + sum / band.R;
}

// Each handset has `depth_` candidate layers, which follow one another.
template <class T>
class Selection {
  using V = Vector<T>;
  CONSTANTS_OF(_problem, band_constants, T);

 public:
  // `band` has all the handsets, on single tones.
  OUT_OF_LINE explicit Selection(const Band<T>& band)
      : band_(band),
        given_(band.given),
        depth_(std::min(band.R, kMostRank)),
        K(band.U * depth_),
        most_(band.sizes.most_layers),
        ridge_(K, band.F),
        weights_(K, band.F),
        disturbance_(band.U),
        gains_(K),
        tops_(band.U, depth_ + 1),
        row_(1, K),
        ranks_(band.U) {
    const int U = band.U;
    Array<T> multipliers(U), price(1), power(U), along(U);
    T total = 0;
    for (int u = 0; u < U; ++u) total += given_.weights[u], disturbance_[u] = leakage(band, u);
    for (int u = 0; u < U; ++u)
      price[0] += multipliers[u] = given_.weights[u] / disturbance_[u] / max(total, T(kTiny));
    price[0] = max(price[0], T(kTiny));
    const Metric<T> metric(band, multipliers, price);
    Matrix<V> channels(band.N, band.K), combined(depth_ > 1 ? band.N : 0, K), weighted(band.N, K),
        spare(Metric<T>::spare_rows(band), K);
    const Matrix<V>& layers = depth_ > 1 ? combined : channels;
    Receiver<T> receiver(band.R);
    for (int c = 0; c < band.width; ++c) {
      band.read_channels(c, 0, channels);
      for (int u = 0; depth_ > 1 && u < U; ++u) {
        receiver.find_gram(channels, u), receiver.find_strongest(depth_);
        for (int l = 0; l < depth_; ++l) receiver.combine(channels, u, l, combined, u * depth_ + l);
      }
      metric.apply(layers, weighted, spare);
      multiply_tall<kUpper>(swept_.emplace_back(K), layers, weighted);
      scale_gram(c, metric.factor), add_signals(c, channels, power, along);
    }
    for (int u = 0; u < U; ++u) {
      const T kept = signal_kept(u, power[u], along[u]) / given_.margin[u];
      for (int rank = 1; rank <= depth_; ++rank) {
        for (int c = 0; c < band.width; ++c) weights_.wide(u * depth_ + rank - 1)[c] *= kept;
        const T enough = *given_.gap * std::expm1(min(most_rate(u) / rank, T(40)));
        tops_[u][rank] = clip(Powers<T>::kHeadroom * enough, *given_.threshold,
                              given_.threshold[given_.threshold.size - 1]);
      }
    }
  }

  // Counts each handset's layers into `ranks`.
  OUT_OF_LINE void choose(Part<int32_t> ranks) {
    std::vector<int> candidates = find_candidates();
    size_t count = 0;
    for (T rate = -0.5; !candidates.empty() && int(chosen_.size()) < most_;) {
      auto best = candidates.end();
      T highest = band_.measured ? rate : -0.5;
      for (auto next = candidates.begin(); next != candidates.end(); ++next) {
        if (*next % depth_ != ranks_[*next / depth_]) continue;
        if (const T found = sum_rate_with(*next); found > highest) highest = found, best = next;
      }
      if (best == candidates.end()) break;
      chosen_.push_back(*best), ++ranks_[*best / depth_], candidates.erase(best);
      if (highest > rate) rate = highest, count = chosen_.size();
      sweep(chosen_.back());
    }
    for (size_t i = 0; i < count; ++i) ++ranks[chosen_[i] / depth_];
  }

 private:
  T most_rate(int u) const { return given_.most_rate[u] * T(0.6931471805599453); }

  void scale_gram(int c, T factor) {
    Matrix<V>& gram = swept_[c];
    Array<V> scale(K);
    for (int k = 0; k < K; ++k) {
      const T relative = factor / disturbance_[k / depth_];
      const V size = max(gram.re[k][k] * relative, V{}) + T(most_);
      ridge_.wide(k)[c] = max(T(most_) / size, by_precision<V>(1e-5, 1e-12));
      weights_.wide(k)[c] = size * band_.group_shares.wide(c);
      scale[k] = std::sqrt(relative) / sqrt(size);
      for (int j = 0; j < k; ++j) gram.set(j, k, gram(j, k) * scale[j] * scale[k]);
      gram.set(k, k, {all<V>(1), V{}});
    }
  }

  // To the means of each handset's power, and of its error's variance along its channel.
  void add_signals(int c, const Matrix<V>& channels, Array<T>& power, Array<T>& along) const {
    for (int k = 0; k < band_.K; ++k) {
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
      const V shares = band_.group_shares.wide(c);
      power[k / band_.R] += summed<T>(shares * own);
      along[k / band_.R] +=
          summed<T>(shares * band_.scale(k, 0, c) * (band_.floor(k, 0, c) + seen));
    }
  }

  T signal_kept(int u, T power, T along) const {
    T variance = along / max(2 * power, T(kTiny));
    if (band_.measured) variance = given_.sharing[u] * (variance + given_.along[u] / 2);
    const T amplitude = max(1 - given_.score[u] * safe_sqrt(variance), T(0));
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
    int strongest = 0;
    for (int k = 0; k < K; ++k) {
      gains_[k] = weighted(k, [](int) { return all<V>(1); }) * disturbance_[k / depth_] *
                  (given_.weights[k / depth_] > 0);
      if (k % depth_ == 0 && gains_[k] > gains_[strongest]) strongest = k;
    }
    std::vector<int> candidates;
    for (int k = 0; k < K; ++k)
      if ((gains_[k] >= *given_.threshold || k == strongest) && given_.weights[k / depth_] > 0)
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
    chosen_.push_back(newcomer), ++ranks_[newcomer / depth_];
    const T rate = sum_rate();
    chosen_.pop_back(), --ranks_[newcomer / depth_];
    return rate;
  }

  // From the chosen layers' `gains_`.
  T sum_rate() {
    T total = 0, others = 0, left = 1, rate = 0;
    auto weight = [&](int k) { return given_.weights[k / depth_]; };
    auto top = [&](int k) { return tops_[k / depth_][ranks_[k / depth_]]; };
    auto saturated = [&](int k) { return gains_[k] * (weight(k) / total) > top(k); };
    for (int k : chosen_) {
      total += weight(k);
      for (int l = 1; l < ranks_[k / depth_]; ++l) gains_[k] *= kRankLoss;
    }
    for (int k : chosen_) saturated(k) ? left -= top(k) / gains_[k] : others += weight(k);
    const T tail = 1 / std::sqrt(max(T(chosen_.size() - 1), T(1)));
    for (int first : chosen_) {
      if (first % depth_) continue;
      const int u = first / depth_, rank = ranks_[u];
      const T share = left * (weight(first) / max(others, T(kTiny))), noise = 1 / disturbance_[u];
      T own = 0, inverses = 0;
      for (int k = first; k < first + rank; ++k) own += saturated(k) ? top(k) / gains_[k] : share;
      const T harmless = 1 - kOwnLeakage * (rank - 1) / rank,
              leaks = (1 - harmless * own) * (1 - noise) *
                      (band_.measured ? kForecastLeakage : 1 + given_.skewed_score[u] * tail);
      for (int k = first; k < first + rank; ++k) {
        const T sinr = saturated(k) ? top(k) : min(share * gains_[k] / (leaks + noise), top(k));
        inverses += 1 / max(sinr, T(kTiny));
      }
      if (const T sinr = rank / inverses; sinr >= T(1 - 1e-5) * *given_.threshold)
        rate += weight(first) * min(rank * std::log1p(sinr / *given_.gap), most_rate(u));
    }
    return rate;
  }

  void sweep(int layer) {
    for (int c = 0; c < band_.width; ++c) {
      Matrix<V>& matrix = swept_[c];
      const V pivot = 1 / max(matrix.re[layer][layer], ridge_.wide(layer)[c]);
      for (int j = 0; j < K; ++j) {
        row_.set(0, j, j == layer ? Complex<V>{all<V>(-1), V{}} : entry(c, layer, j));
        matrix.set(std::min(j, layer), std::max(j, layer), Complex<V>{});
      }
      for (int i = 0; i < K; ++i) matrix.add_row(i, -row_(0, i).conj() * pivot, row_, 0, i);
    }
  }

  static constexpr int kRowsAtOnce = 4;

  const Band<T>& band_;
  const BandArguments<T>& given_;
  const int depth_, K, most_;
  std::vector<Matrix<V>> swept_;  // for each vector of tones
  RealMatrix<T> ridge_, weights_;
  Array<T> disturbance_, gains_;
  RealMatrix<T> tops_;  // by handset and rank
  Matrix<V> row_;
  std::vector<int> ranks_, chosen_;
};

}  // namespace offsetjax::band
