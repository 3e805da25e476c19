// The standard library. A GPU's compiler has NVIDIA's port of it.
#pragma once

// It shortens the build, and a GPU's code. NVRTC ignores the spelling in square brackets.
#define OUT_OF_LINE __attribute__((noinline))

#ifdef __CUDACC_RTC__

#if __has_include(<cuda/std/algorithm>)
#include <cuda/std/algorithm>
#else
#include <cuda/std/__algorithm_>  // its name in CUDA 12 and 13.0
#endif
#include <cuda/std/cmath>
#include <cuda/std/cstdint>
#include <cuda/std/limits>
#include <cuda/std/optional>
#include <cuda/std/type_traits>
#include <cuda/std/utility>

namespace offsetjax {
namespace std {
using namespace cuda::std;
using ::cosh, ::erfc, ::memcpy, ::sinh, ::sqrt;  // older ports lack some
}  // namespace std
using std::int32_t, std::int64_t, std::uint64_t;
}  // namespace offsetjax

#else

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <optional>
#include <type_traits>
#include <utility>

#endif
