// One call of the kernel. Its fields are named in _native/interface.py, from which the build writes
// interface.h.
#pragma once

#include "interface.h"

namespace offsetjax {

// A GPU's kernel is compiled for one goal and one outage model, and leaves out the others' code.
#ifdef OFFSETJAX_GOAL
constexpr bool may_be(Goal goal) { return goal == OFFSETJAX_GOAL; }
constexpr bool kMayBeExact = OFFSETJAX_EXACT;
#else
constexpr bool may_be(Goal) { return true; }
constexpr bool kMayBeExact = true;
#endif
constexpr bool kMayBeForRate = may_be(kSumRate) || may_be(kFairRate);

template <class X>
struct Absent {
  template <class... Arguments>
  void emplace(Arguments&&...) {}
  explicit operator bool() const { return false; }
  X* operator->() const { return nullptr; }
  X& operator*() const { return *operator->(); }
};

// A part that only some jobs need. Where none can, it takes no room and its uses no code.
template <bool Possible, class X>
using PartIf = std::conditional_t<Possible, std::optional<X>, Absent<X>>;

template <class T>
struct Job : Options<T>, Arguments<T>, Results<T> {
  int64_t batch = this->h.count, users = this->h.rows;

  int64_t reals() const { return 2 * users * this->antennas; }
  bool is(Goal which) const { return may_be(which) && this->goal == which; }
  bool shaped() const { return this->factors.rank; }
  bool limited() const { return this->antenna_power.length; }
  bool on_antennas() const { return shaped() || limited(); }
  bool for_rate() const { return is(kSumRate) || is(kFairRate); }
  bool judges() const { return is(kOutage) || is(kAssuredSinr); }

  int64_t factor_of(int64_t index) const {
    return this->factor_index.values[index * this->factor_index.stride] % this->factors.distinct;
  }
};

}  // namespace offsetjax
