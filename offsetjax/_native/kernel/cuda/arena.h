// What algebra/storage.h is to a CPU, for a thread: zeroed pieces of its warp's arena. The lanes
// take turns within each piece, so that a warp's loads and stores fall side by side.
#pragma once

#include "../algebra/standard.h"
#include "warp.h"

namespace offsetjax {

// How far a lane has come in the arena. With no `start`, it only counts the bytes.
struct Arena {
  char* start;
  int64_t used, size;
};

// Constructors take their memory from this, so none of them needs to be told.
inline Arena& own_arena() {
  __shared__ Arena arenas[kWarp];
  return arenas[threadIdx.x];
}

template <class X>
struct Pointer {
  X& operator[](int i) const {
#if defined(__CUDACC_RTC__)
    __builtin_assume(__isGlobal(at));  // so that a store cannot have changed the stack
#elif defined(__SANITIZE_ADDRESS__)    // which sees only the ends of the whole arena
    if (at + i * kWarp < first || at + i * kWarp >= end) __trap();
#endif
    return at[i * kWarp];
  }
  X& operator*() const { return (*this)[0]; }
  Pointer& operator+=(int count) { return at += count * kWarp, *this; }
  Pointer operator+(int count) const { return Pointer(*this) += count; }
  Pointer& operator++() { return *this += 1; }
  bool operator!=(Pointer other) const { return at != other.at; }

  X* at;
#ifdef __SANITIZE_ADDRESS__
  X *first = at, *end = at;
#endif
};

template <class X>
class Cells {
 public:
  OUT_OF_LINE explicit Cells(int count) : count_(count) {
    Arena& arena = own_arena();
    const int64_t offset = arena.used;
    arena.used += int64_t{count} * sizeof(X) * kWarp;
    if (!arena.start) return;
    if (arena.used > arena.size) __trap();
    first_ = {reinterpret_cast<X*>(arena.start + offset) + threadIdx.x};
#ifdef __SANITIZE_ADDRESS__
    first_.end += count * kWarp;
#endif
    for (int i = 0; i < count; ++i) first_[i] = X{};
  }
  Cells(const Cells& other) : Cells(other.count_) {
    if (first_.at) *this = other;
  }
  Cells(Cells&&) = default;

  // Both are of one size.
  OUT_OF_LINE Cells& operator=(const Cells& other) {
    const Pointer<X> to = first_, from = other.first_;
    for (int i = 0; i < count_; ++i) to[i] = from[i];
    return *this;
  }

  X& operator[](int i) const { return first_[i]; }

  template <class Entry = X>
  Pointer<Entry> from(int first) const {
    return first_ + first;
  }

 private:
  Pointer<X> first_{};
  int count_;
};

// A thread's error is white, so one serves all its users.
template <class X>
class OneOrEach {
 public:
  OneOrEach(size_t, X&& one) : one_(std::move(one)) {}
  size_t size() const { return 1; }
  X& operator[](size_t) { return one_; }
  const X& operator[](size_t) const { return one_; }
  X* begin() { return &one_; }
  X* end() { return &one_ + 1; }

 private:
  X one_;
};

}  // namespace offsetjax
