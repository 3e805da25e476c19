// Values between evenly spaced samples; mirrors forecasting/between.py.
#pragma once

#include "../algebra/elementary.h"
#include "../algebra/linalg.h"
#include "arithmetic.h"

namespace offsetjax::forecasting {

CONSTANTS_OF(forecasting, between, double);

template <class T>
struct Weights {
  Complex<T> of[kPast + 1];  // each sample, newest first
  T missed;
};

template <class T>
class Between {
  using V = Vector<T>;
  CONSTANTS_OF(forecasting, between, T);

 public:
  // For that many samples.
  explicit Between(int count)
      : shares(kPoints),
        count_(count),
        shifts_(kPoints),
        near_cut_(2 * kPoints),
        off_centre_(2 * kPoints),
        waves_(count + 1, kPoints),
        gram_(count),
        system_(count),
        sides_(count, 1) {
    for (int i = 0; i < 2 * kPoints; ++i) {
      const T apart = wrapped(T(0.5) - T(i) / kPoints);
      near_cut_[i] = wrong_side(apart, kGapWidth), off_centre_[i] = wrong_side(apart, kNarrowWidth);
    }
  }

  static T shift(int point) { return (point + T(0.5)) / kPoints - T(0.5); }

  // After `shares` was filled with powers.
  OUT_OF_LINE void unwrap(T zero, bool is_known, T floor) {
    const T total = count_of(shares);
    for (T& share : shares) share = ratio(share, total);
    const auto [spilt, own_centre] = best_centre(off_centre_);
    const bool narrow = spilt < kNarrowShare;
    const T centre = zero + wrapped((narrow     ? own_centre
                                     : is_known ? zero
                                                : best_centre(near_cut_).second) -
                                    zero);
    aliased_ = 0;
    for (int v = 0; v < kPoints; ++v) {
      const T offset = wrapped(shift(v) - centre), from_cut = T(0.5) - abs(offset);
      shifts_[v] = centre + offset;
      aliased_ += shares[v] * (is_known || narrow ? kKnownBeyond * wrong_side(from_cut, kKnownWidth)
                                                  : kGapBeyond * wrong_side(from_cut, kGapWidth));
    }
    floor_ = max(floor, kLeastFloor) / kPoints;
    for (int m = 0; m < count_; ++m) set_waves(m, -m);
    for (int m = 0; m < count_; ++m)
      for (int j = 0; j < count_; ++j) gram_.set(m, j, product(m, j));
  }

  bool is_on_a_sample(T position) const {
    return position <= 0 && position > -count_ && position == std::floor(position);
  }

  // On a sample it needs no spectrum.
  OUT_OF_LINE Weights<T> weights(T position) {
    Weights<T> found{};
    if (is_on_a_sample(position)) return found.of[int(-position)].re = 1, found;
    set_waves(count_, position);
    for (int m = 0; m < count_; ++m) sides_.set(m, 0, product(m, count_));
    system_ = gram_, solve_definite(system_, sides_);
    for (int m = 0; m < count_; ++m) found.of[m] = sides_(m, 0);
    V missed{};
    for (int c = 0; c < shares.width; ++c) {
      Complex<V> left = -waves_.wide(count_, c);
      for (int m = 0; m < count_; ++m) left.add_product(repeated(found.of[m]), waves_.wide(m, c));
      missed += left.abs2() * shares.wide(c);
    }
    return found.missed = summed<T>(missed) + aliasing(position), found;
  }

  T change(T distance) {
    Complex<V> kept{};
    set_waves(count_, distance);
    for (int c = 0; c < shares.width; ++c) kept = kept + waves_.wide(count_, c) * shares.wide(c);
    return 2 * max(count_of(shares) - std::hypot(summed<T>(kept.re), summed<T>(kept.im)), T(0)) +
           aliasing(min(distance, T(0.5)));
  }

  Array<T> shares;

 private:
  static T wrapped(T turns) { return turns - std::floor(turns + T(0.5)); }

  static T wrong_side(T distance, T width) {
    return abs(distance) < width ? (1 + std::cos(T(kPi) * distance / width)) / 4 : 0;
  }

  T aliasing(T position) const { return 2 * (1 - std::cos(T(2 * kPi) * position)) * aliased_; }

  // The least share on the wrong side, and its centre. `wrong` goes by the points from the centre.
  std::pair<T, T> best_centre(const Array<T>& wrong) const {
    std::pair<T, T> best{infinity<T>(), 0};
    for (int centre = 0; centre < kPoints; ++centre) {
      V sum{};
      for (int c = 0; c < shares.width; ++c)
        sum += load(wrong.begin() + kPoints - centre + c * kWidth<T>) * shares.wide(c);
      best = std::min(best, {summed<T>(sum), shift(centre)});
    }
    return best;
  }

  void set_waves(int row, T position) {
    for (int c = 0; c < shares.width; ++c)
      waves_.set_wide(row, c, turn(shifts_.wide(c) * (T(2 * kPi) * position)));
  }

  Complex<T> product(int left, int right) const {
    Complex<V> sum{};
    for (int c = 0; c < shares.width; ++c)
      sum.add_product(waves_.wide(left, c).conj() * (shares.wide(c) + floor_),
                      waves_.wide(right, c));
    return {summed<T>(sum.re), summed<T>(sum.im)};
  }

  const int count_;
  T aliased_ = 0, floor_ = 0;
  Array<T> shifts_, near_cut_, off_centre_;
  Matrix<T> waves_, gram_, system_, sides_;
};

}  // namespace offsetjax::forecasting
