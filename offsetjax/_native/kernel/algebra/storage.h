// Zeroed memory that starts on a cache line. A job holds some hundreds of these, so they are quick
// to get, and their code is out of line, which shortens the build.
#pragma once

#include <cstdlib>
#include <new>
#include <vector>

#include "standard.h"

namespace offsetjax {

class Storage {
  static constexpr size_t kLine = 64;

 public:
  OUT_OF_LINE explicit Storage(size_t bytes)
      : bytes_(bytes), owned_(std::calloc(bytes + kLine, 1)) {
    if (!owned_) throw std::bad_alloc();
    start_ = static_cast<char*>(owned_) + -reinterpret_cast<uintptr_t>(owned_) % kLine;
  }
  OUT_OF_LINE Storage(const Storage& other) : Storage(other.bytes_) { *this = other; }
  Storage(Storage&& other) noexcept { *this = std::move(other); }
  ~Storage() { std::free(owned_); }

  // Both are of one size.
  Storage& operator=(const Storage& other) {
    std::memmove(start_, other.start_, bytes_);
    return *this;
  }

  Storage& operator=(Storage&& other) noexcept {
    std::swap(bytes_, other.bytes_), std::swap(owned_, other.owned_),
        std::swap(start_, other.start_);
    return *this;
  }

  template <class T>
  T* as() const {
    return static_cast<T*>(start_);
  }

 private:
  size_t bytes_ = 0;
  void *owned_ = nullptr, *start_ = nullptr;
};

template <class X>
using Pointer = X*;

// A number of plain values.
template <class X>
class Cells {
 public:
  explicit Cells(size_t count) : storage_(count * sizeof(X)) {}
  X& operator[](int64_t i) const { return storage_.as<X>()[i]; }

  // From cell `first` on, as entries of another type.
  template <class Entry = X>
  Entry* from(int64_t first) const {
    return reinterpret_cast<Entry*>(storage_.as<X>() + first);
  }

 private:
  Storage storage_;
};

// One for all users, or one for each.
template <class X>
using OneOrEach = std::vector<X>;

}  // namespace offsetjax
