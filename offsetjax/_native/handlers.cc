// The entry points for XLA. This file is compiled once for each instruction set.
#include "parallel.h"
#include "precode.h"

namespace offsetjax {
namespace {

namespace ffi = xla::ffi;
using In = ffi::AnyBuffer;
using Out = ffi::Result<ffi::AnyBuffer>;

// With more users a lane's matrices outgrow the cache, and rows are long enough to vectorise.
constexpr int kMostUsersInLanes = 40;

template <class T>
T* data(const In& buffer) { return static_cast<T*>(buffer.untyped_data()); }

template <class T>
PerUser<T> per_user(const In& buffer) {
  return {data<T>(buffer), buffer.dimensions()[0] == 1 ? 0 : buffer.dimensions()[1]};
}

// Calls `run(T{}, batch, users, antennas)` with the real type of the channel.
template <class Run>
ffi::Error for_channel(const In& h, Run run) {
  const auto shape = h.dimensions();
  if (h.element_type() == ffi::C64) return run(float{}, shape[0], shape[1], shape[2]);
  return run(double{}, shape[0], shape[1], shape[2]);
}

ffi::Error precode(ffi::ThreadPool pool, In h, In target, In noise, In error, In offset, In active,
                   In valid, Out w, Out power, Out offset_met, Out served, Out status, int32_t rule,
                   bool simplified, bool relative_error) {
  prefer_huge_pages(w->untyped_data(), w->size_bytes());
  return for_channel(h, [&](auto real, int64_t batch, int64_t users, int64_t antennas) {
    using T = decltype(real);
    const Job<T> job{batch, users, antennas, Rule(rule), simplified, relative_error, data<T>(h),
                     per_user<T>(target), per_user<T>(noise), per_user<T>(error),
                     per_user<T>(offset), per_user<bool>(active), per_user<bool>(valid),
                     data<T>(*w), data<T>(*power), data<T>(*offset_met), data<bool>(*served),
                     data<int32_t>(*status)};
    const int64_t bytes = 2 * users * antennas * sizeof(T);
    if (users > kMostUsersInLanes)
      return in_parallel(pool, batch, 1, bytes, [&] { return Precoder<T>(job); });
    return in_parallel(pool, batch, kWidth<T>, bytes, [&] { return Precoder<Vector<T>>(job); });
  });
}

// Calls `step(passes, index)` for each realization.
template <class Step>
ffi::Error each_realization(ffi::ThreadPool& pool, const In& h, Step step) {
  return for_channel(h, [&](auto real, int64_t batch, int64_t users, int64_t antennas) {
    using T = decltype(real);
    return in_parallel(pool, batch, 1, 2 * users * antennas * sizeof(T), [&] {
      return [&, passes = AntennaPasses<T>(users, antennas)](int64_t begin, int64_t end) mutable {
        for (int64_t index = begin; index < end; ++index)
          step(passes, data<T>(h) + index * 2 * users * antennas, index);
      };
    });
  });
}

// Re G + Im G, as algebra/antennas.py packs it.
ffi::Error gram(ffi::ThreadPool pool, In h, Out packed) {
  const int64_t batch = h.dimensions()[0], K = h.dimensions()[1];
  return each_realization(pool, h, [&](auto& passes, auto* rows, int64_t index) {
    const auto* parts = passes.gram(rows, index + 1 < batch);
    auto* out = data<std::decay_t<decltype(*rows)>>(*packed) + index * K * K;
    for (int k = 0; k < K; ++k) {
      out[k * K + k] = parts[k * K + k];
      for (int j = 0; j < k; ++j) {
        out[k * K + j] = parts[j * K + k] + parts[k * K + j];
        out[j * K + k] = parts[j * K + k] - parts[k * K + j];
      }
    }
  });
}

ffi::Error expand(ffi::ThreadPool pool, In h, In served, In coefficients, Out w) {
  const int64_t K = h.dimensions()[1], N = h.dimensions()[2];
  prefer_huge_pages(w->untyped_data(), w->size_bytes());
  return each_realization(pool, h, [&](auto& passes, auto* rows, int64_t index) {
    using T = std::decay_t<decltype(*rows)>;
    auto write_row = [&](int k, T* row) {
      std::copy_n(data<T>(coefficients) + (index * K + k) * 2 * K, 2 * K, row);
    };
    passes.expand(rows, data<bool>(served) + index * K, write_row, data<T>(*w) + index * 2 * K * N);
  });
}

auto on_pool() { return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>(); }

}  // namespace
}  // namespace offsetjax

using offsetjax::In;
using offsetjax::on_pool;

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    offsetjax_precode, offsetjax::precode,
    on_pool().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Arg<In>()
        .Ret<In>().Ret<In>().Ret<In>().Ret<In>().Ret<In>()
        .Attr<int32_t>("rule").Attr<bool>("simplified").Attr<bool>("relative_error"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_gram, offsetjax::gram, on_pool().Arg<In>().Ret<In>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_expand, offsetjax::expand,
                              on_pool().Arg<In>().Arg<In>().Arg<In>().Ret<In>());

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
