// One call of the kernel. Its fields are named in _native/interface.py, from which the build writes
// interface.h.
#pragma once

#include "interface.h"

namespace offsetjax {

template <class T>
struct Job : Options<T>, Arguments<T>, Results<T> {
  int64_t batch = this->h.count, users = this->h.rows, antennas = this->h.columns;

  int64_t reals() const { return 2 * users * antennas; }
  bool shaped() const { return this->factors.rank; }
  bool limited() const { return this->antenna_power.length; }
  bool on_antennas() const { return shaped() || limited(); }
  bool for_rate() const { return this->goal == kSumRate || this->goal == kFairRate; }
  bool judges() const { return this->goal == kOutage || this->goal == kAssuredSinr; }

  int64_t factor_of(int64_t index) const {
    return this->factor_index.values[index * this->factor_index.stride] % this->factors.distinct;
  }
};

}  // namespace offsetjax
