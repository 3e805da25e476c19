// What all entry points for XLA share.
#pragma once

#include "job.h"
#include "xla/ffi/api/ffi.h"

namespace offsetjax {

namespace ffi = xla::ffi;
using Buffer = ffi::AnyBuffer;
using Numbers = ffi::Span<const int32_t>;

// One of the `count` equal parts of a buffer.
struct Slice {
  Buffer buffer;
  int64_t index, count;
};

inline auto on_pool() { return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>(); }

// For a handler whose fields are named in _native/interface.py.
template <class Binding>
auto with_named_fields(Binding context) {
  return std::move(context).RemainingArgs().RemainingRets().template Attr<Numbers>("options");
}

// Calls `run(T{})` with the real type of a complex array.
template <class Run>
ffi::Error in_precision_of(const Buffer& array, Run run) {
  return array.element_type() == ffi::C64 ? run(float{}) : run(double{});
}

// Calls `run(job)` with the job that these describe.
template <class Run>
ffi::Error for_job(ffi::RemainingArgs arguments, ffi::RemainingRets results, Numbers options,
                   Run run) {
  auto option = [&](int i) { return options[i]; };
  auto argument = [&](int i) { return *arguments.get<Buffer>(i); };
  auto result = [&](int i) { return **results.get<Buffer>(i); };
  return in_precision_of(argument(kChannelArgument), [&](auto real) {
    using T = decltype(real);
    return run(
        Job<T>{Options<T>::read(option), Arguments<T>::read(argument), Results<T>::read(result)});
  });
}

}  // namespace offsetjax
