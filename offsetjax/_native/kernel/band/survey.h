// The size of each user's channel on each tone; mirrors band/survey.py.
#pragma once

#include "../algebra/antennas.h"
#include "interface.h"

namespace offsetjax::band {

template <class T>
void survey(const SurveyArguments<T>& given, const SurveyResults<T>& out) {
  const int64_t N = given.on.size;
  const bool all_on = std::find(given.on.values, given.on.values + N, false) == given.on.values + N;
  std::vector<Complex<T>> mended;
  for (int64_t at = 0; at < out.energy.size; ++at) {
    const Complex<T>* row = &given.h[at * N];
    T largest = largest_entry(&row->re, 2 * N);
    bool faulty = false, reached = largest > 0;
    if (!all_on || std::isnan(largest)) {
      mended.assign(row, row + N), row = mended.data(), reached = false;
      for (int64_t n = 0; n < N; ++n) {
        Complex<T>& z = mended[n];
        if (!(std::isfinite(z.re) && std::isfinite(z.im))) z = {}, faulty |= given.on[n];
        reached |= given.on[n] && (z.re != 0 || z.im != 0);
      }
      largest = largest_entry(&row->re, 2 * N);
    }
    // In two steps, since the inverse of the largest numbers would be flushed to zero.
    const T half = safe_rsqrt(largest);
    out.energy[at] = summed<T>(folded(
        &row->re, 2 * N, [&](auto sum, auto x) { return x = x * half * half, sum + x * x; }));
    out.largest[at] = faulty ? infinity<T>() : largest, out.reached[at] = reached;
  }
}

}  // namespace offsetjax::band
