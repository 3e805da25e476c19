// The GPU's kernel, for one OFFSETJAX_REAL, OFFSETJAX_GOAL and OFFSETJAX_EXACT. A thread takes a
// realization at a time, and needs nothing of any other.
#pragma once

#include "../engine/designs/pipeline.h"
#include "../engine/judges/outage_and_sinr.h"
#include "passes.h"

namespace offsetjax {

using Number = OFFSETJAX_REAL;
using Worker =
    std::conditional_t<may_be(kOutage) || may_be(kAssuredSinr), Judge<Number>, Precoder<Number>>;

static_assert(sizeof(Job<Number>) == OFFSETJAX_JOB_BYTES, "the launcher lays a job out otherwise");

// Sixteen warps on a multiprocessor leave each thread 128 registers.
extern "C" __global__ void __launch_bounds__(kWarp, 16)
    offsetjax_entry(const __grid_constant__ Job<Number> job, char* arena, int64_t warp_bytes) {
  int64_t index = int64_t{blockIdx.x} * kWarp + threadIdx.x;
  if (index >= job.batch) return;
  own_arena() = {arena + blockIdx.x * warp_bytes, 0, warp_bytes};
  Worker worker(job);
  for (; index < job.batch; index += int64_t{gridDim.x} * kWarp) worker(index, index + 1);
}

}  // namespace offsetjax
