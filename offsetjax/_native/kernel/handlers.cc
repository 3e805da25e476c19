// The entry points for single tones. Each .cc file is compiled once for each instruction set.
#include "directions/levelled.h"
#include "engine/designs/fused_gradient.h"
#include "engine/designs/pipeline.h"
#include "engine/door.h"
#include "engine/judges/outage_and_sinr.h"
#include "engine/parallel.h"
#include "engine/passes.h"

namespace offsetjax {
namespace {

using Out = ffi::Result<Buffer>;

// Calls `run(T{}, batch, users, antennas)` with the real type of the channel.
template <class Run>
ffi::Error for_channel(const Buffer& h, Run run) {
  const auto shape = h.dimensions();
  return in_precision_of(h, [&](auto real) { return run(real, shape[0], shape[1], shape[2]); });
}

template <class T>
ffi::Error run(ffi::ThreadPool& pool, const Job<T>& job) {
  using V = Vector<T>;
  const bool plain = (job.goal == kLeastPower || job.goal == kLargestOffset) && !job.on_antennas();
  // The other jobs take several times longer for their size, and so come in smaller pieces.
  const int64_t bytes = job.reals() * sizeof(T) * (plain && !job.exact ? 1 : 8);
  if (job.goal == kPullBack)
    return in_parallel(pool, job.batch, kWidth<T>, bytes, [&] { return PullBack<V>(job); });
  if (job.judges())
    return in_parallel(pool, job.batch, kWidth<T>, bytes, [&] { return Judge<V>(job); });
  prefer_huge_pages(job.w, job.batch * job.reals() * sizeof(T));
  if (plain && job.users > kMostUsersInLanes)
    return in_parallel(pool, job.batch, 1, bytes, [&] { return Precoder<T>(job); });
  return in_parallel(pool, job.batch, kWidth<T>, bytes, [&] { return Precoder<V>(job); });
}

ffi::Error job(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
               Numbers options) {
  return for_job(arguments, results, options, [&](const auto& job) { return run(pool, job); });
}

// Re G + Im G, as algebra/antennas.py packs it.
ffi::Error gram(ffi::ThreadPool pool, Buffer h, Out packed) {
  return for_channel(h, [&](auto real, int64_t batch, int64_t K, int64_t N) {
    using T = decltype(real);
    return in_parallel(pool, batch, 1, 2 * K * N * sizeof(T), [&] {
      return [&, products = InnerProducts<T>(K, N, true), upper = Matrix<T>(K)](
                 int64_t begin, int64_t end) mutable {
        for (int64_t index = begin; index < end; ++index) {
          const T* channels = data<T>(h) + index * 2 * K * N;
          products.add_lane(0, channels, channels,
                            index + 1 < end ? channels + 2 * K * N : nullptr);
          products.finish(1, upper);
          T* out = data<T>(*packed) + index * K * K;
          for (int k = 0; k < K; ++k)
            for (int j = k; j < K; ++j)
              out[k * K + j] = upper.re[k][j] + upper.im[k][j],
                          out[j * K + k] = upper.re[k][j] - upper.im[k][j];
        }
      };
    });
  });
}

ffi::Error expand(ffi::ThreadPool pool, Buffer h, Buffer served, Buffer coefficients, Out w) {
  prefer_huge_pages(w->untyped_data(), w->size_bytes());
  return for_channel(h, [&](auto real, int64_t batch, int64_t K, int64_t N) {
    using T = decltype(real);
    return in_parallel(pool, batch, 1, 2 * K * N * sizeof(T), [&] {
      return [&, expansion = Expansion<T>(K, N)](int64_t begin, int64_t end) mutable {
        for (int64_t index = begin; index < end; ++index) {
          auto write_row = [&](int k, T* row) {
            std::copy_n(data<T>(coefficients) + (index * K + k) * 2 * K, 2 * K, row);
          };
          expansion(data<T>(h) + index * 2 * K * N, data<bool>(served) + index * K, write_row,
                    data<T>(*w) + index * 2 * K * N);
        }
      };
    });
  });
}

}  // namespace
}  // namespace offsetjax

using offsetjax::Buffer;
using offsetjax::on_pool;

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_job, offsetjax::job,
                              offsetjax::with_named_fields(on_pool()));
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_gram, offsetjax::gram,
                              on_pool().Arg<Buffer>().Ret<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_expand, offsetjax::expand,
                              on_pool().Arg<Buffer>().Arg<Buffer>().Arg<Buffer>().Ret<Buffer>());

// The digest of sources.py, by which a build that is out of date is refused.
extern "C" uint32_t offsetjax_sources() { return OFFSETJAX_SOURCES; }

// The widest instruction set that this processor runs: 0 baseline, 1 AVX2, 2 AVX-512.
extern "C" int offsetjax_widest_set() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")
             ? 2
             : 1;
#else
  return 0;
#endif
}

#pragma GCC visibility pop
