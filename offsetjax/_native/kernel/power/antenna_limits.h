// Limits on groups of antennas, and their prices; mirrors power/antenna_limits.py.
#pragma once

#include "../scene.h"
#include "prices.h"

namespace offsetjax {

template <class V>
class AntennaLimits {
 public:
  AntennaLimits(const Scene<V>& scene, int groups)
      : limits(groups),
        usage(groups, scene.users),
        prices(scene.antennas),
        scene_(scene),
        groups_(groups),
        size_(scene.antennas / groups),
        parts_(groups, scene.users),
        pricing_(groups) {}

  // In the unit of `limits`.
  void set_budget(V budget) {
    for (int g = 0; g < groups_; ++g)
      pricing_.tightness[g] = limits[g] > 0 ? budget / min(limits[g], budget) : V{};
  }

  void set_beams(const Matrix<V>& directions) {
    for (int g = 0; g < groups_; ++g) {
      for (int j = 0; j < scene_.users; ++j) {
        V part{};
        for (int n = g * size_; n < (g + 1) * size_; ++n) part += directions(n, j).abs2();
        parts_[g][j] = scene_.on(j) ? part : V{};
        usage[g][j] = parts_[g][j] * pricing_.tightness[g];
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
  OUT_OF_LINE V reprice(const Array<V>& power) {
    for (int g = 0; g < groups_; ++g)
      pricing_.sent[g] = parts_.row_times(g, power), pricing_.prices[g] = prices[g * size_];
    const V change = pricing_.step();
    for (int n = 0; n < prices.size; ++n) prices[n] = pricing_.prices[n / size_];
    return change;
  }

  Array<V> limits;
  RealMatrix<V> usage;
  Array<V> prices;  // of each antenna

 private:
  const Scene<V>& scene_;
  const int groups_, size_;
  RealMatrix<V> parts_;
  Prices<V> pricing_;
};

}  // namespace offsetjax
