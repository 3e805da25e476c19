// A block is one warp. A CPU's compiler gets stand-ins for the few words of CUDA that are used.
#pragma once

namespace offsetjax {

constexpr int kWarp = 32;

#ifndef __CUDACC_RTC__

#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
#define __shared__ static thread_local

struct ThreadIndex {
  unsigned x;
};
inline thread_local ThreadIndex threadIdx, blockIdx, gridDim;

struct Trap {};
[[noreturn]] inline void __trap() { throw Trap{}; }

#endif

}  // namespace offsetjax
