// Limits on groups of antennas, and their prices; mirrors power/antenna_limits.py.
#pragma once

#include "../algebra/elementary.h"
#include "../scene.h"

namespace offsetjax {

template <class V>
class AntennaLimits {
  using T = Real<V>;

 public:
  AntennaLimits(const Scene<V>& scene, int groups)
      : limits(groups),
        usage(groups, scene.users),
        prices(scene.antennas),
        scene_(scene),
        groups_(groups),
        size_(scene.antennas / groups),
        parts_(groups, scene.users),
        tightness_(groups),
        sent_(groups),
        wanted_(groups) {}

  // In the unit of `limits`.
  void set_budget(V budget) {
    for (int g = 0; g < groups_; ++g)
      tightness_[g] = limits[g] > 0 ? budget / min(limits[g], budget) : V{};
  }

  void set_beams(const Matrix<V>& directions) {
    for (int g = 0; g < groups_; ++g) {
      for (int j = 0; j < scene_.users; ++j) {
        V part{};
        for (int n = g * size_; n < (g + 1) * size_; ++n) part += directions(n, j).abs2();
        parts_[g][j] = scene_.on(j) ? part : V{};
        usage[g][j] = parts_[g][j] * tightness_[g];
      }
    }
  }

  // If the directions send at most `factor` times what they seem to.
  Mask<V> are_kept(const Matrix<V>& directions, const Array<V>& power, V factor) {
    set_beams(directions);
    Mask<V> kept = V{} == 0;
    for (int g = 0; g < groups_; ++g) {
      V sent{};
      for (int j = 0; j < scene_.users; ++j) sent += scene_.on(j) ? parts_[g][j] * power[j] : V{};
      kept = kept & (sent * factor <= limits[g]);
    }
    return kept;
  }

  // Returns the largest relative change.
  [[gnu::noinline]] V reprice(const Array<V>& power) {
    V fullest{}, change{};
    for (int g = 0; g < groups_; ++g)
      fullest = max((sent_[g] = parts_.row_times(g, power)) * tightness_[g], fullest);
    for (int g = 0; g < groups_; ++g)
      wanted_[g] = prices[g * size_] * safe_sqrt(sent_[g] * tightness_[g] / fullest);
    make_typically_one();
    const V floor = max(total_price(), all<V>(0.01));
    for (V& price : wanted_) price = max(price, floor);
    make_typically_one();
    for (int g = 0; g < groups_; ++g) {
      change = max(abs(wanted_[g] / prices[g * size_] - 1), change);
      for (int n = g * size_; n < (g + 1) * size_; ++n) prices[n] = wanted_[g];
    }
    return change;
  }

  Array<V> limits;
  RealMatrix<V> usage;
  Array<V> prices;  // of each antenna

 private:
  void make_typically_one() {
    V logs{}, total{};
    for (int g = 0; g < groups_; ++g)
      logs += wanted_[g] > 0 ? sent_[g] * log(wanted_[g]) : V{}, total += sent_[g];
    const V scale = exp(-logs * safe_inverse(total));
    for (V& price : wanted_) price *= scale;
  }

  V total_price() const {
    V floor{}, all_room{};
    for (int g = 0; g < groups_; ++g)
      floor = max(2 * wanted_[g], floor), all_room += safe_inverse(tightness_[g]);
    const Mask<V> binds = all_room > T(1 + 1e-4);
    for (int step = 0; step < 6 && any(binds); ++step) {
      V left = all<V>(1), square{};
      for (int g = 0; g < groups_; ++g) {
        const V room = safe_inverse(tightness_[g]);
        left -= wanted_[g] < floor ? V{} : room;
        square += wanted_[g] < floor ? room * wanted_[g] * wanted_[g] : V{};
      }
      floor = safe_sqrt(left > 0 ? square / left : square);
    }
    return binds ? floor : V{};
  }

  const Scene<V>& scene_;
  const int groups_, size_;
  RealMatrix<V> parts_;
  Array<V> tightness_, sent_, wanted_;
};

}  // namespace offsetjax
