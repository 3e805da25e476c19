// What a unit of power costs on each group of antennas; mirrors `next_prices` in
// power/antenna_limits.py.
#pragma once

#include "../algebra/elementary.h"

namespace offsetjax {

template <class V>
class Prices {
  using T = Real<V>;

 public:
  explicit Prices(int groups)
      : prices(groups), sent(groups), tightness(groups), groups_(groups), wanted_(groups) {}

  // Returns the largest relative change.
  OUT_OF_LINE V step() {
    V fullest{}, change{};
    for (int g = 0; g < groups_; ++g) fullest = max(sent[g] * tightness[g], fullest);
    for (int g = 0; g < groups_; ++g)
      wanted_[g] = prices[g] * safe_sqrt(sent[g] * tightness[g] / fullest);
    make_typically_one();
    const V floor = max(total_price(), all<V>(0.01));
    for (V& price : wanted_) price = max(price, floor);
    make_typically_one();
    for (int g = 0; g < groups_; ++g) change = max(abs(wanted_[g] / prices[g] - 1), change);
    prices = wanted_;
    return change;
  }

  Array<V> prices, sent, tightness;

 private:
  void make_typically_one() {
    V logs{}, total{};
    for (int g = 0; g < groups_; ++g)
      logs += wanted_[g] > 0 ? sent[g] * log(wanted_[g]) : V{}, total += sent[g];
    const V scale = exp(-logs * safe_inverse(total));
    for (V& price : wanted_) price *= scale;
  }

  V total_price() const {
    V floor{}, all_room{};
    for (int g = 0; g < groups_; ++g)
      floor = max(2 * wanted_[g], floor), all_room += safe_inverse(tightness[g]);
    const Mask<V> binds = all_room > T(1 + 1e-4);
    for (int step = 0; step < 6 && any(binds); ++step) {
      V left = all<V>(1), square{};
      for (int g = 0; g < groups_; ++g) {
        const V room = safe_inverse(tightness[g]);
        left -= wanted_[g] < floor ? V{} : room;
        square += wanted_[g] < floor ? room * wanted_[g] * wanted_[g] : V{};
      }
      floor = safe_sqrt(left > 0 ? square / left : square);
    }
    return binds ? floor : V{};
  }

  const int groups_;
  Array<V> wanted_;
};

}  // namespace offsetjax
