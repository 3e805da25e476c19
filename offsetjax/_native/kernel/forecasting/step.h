// One step of one user's forecast; mirrors forecasting/step.py.
#pragma once

#include "alignment.h"
#include "backtest.h"
#include "extension.h"
#include "taps.h"
#include "tones.h"

namespace offsetjax::forecasting {

// The periods from a tone's turn to the horizon of the last step before its next.
inline int reach(int period, int steps) { return (period + steps - 2) / period + 1; }

// Since the step that opened the last round with a sounding, and so set the gain.
template <class T>
T periods_since_gain(const State<T>& state) {
  return *state.track_missing + T(*state.track_clock) / *state.schedule_period;
}

// The place, among the tones as they were given, of the lowest frequency.
template <class T>
int lowest_tone(const State<T>& state) {
  return *state.swapped ? (state.twice.size + 1) / 2 : 0;
}

template <class T>
class Step {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, step, T);

 public:
  explicit Step(const Sizes& sizes)
      : F(sizes.tones),
        N(sizes.antennas),
        fourier_(sizes.taps),
        schedule_(sizes),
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
        due_(F),
        power_(F),
        last_power_(F) {
    for (int step = 0; step < sizes.steps; ++step) ahead_.emplace_back(N, sizes.taps);
  }

  // The sounding's tones are `stride` numbers apart. Its `noise` may be empty.
  void advance(const Complex<T>* sounding, int64_t stride, Part<T> noise, const State<T>& old,
               const State<T>& now) {
    bool is_void = schedule_.observe(old, now, sounding, stride);
    const int period = *now.schedule_period, at = reach(period, ahead_.size()) - 1;
    const bool out_of_order = alignment_.is_out_of_order(old);
    *now.swapped = *old.swapped != out_of_order, is_void |= out_of_order;
    const T peak = read_sounding(now);
    read_rows(old.last.values, last_), read_rows(old.expected.values, expected_);
    energy(last_, last_power_), taps_.read(old);
    tones_.observe(old, now, sounding_, power_, last_, measured_, is_void);
    for (int f = 0; f < F; ++f) used_[f] = measured_[f] * tones_.band[f];
    if (!(count_of(used_) > 0))
      for (int f = 0; f < F; ++f)
        if (measured_[f] > 0 && !(last_power_[f] > 0)) used_[f] = tones_.band[f] = 1;
    const bool present = count_of(used_) > 0;
    const T power = mean_over(used_, power_) / N, unit = safe_rsqrt(power),
            size = present ? peak * safe_sqrt(power) : old.alignment_gains[0];

    const auto [taken, first] =
        align(old, now, is_void ? Track{} : track_of(old), period, unit, size);
    const T gain = alignment_.gain;
    turn_sounding(unit * (size / gain), taken, first), write_rows(last_, now.last.values);
    for (int f = 0; f < F; ++f) {
      const bool measured = measured_[f] > 0 && taken, before = old.sounded[f] && !first;
      const bool due = measured || old.timeline_ages[f] + 1 >= period || first,
                 counts = due && !*now.track_missing;
      due_[f] = due;
      now.alignment_turn[f] = measured  ? alignment_.turn[f]
                              : is_void ? Complex<T>{1, 0}
                              : due     ? alignment_.coasted(old, f)
                                        : old.alignment_turn[f];
      now.sounded[f] = counts ? measured : before;
      now.twice[f] = counts ? used_[f] > 0 && measured && before : old.twice[f];
      now.timeline_ages[f] = due ? 0 : old.timeline_ages[f] + 1;
    }
    if (!taken) is_void ? alignment_.start(now, 1) : alignment_.keep(old, now);
    backtest_.observe(old, now, at, sounding_, used_, gain, taken, first);
    if (!taken) used_.fill(0);

    first ? now.profile.fill(0) : now.profile.copy(old.profile);
    if (first) erase(expected_);
    if (taken) {
      extension_.observe(now.profile, sounding_, ahead_[0]);
      extension_.extend(sounding_, used_, tones_.band, expected_, now.profile, ahead_[0]);
      std::swap(ahead_[0], expected_);
    }
    forecast(old, now, at, *now.track_clock + 1 >= period, first);
    *now.noise = noise_of(now, noise);
  }

 private:
  struct Track {
    int length, missing, clock;
    bool surprised;
    T mismatch;
  };

  static Track track_of(const State<T>& x) {
    return {*x.track_length, *x.track_missing, *x.track_clock, *x.track_surprised,
            *x.track_mismatch};
  }

  // What the schedule passes on, by rising frequency. Returns its largest part, by which it is
  // divided.
  OUT_OF_LINE T read_sounding(const State<T>& now) {
    const int lowest = lowest_tone(now);
    for (int f = 0; f < F; ++f) used_[f] = !now.schedule_ages[(f + lowest) % F];
    measured_.fill(0);
    for (int n = 0; n < N; ++n) {
      for (auto part : {&Matrix<T>::re, &Matrix<T>::im}) {
        const T* const row = (schedule_.values.*part)[n];
        std::rotate_copy(row, row + lowest, row + F, (sounding_.*part)[n]);
      }
      for (int c = 0; c < used_.width; ++c) {
        const Complex<V> z =
            sounding_.wide(n, c).where(used_.wide(c) * T(now.schedule_silence[n] < kNever) > 0);
        measured_.wide(c) = max(max(abs(z.re), abs(z.im)), measured_.wide(c)),
        sounding_.set_wide(n, c, z);
      }
    }
    const T peak = *std::max_element(measured_.begin(), measured_.end());
    for (T& size : measured_) size = size > 0;
    const V scale = repeated(peak > 0 ? 1 / peak : 1);
    assign(sounding_, [&](int n, int c) { return sounding_.wide(n, c) * scale; });
    energy(sounding_, power_);
    return peak;
  }

  // Writes the track. Returns whether the sounding is taken, and whether it is the track's first.
  std::pair<bool, bool> align(const State<T>& old, const State<T>& now, Track track, int period,
                              T unit, T size) {
    const bool present = count_of(used_) > 0, opens = track.clock + 1 >= period;
    const T freedom = taps_.freedom();
    T mismatch = 0;
    if (!track.length)
      alignment_.start(now, size);
    else if (mean_over(used_, last_power_) > 0)
      mismatch = alignment_.align(old, now, sounding_, unit, size, expected_, last_power_, used_,
                                  freedom, opens ? 0 : T(track.clock + 1) / period);
    else
      alignment_.keep(old, now);

    const T odds = mismatch / (T(1.01) - mismatch) /
                   *std::max_element(old.claims_growth.values, old.claims_growth.values + F);
    const bool outlier = odds > (kOutlierRatio + kOutlierByChance / freedom) * track.mismatch &&
                         mismatch > kLeastOutlierMismatch && present && track.length >= 3,
               first = present && (!track.length || (outlier && track.surprised)),
               taken = (present && !outlier) || first;
    *now.track_missing = taken ? 0 : std::min(track.missing + opens, kOrder + 1);
    const bool lost = *now.track_missing > kOrder || (!taken && track.length < 1 + opens);
    *now.track_length = first ? 1 : lost ? 0 : std::min(track.length + opens, kMostCount);
    const T memory = *now.track_length > 2 ? kMismatchMemory : 0;
    *now.track_mismatch = taken ? odds + memory * (track.mismatch - odds) : track.mismatch;
    *now.track_clock = opens || first ? 0 : track.clock + 1;
    *now.track_surprised = present ? !taken : track.surprised;
    return {taken, first};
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

  // From this round's band in `expected_`. The forecast for period `at` is the one to be tested.
  void forecast(const State<T>& old, const State<T>& now, int at, bool closes, bool first) {
    if (!closes) write_rows(expected_, now.expected.values);
    fourier_.inverse(expected_, ahead_[0]);
    taps_.observe(old, now, ahead_[0], *now.track_missing), taps_.fit(now, *now.track_length);
    const int64_t steps = ahead_.size(), size = int64_t{N} * F;
    for (int step = 0; step < steps; ++step) taps_.forecast(old, now, ahead_, step);

    auto make_room_in = [&](auto queue, int64_t count, int blank) {
      first ? (now.*queue).fill({T(blank)}) : make_room(old.*queue, now.*queue, count);
    };
    const auto bands = {&State<T>::claims_stated, &State<T>::claims_held, &State<T>::claims_change};
    const auto numbers = {&State<T>::claims_growth, &State<T>::claims_gain};
    for (auto queue : bands) make_room_in(queue, size, 0);
    for (auto queue : numbers) make_room_in(queue, F, 1);
    for (int step = 0; step < steps; ++step) {
      fourier_.forward(ahead_[step], expected_);
      if (closes && !step) write_rows(expected_, now.expected.values);
      write_rows(backtest_.stated(now, expected_, last_), &now.timeline_future[step * size]);
      if (step == at)
        backtest_.claim(now, taps_.growth(at + 1),
                        alignment_.expected_gain(now, at + 1 + periods_since_gain(now)));
    }
    push_estimate(old, now, first);

    for (auto queue : bands) keep_unless_due(old.*queue, now.*queue);
    for (auto queue : numbers) keep_unless_due(old.*queue, now.*queue);
    keep_unless_due(old.timeline_past, now.timeline_past),
        keep_unless_due(old.timeline_future, now.timeline_future);
    if (closes) return;
    for (auto taps : {&State<T>::taps_history, &State<T>::taps_products, &State<T>::taps_guessed})
      (now.*taps).copy(old.*taps);
  }

  // A tone with no sounding has its forecast, and its first estimate stands in for those before it.
  void push_estimate(const State<T>& old, const State<T>& now, bool first) {
    const Part<Complex<T>> past = now.timeline_past;
    const int64_t size = int64_t{N} * F;
    make_room(old.timeline_past, past, size), write_rows(backtest_.estimate, past.values);
    read_rows(old.timeline_past.values, last_), energy(last_, last_power_);
    for (int f = 0; f < F; ++f) {
      for (int64_t i = f; !(used_[f] > 0) && i < size; i += F)
        past[i] = first ? Complex<T>{} : old.timeline_future[i];
      for (int64_t i = size + f; (first || !(last_power_[f] > 0)) && i < past.size; i += F)
        past[i] = past[i - size];
    }
  }

  template <class X>
  void keep_unless_due(Part<X> old, Part<X> now) const {
    if (count_of(due_) == F) return;
    for (int64_t row = 0; row < now.size; row += F)
      for (int f = 0; f < F; ++f) now[row + f] = due_[f] > 0 ? now[row + f] : old[row + f];
  }

  T noise_of(const State<T>& now, Part<T> given) const {
    const T gain = alignment_.expected_gain(now, 0);
    if (given.size)
      return *given >= 0 && *given < infinity<T>() ? min(*given / gain / gain, kMostNoise) : -1;
    if (*now.track_length < kOrder || F < 16) return 0;
    const T tested = std::count(now.twice.values, now.twice.values + F, true);
    return taps_.noise_floor(tested / now.profile.size);
  }

  const int F, N;
  Fourier<T> fourier_;
  Schedule<T> schedule_;
  Tones<T> tones_;
  Alignment<T> alignment_;
  Extension<T> extension_;
  Taps<T> taps_;
  Backtest<T> backtest_;
  Matrix<T> sounding_, last_, expected_;
  std::vector<Matrix<T>> ahead_;  // on the taps, for each period of the horizon
  Array<T> measured_, used_, due_, power_, last_power_;
};

}  // namespace offsetjax::forecasting
