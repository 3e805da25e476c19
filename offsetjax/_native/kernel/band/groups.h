// The map from tones to the groups that share their beams; mirrors band/groups.py.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "interface.h"

namespace offsetjax::band {

using Sizes = BandSizes<int>;

inline std::vector<int> all_of(int count) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

// A group's points are its tones that carry something, and then the next such tone of the band.
struct Groups {
  CONSTANTS_OF(_problem, band_constants, double);

  OUT_OF_LINE Groups(Part<bool> carried, int size, bool with_next)
      : size(size), points(size + with_next), counts((carried.size + size - 1) / size) {
    std::vector<int> in_order;
    for (int tone = 0; tone < carried.size; ++tone)
      if (carried[tone]) in_order.push_back(tone), ++counts[tone / size];
    const int total = in_order.size();
    in_order.push_back(0);
    int start = 0;
    for (const int count : counts) {
      const int beyond = start + count < total ? start + count : std::max(start - 1, 0);
      for (int p = 0; p < points; ++p) tones.push_back(in_order[p < count ? start + p : beyond]);
      start += count;
    }
  }

  int count() const { return counts.size(); }

  // Evenly spread among those that carry the blocks. A narrow band is its own sample.
  std::vector<int> sample() const {
    std::vector<int> carrying, chosen;
    for (int g = 0; g < count(); ++g)
      if (counts[g]) carrying.push_back(g);
    if (count() <= kSampledTones || carrying.empty())
      return all_of(std::min(count(), kSampledTones));
    for (int i = 0; i < kSampledTones; ++i)
      chosen.push_back(carrying[(2 * i + 1) * carrying.size() / (2 * kSampledTones)]);
    return chosen;
  }

  OUT_OF_LINE Groups sampled() const {
    Groups few = *this;
    few.counts.clear(), few.tones.clear();
    for (const int g : sample()) {
      few.counts.push_back(counts[g]);
      for (int p = 0; p < points; ++p) few.tones.push_back(tone(g, p));
    }
    return few;
  }

  // Spare lanes repeat the last group.
  int tone(int g, int point) const { return tones[std::min(g, count() - 1) * points + point]; }

  int anchor(int g, int index, int anchors) const {
    const int last = std::max(counts[std::min(g, count() - 1)] - 1, 0), gaps = anchors - 1;
    return tone(g, gaps ? (2 * index * last + gaps) / (2 * gaps) : 0);
  }

  int size, points;
  std::vector<int> counts, tones;
};

}  // namespace offsetjax::band
