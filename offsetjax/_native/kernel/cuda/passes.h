// XLA makes a GPU's passes over the antennas. These take their products and hand back the
// coefficients, in the place of the classes of engine/passes.h.
#pragma once

#include "../engine/job.h"

namespace offsetjax {

template <class T>
void read_square(const Matrices<T>& from, int64_t index, bool upper, Matrix<T>& to) {
  const Complex<T>* entries = reinterpret_cast<const Complex<T>*>(from.at(index));
  const int K = to.rows();
  for (int i = 0; i < K; ++i) {
    for (int j = upper ? i : 0; j < K; ++j) to.set(i, j, entries[i * K + j]);
    if (upper) to.im[i][i] = 0;
  }
}

template <class T>
struct GramPass {
  explicit GramPass(const Job<T>& job) : job(job) {}

  void read(int64_t index, int, bool, Matrix<T>& gram) const {
    read_square(job.gram, index, true, gram);
  }

  const Job<T>& job;
};

template <class T>
struct BeamPass {
  explicit BeamPass(const Job<T>& job) : job(job) {}

  template <class Coefficient>
  void write(int64_t index, int, Coefficient coefficient) const {
    const int K = job.users;
    Complex<T>* const out = reinterpret_cast<Complex<T>*>(job.coefficients.values) + index * K * K;
    for (int k = 0; k < K; ++k) {
      const bool served = job.served[index * K + k];
      for (int j = 0; j < K; ++j) out[k * K + j] = coefficient(k, j).where(served);
    }
  }

  const Job<T>& job;
};

template <class T>
struct GainPass {
  explicit GainPass(const Job<T>& job) : job(job) {}

  T read(int64_t index, int, Matrix<T>& gains, Matrix<T>& overlaps, Array<T>& strength) const {
    read_square(job.gains, index, false, gains), read_square(job.gram, index, true, overlaps);
    job.strength.gather(strength, index, 1);
    return job.largest_entry.template column<T>(0, index, 1);
  }

  const Job<T>& job;
};

}  // namespace offsetjax
