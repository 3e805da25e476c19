// A CPU's passes over the antennas, before and after the K x K work of a group of realizations.
#pragma once

#include "../algebra/expansion.h"
#include "job.h"

namespace offsetjax {

// The upper triangle of H H^H.
template <class V>
class GramPass {
  using T = Real<V>;

 public:
  explicit GramPass(const Job<T>& job)
      : job_(job), products_(job.on_antennas() ? 0 : job.users, job.antennas, true) {}

  // `more` says whether this thread goes on behind these.
  void read(int64_t first, int count, bool more, Matrix<V>& gram) {
    for (int i = 0; i < count; ++i) {
      const T* h = job_.h.at(first + i);
      products_.add_lane(i, h, h, i + 1 < count || more ? h + job_.reals() : nullptr);
    }
    products_.finish(count, gram);
  }

 private:
  const Job<T>& job_;
  InnerProducts<V> products_;
};

// w = H^H X, over the users whom the job's results say are served.
template <class V>
class BeamPass {
  using T = Real<V>;

 public:
  explicit BeamPass(const Job<T>& job)
      : job_(job),
        K(job.users),
        row_length_(whole_vectors<V>(2 * K)),
        expand_(job.on_antennas() ? 0 : K, job.antennas),
        rows_(K, row_length_) {}

  // The rows of X are turned so that a vector holds one lane's.
  template <class Coefficient>
  void write(int64_t first, int count, Coefficient coefficient) {
    for (int k = 0; k < K; ++k) {
      V* const row = rows_[k];
      for (int j = 0; j < K; ++j) {
        const Complex<V> entry = coefficient(k, j);
        row[2 * j] = entry.re, row[2 * j + 1] = entry.im;
      }
      std::fill(row + 2 * K, row + row_length_, V{});
      for (int at = 0; at < row_length_; at += kLanes<V>) transpose(row + at);
    }
    for (int i = 0; i < count; ++i) {
      auto write_row = [&](int k, T* row) {
        for (int at = 0; at < row_length_; at += kLanes<V>)
          std::memcpy(row + at, rows_[k] + at + i, sizeof(V));
      };
      const int64_t index = first + i;
      expand_(job_.h.at(index), job_.served + index * K, write_row, job_.w + index * job_.reals());
    }
  }

 private:
  const Job<T>& job_;
  const int K, row_length_;
  Expansion<T> expand_;
  RealMatrix<V> rows_;
};

// For beams to judge, over their largest entry: H w, the upper triangle of w^H w, and the squared
// norms of H's rows.
template <class V>
class GainPass {
  using T = Real<V>;

 public:
  explicit GainPass(const Job<T>& job)
      : directions(job.shaped() ? job.antennas : 0, job.users),
        job_(job),
        K(job.users),
        N(job.antennas),
        gains_(K, N, false),
        overlaps_(K, N, true),
        rows_(job.reals()) {}

  // Returns that entry; NaN if one is not finite.
  V read(int64_t first, int count, Matrix<V>& gains, Matrix<V>& overlaps, Array<V>& strength) {
    V size = all<V>(1);
    for (int i = 0; i < count; ++i) size[i] = read_lane(i, first + i, strength);
    gains_.finish(count, gains), overlaps_.finish(count, overlaps);
    return size;
  }

  Matrix<V> directions;  // the beams themselves, if the error has a shape

 private:
  T read_lane(int lane, int64_t index, Array<V>& strength) {
    const T *h = job_.h.at(index), *w = job_.beams.at(index);
    const T size = largest_entry(w, job_.reals()), scale = size > 0 ? 1 / size : 0;
    for (int j = 0; j < K; ++j) {
      T* const row = &rows_[2 * j * N];
      for (int64_t n = 0; n < N; ++n)
        row[2 * n] = w[2 * (n * K + j)] * scale, row[2 * n + 1] = w[2 * (n * K + j) + 1] * -scale;
      for (int n = 0; n < directions.rows(); ++n)
        directions.re[n][j][lane] = row[2 * n], directions.im[n][j][lane] = -row[2 * n + 1];
      strength[j][lane] = squared_norm(h + 2 * j * N, 2 * N);
    }
    gains_.add_lane(lane, h, rows_.data(), index + 1 < job_.batch ? h + job_.reals() : nullptr);
    overlaps_.add_lane(lane, rows_.data(), rows_.data(),
                       index + 1 < job_.batch ? job_.beams.at(index + 1) : nullptr);
    return size;
  }

  const Job<T>& job_;
  const int K;
  const int64_t N;
  InnerProducts<V> gains_, overlaps_;
  std::vector<T> rows_;  // w^H
};

}  // namespace offsetjax
