// What each step brings that is new, and the user's period; mirrors forecasting/schedule.py.
#pragma once

#include <numeric>

#include "arithmetic.h"

namespace offsetjax::forecasting {

inline int older(int steps) { return std::min(steps + 1, kNever); }

inline int period_of(Part<int32_t> gaps) {
  int divisor = 0, period = kMostPeriod;
  for (int i = 0; i < gaps.size; ++i) divisor = std::gcd(divisor, gaps[i]);
  while (std::max(divisor, 1) % period) --period;
  return period;
}

template <class T>
int live_antennas(const State<T>& state) {
  const int32_t* silence = state.schedule_silence.values;
  return std::count_if(silence, silence + state.schedule_silence.size,
                       [](int x) { return x < kNever; });
}

template <class T>
class Schedule {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, schedule, T);

 public:
  explicit Schedule(const Sizes& sizes)
      : values(sizes.antennas, sizes.tones),
        F(sizes.tones),
        N(sizes.antennas),
        given_(N, F),
        fresh_(N, F),
        nonzero_(F),
        differs_(F),
        complete_(F),
        antenna_differs_(N) {}

  // Returns whether earlier soundings are void. The sounding's tones are `stride` numbers apart.
  OUT_OF_LINE bool observe(const State<T>& old, const State<T>& now, const Complex<T>* sounding,
                           int64_t stride) {
    read(sounding, stride), read_rows(old.schedule_values.values, values);
    const bool changing = *now.schedule_changing = find_changes() || *old.schedule_changing;
    bool is_void = take_new(old, now, changing) && !*old.schedule_changing;
    write_rows(values, now.schedule_values.values);
    int turn = kNever;
    for (int n = 0; n < N; ++n)
      if (!now.schedule_silence[n]) turn = std::min(turn, older(old.schedule_silence[n]));
    for (int n = 0; n < N; ++n) {
      int32_t& silence = now.schedule_silence[n];
      if (silence > 2 * turn) silence = kNever;
      is_void |= (silence < kNever) != (old.schedule_silence[n] < kNever);
    }
    pass_on(old, now);
    *now.schedule_period = period_of(now.schedule_gaps);
    return is_void || *now.schedule_period != *old.schedule_period;
  }

  Matrix<T> values;  // the latest of each entry

 private:
  // Leaves 1 in `fresh_` for the entries that are finite.
  void read(const Complex<T>* from, int64_t stride) {
    for (int c = 0; c < nonzero_.width; ++c) {
      const int first = c * kWidth<T>;
      V inside{}, nonzero{};
      for (int i = 0; i < std::min(F - first, kWidth<T>); ++i) inside[i] = 1;
      auto tone = [&](int i) { return &from[std::min(first + i, F - 1) * stride].re; };
      to_lanes<V>(tone, N, [&](int n, Complex<V> z) {
        const V finite = z.re * 0 + z.im * 0 == 0 ? inside : V{};
        nonzero = ((z.re != 0) | (z.im != 0)) ? max(finite, nonzero) : nonzero;
        given_.set_wide(n, c, z), fresh_.wide(n)[c] = finite;
      });
      nonzero_.wide(c) = nonzero;
    }
  }

  // Returns whether any entry that had a value has clearly another.
  bool find_changes() {
    Mask<V> changed{};
    differs_.fill(0);
    for (int n = 0; n < N; ++n) {
      V some{};
      for (int c = 0; c < differs_.width; ++c) {
        const Complex<V> z = given_.wide(n, c), before = values.wide(n, c);
        const V given = fresh_.wide(n)[c] *= nonzero_.wide(c),
                differs = ((z.re != before.re) | (z.im != before.im)) ? given : V{};
        const V size = abs(before.re) + abs(before.im),
                moved = abs(z.re - before.re) + abs(z.im - before.im);
        changed |= (differs > 0) & (size > 0) & (moved > kLeastChange * size);
        some += differs, differs_.wide(c) += differs;
      }
      antenna_differs_[n] = any(some > 0);
    }
    return any(changed);
  }

  // Leaves 1 in `fresh_` for the new entries alone. Returns whether there were repeats.
  bool take_new(const State<T>& old, const State<T>& now, bool changing) {
    Mask<V> repeats{};
    complete_.fill(0);
    for (int n = 0; n < N; ++n) {
      Mask<V> has_news{};
      for (int c = 0; c < differs_.width; ++c) {
        const Mask<V> given = fresh_.wide(n)[c] > 0,
                      is_new = given & (differs_.wide(c) * antenna_differs_[n] + T(!changing) > 0);
        repeats |= given & !is_new, has_news |= is_new;
        complete_.wide(c) += fresh_.wide(n)[c] = ones_where<V>(is_new);
        values.set_wide(n, c, given_.wide(n, c).where(is_new, values.wide(n, c)));
      }
      now.schedule_silence[n] = any(has_news) ? 0 : older(old.schedule_silence[n]);
    }
    return any(repeats);
  }

  // The tones whose live antennas have all arrived.
  void pass_on(const State<T>& old, const State<T>& now) {
    const int tones = F;
    T* __restrict const complete = complete_.begin();
    auto flags = [&](Part<bool> of, int n) { return reinterpret_cast<char*>(&of[int64_t{n} * F]); };
    for (int n = 0; n < N; ++n) {
      const T* __restrict const fresh = fresh_[n];
      const char* __restrict const before = flags(old.schedule_waiting, n);
      char* __restrict const waiting = flags(now.schedule_waiting, n);
      for (int f = 0; f < tones; ++f) waiting[f] = before[f] | (fresh[f] > 0);
      if (now.schedule_silence[n] < kNever)
        for (int f = 0; f < tones; ++f) complete[f] *= waiting[f];
    }
    for (int n = 0; n < N; ++n) {
      char* __restrict const waiting = flags(now.schedule_waiting, n);
      for (int f = 0; f < tones; ++f) waiting[f] &= complete[f] == 0;
      const int silence = now.schedule_silence[n];
      now.schedule_lags[n] = silence < kNever ? std::min(silence, kMostPeriod) : 0;
    }
    if (!(count_of(complete_) > 0)) now.schedule_lags.copy(old.schedule_lags);

    int gap = kNever;
    for (int f = 0; f < F; ++f) {
      const int age = older(old.schedule_ages[f]);
      now.schedule_ages[f] = complete[f] > 0 ? 0 : age;
      if (complete[f] > 0) gap = std::min(gap, age);
    }
    const int period = *old.schedule_period;
    now.schedule_gaps.copy(old.schedule_gaps);
    if (gap < kNever && (*old.track_clock + 1 >= period || gap % period))
      make_room(old.schedule_gaps, now.schedule_gaps), *now.schedule_gaps = gap;
  }

  const int F, N;
  Matrix<T> given_;
  RealMatrix<T> fresh_;
  Array<T> nonzero_, differs_, complete_, antenna_differs_;
};

}  // namespace offsetjax::forecasting
