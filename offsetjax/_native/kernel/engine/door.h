// What all entry points for XLA share.
#pragma once

#include "interface.h"
#include "parallel.h"

namespace offsetjax {

namespace ffi = xla::ffi;
using Numbers = ffi::Span<const int32_t>;

inline auto on_pool() { return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>(); }

// For a handler whose fields are named in _native/interface.py.
inline auto with_named_fields() {
  return on_pool().RemainingArgs().RemainingRets().Attr<Numbers>("options");
}

// Calls `run(T{})` with the real type of a complex array.
template <class Run>
ffi::Error in_precision_of(const Buffer& array, Run run) {
  return array.element_type() == ffi::C64 ? run(float{}) : run(double{});
}

}  // namespace offsetjax
