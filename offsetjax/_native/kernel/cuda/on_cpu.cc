// Stands in for CUDA's driver, for tests: it runs the kernel's threads one after the other. It is
// compiled when first needed, and not by the install.
#include <cfenv>
#include <cstdlib>

#include "entry.h"

using namespace offsetjax;

#pragma GCC visibility push(default)

extern "C" int cuLaunchKernel(void*, unsigned blocks, unsigned, unsigned, unsigned threads,
                              unsigned, unsigned, unsigned, void*, void** parameters, void**) {
  const auto& job = *static_cast<const Job<Number>*>(parameters[0]);
  char* const arena = *static_cast<char**>(parameters[1]);
  const int64_t warp_bytes = *static_cast<int64_t*>(parameters[2]);
  const bool reversed = std::getenv("OFFSETJAX_THREADS_REVERSED");
  // A GPU's memory may hold anything. As a real, this is NaN.
  std::memset(arena, 0xff, blocks * warp_bytes);
  // XLA flushes all tiny numbers to zero here, but a GPU only those in single precision.
  std::fenv_t given;
  std::fegetenv(&given);
  if (sizeof(Number) == 8) std::fesetenv(FE_DFL_ENV);
  int result = 0;
  try {
    for (unsigned i = 0, count = blocks * threads; i < count; ++i) {
      const unsigned thread = reversed ? count - 1 - i : i;
      gridDim = {blocks}, blockIdx = {thread / threads}, threadIdx = {thread % threads};
      offsetjax_entry(job, arena, warp_bytes);
    }
  } catch (Trap) {
    result = 1;
  }
  std::fesetenv(&given);
  return result;
}

extern "C" int cuGetErrorString(int, const char** text) {
  *text = "a thread went beyond its piece of the arena";
  return 0;
}

#pragma GCC visibility pop
