// One sounding into one user's forecast; mirrors `advance` in forecasting/step.py.
#pragma once

#include "alignment.h"
#include "backtest.h"
#include "extension.h"
#include "taps.h"
#include "tones.h"

namespace offsetjax::forecasting {

template <class T>
class Step {
  using V = Vector<T>;
  static constexpr T kOutlierRatio = 8, kLeastOutlierMismatch = 0.1, kMismatchMemory = 0.8,
                     kOutlierByChance = 128, kMostShortfall = 0.3;

 public:
  explicit Step(const Sizes& sizes)
      : F(sizes.tones),
        N(sizes.antennas),
        fourier_(sizes.taps),
        tones_(sizes),
        alignment_(sizes, fourier_),
        extension_(sizes, fourier_),
        taps_(sizes),
        backtest_(sizes),
        sounding_(N, sizes.taps + 1),
        last_(N, F),
        expected_(N, sizes.taps),
        measured_(F),
        used_(F),
        power_(F) {
    for (int step = 0; step < sizes.steps; ++step) ahead_.emplace_back(N, sizes.taps);
  }

  // The sounding's tones are `stride` numbers apart.
  void advance(const Complex<T>* sounding, int64_t stride, const State<T>& old,
               const State<T>& now) {
    const T peak = read_sounding(sounding, stride);
    read_rows(old.last.values, last_), read_rows(old.expected.values, expected_);
    taps_.read(old);
    tones_.observe(old, now, sounding_, power_, last_, measured_);
    for (int f = 0; f < F; ++f) used_[f] = measured_[f] * tones_.band[f];
    const bool present = count_of(used_) > 0;
    const T power = mean_over(used_, power_) / N, unit = safe_rsqrt(power),
            size = present ? peak * safe_sqrt(power) : old.alignment_gains[0],
            freedom = taps_.freedom();
    const T mismatch = alignment_.align(old, now, sounding_, unit, size, expected_, used_, freedom,
                                        *old.track_length == 0);
    const T odds = mismatch / (T(1.01) - mismatch) / taps_.growth(1);
    const bool taken = follow(old, now, present, mismatch, odds, freedom),
               first = *now.track_length == 1;
    turn_sounding(unit * *now.alignment_amplitude, taken, first);
    write_rows(last_, now.last.values);
    for (int f = 0; f < F; ++f) {
      now.sounded[f] = taken ? measured_[f] > 0 : old.sounded[f];
      now.twice[f] = taken ? used_[f] > 0 && (old.sounded[f] || first) : old.twice[f];
    }

    const T shortfall = 1 - now.alignment_gains[0] / alignment_.expected_gain(old.alignment_gains);
    backtest_.observe(old, now, sounding_, used_, clip(shortfall, 0, kMostShortfall), taken, first);
    if (!taken) alignment_.coast(old, now);

    first ? now.profile.fill(0) : now.profile.copy(old.profile);
    if (first) erase(expected_);
    Matrix<T>& newest = ahead_[0];
    if (taken) {
      extension_.observe(now.profile, sounding_, newest);
      extension_.extend(sounding_, used_, tones_.band, expected_, now.profile, newest);
    }
    fourier_.inverse(taken ? newest : expected_, newest);
    taps_.observe(old, now, newest, taken), taps_.fit(now, *now.track_length);

    const int steps = ahead_.size();
    for (int step = 0; step < steps; ++step) taps_.forecast(old, now, ahead_, step);
    fourier_.forward(ahead_[0], expected_), write_rows(expected_, now.expected.values);
    if (steps > 1) fourier_.forward(ahead_.back(), expected_);
    backtest_.claim(old, now, expected_, last_, taps_.growth(steps));
  }

 private:
  // Returns its largest part, by which it is divided.
  OUT_OF_LINE T read_sounding(const Complex<T>* from, int64_t stride) {
    V peaks{};
    for (int c = 0; c < measured_.width; ++c) {
      const int first = c * kWidth<T>;
      V size{}, poison{};
      for (int i = F - first; i < kWidth<T>; ++i) poison[i] = 1;
      auto tone = [&](int i) { return &from[std::min(first + i, F - 1) * stride].re; };
      to_lanes<V>(tone, N, [&](int n, Complex<V> z) {
        size = max(max(abs(z.re), abs(z.im)), size), poison += z.re * 0 + z.im * 0;
        sounding_.set_wide(n, c, z);
      });
      measured_.wide(c) = ones_where<V>((poison == 0) & (size > 0));
      peaks = max(measured_.wide(c) > 0 ? size : V{}, peaks);
    }
    T peak = 0;
    for (int i = 0; i < kWidth<T>; ++i) peak = max(peaks[i], peak);
    const V scale = repeated(peak > 0 ? 1 / peak : 1);
    for (int n = 0; n < N; ++n)
      for (int c = 0; c < measured_.width; ++c)
        sounding_.set_wide(n, c, (sounding_.wide(n, c) * scale).where(measured_.wide(c) > 0));
    energy(sounding_, power_);
    return peak;
  }

  // Aligns it, keeps it as the last one, and then clears the tones that are not used.
  void turn_sounding(T amplitude, bool taken, bool first) {
    if (first) erase(last_);
    for (int c = 0; c < measured_.width; ++c) {
      const Complex<V> by = alignment_.turn.wide(0, c) * repeated(amplitude);
      const Mask<V> kept = measured_.wide(c) * T(taken) > 0, used = used_.wide(c) > 0;
      for (int n = 0; n < N; ++n) {
        const Complex<V> z = sounding_.wide(n, c) * by;
        last_.set_wide(n, c, z.where(kept, last_.wide(n, c)));
        sounding_.set_wide(n, c, z.where(used));
      }
    }
  }

  // Writes the track, and returns whether the sounding is taken.
  static bool follow(const State<T>& old, const State<T>& now, bool present, T mismatch, T odds,
                     T freedom) {
    const int length = *old.track_length;
    const T running = *old.track_mismatch;
    const bool outlier = odds > (kOutlierRatio + kOutlierByChance / freedom) * running &&
                         mismatch > kLeastOutlierMismatch && present && length >= 3,
               restart = present && (length == 0 || (outlier && *old.track_surprised)),
               taken = (present && !outlier) || restart;
    *now.track_missing = taken ? 0 : std::min(*old.track_missing + 1, kOrder + 1);
    const bool lost = *now.track_missing > kOrder || (!taken && length < 2);
    *now.track_length = restart ? 1 : lost ? 0 : std::min(length + 1, kMostCount);
    const T memory = *now.track_length > 2 ? kMismatchMemory : 0;
    *now.track_mismatch = taken ? odds + memory * (running - odds) : running;
    *now.track_surprised = present ? !taken : *old.track_surprised;
    return taken;
  }

  const int F, N;
  Fourier<T> fourier_;
  Tones<T> tones_;
  Alignment<T> alignment_;
  Extension<T> extension_;
  Taps<T> taps_;
  Backtest<T> backtest_;
  Matrix<T> sounding_, last_, expected_;
  std::vector<Matrix<T>> ahead_;  // on the taps, for each period of the horizon
  Array<T> measured_, used_, power_;
};

}  // namespace offsetjax::forecasting
