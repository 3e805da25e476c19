// The host's side of the GPU's kernel: how large its arena is, and its launch. This needs nothing
// of CUDA to build, since _native/cuda/ hands it each kernel and the driver's functions.
#define OFFSETJAX_THREAD_LANES

#include <string>

#include "../engine/designs/pipeline.h"
#include "../engine/door.h"
#include "../engine/judges/outage_and_sinr.h"
#include "passes.h"

namespace offsetjax {
namespace {

// cuLaunchKernel and cuGetErrorString.
using Launch = int (*)(void* kernel, unsigned blocks, unsigned, unsigned, unsigned threads,
                       unsigned, unsigned, unsigned shared_bytes, void* stream, void** parameters,
                       void**);
using Describe = int (*)(int error, const char** text);

struct Loaded {
  void* kernel;
  Launch launch;
  Describe describe;
};

// A compiled program may outlive its process, so it names a kernel by its options and not by
// address.
Loaded& loaded(bool on_cpu, bool twice, int goal, bool exact) {
  static Loaded kernels[2][2][kPullBack][2];
  return kernels[on_cpu][twice][goal][exact];
}

// The constructors that a thread will run, on an arena that only counts.
template <class T>
int64_t warp_bytes(const Job<T>& job) {
  own_arena() = {};
  job.judges() ? void(Judge<T>(job)) : void(Precoder<T>(job));
  return own_arena().used;
}

// A buffer with no values, of a realization of `users`.
struct Shape {
  void* untyped_data() const { return nullptr; }
  const int64_t* dimensions() const { return sizes; }
  int64_t sizes[3];
};

template <class T>
int64_t warp_bytes(const int32_t* options, int users) {
  auto argument = [&](int i) { return Shape{{1, i == kChannelArgument ? users : 0, 0}}; };
  return warp_bytes(Job<T>{Options<T>::read([&](int i) { return options[i]; }),
                           Arguments<T>::read(argument), Results<T>::read(argument)});
}

template <class T>
ffi::Error launch(bool on_cpu, void* stream, Job<T> job, const Buffer& arena) {
  const Loaded& found = loaded(on_cpu, sizeof(T) == 8, job.goal, job.exact);
  if (!found.launch)
    return {
        ffi::ErrorCode::kFailedPrecondition,
        "offsetjax: the CUDA kernel is not loaded; trace this call in the process that runs it"};
  int64_t each = warp_bytes(job), given = arena.size_bytes();
  if (given < each)
    return ffi::Error::InvalidArgument("offsetjax: the CUDA kernel's arena has " +
                                       std::to_string(given) + " bytes, and one warp needs " +
                                       std::to_string(each));
  const unsigned blocks = std::min(given / each, (job.batch + kWarp - 1) / kWarp);
  char* start = data<char>(arena);
  void* parameters[] = {&job, &start, &each};
  const int error =
      found.launch(found.kernel, blocks, 1, 1, kWarp, 1, 1, 0, stream, parameters, nullptr);
  if (!error) return ffi::Error::Success();
  const char* text = nullptr;
  found.describe(error, &text);
  return ffi::Error::Internal("offsetjax: the CUDA kernel's launch failed with error " +
                              std::to_string(error) + ": " + (text ? text : "unknown"));
}

// The arena is the last result.
template <bool OnCpu>
ffi::Error job(void* stream, ffi::RemainingArgs arguments, ffi::RemainingRets results,
               Numbers options) {
  const Buffer arena = **results.get<Buffer>(results.size() - 1);
  return for_job(arguments, results, options,
                 [&](const auto& job) { return launch(OnCpu, stream, job, arena); });
}

ffi::Error job_on_cpu(ffi::ThreadPool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                      Numbers options) {
  return job<true>(nullptr, arguments, results, options);
}

}  // namespace
}  // namespace offsetjax

using namespace offsetjax;

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    offsetjax_job, job<false>,
    with_named_fields(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>()));
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_job_on_cpu, job_on_cpu, with_named_fields(on_pool()));

extern "C" void offsetjax_keep(int on_cpu, int twice, int goal, int exact, void* kernel,
                               Launch launch, Describe describe) {
  loaded(on_cpu, twice, goal, exact) = {kernel, launch, describe};
}

extern "C" int64_t offsetjax_warp_bytes(int twice, const int32_t* options, int users) {
  return twice ? warp_bytes<double>(options, users) : warp_bytes<float>(options, users);
}

extern "C" int offsetjax_job_bytes() { return sizeof(Job<float>); }
extern "C" uint32_t offsetjax_sources() { return OFFSETJAX_SOURCES; }

#pragma GCC visibility pop
