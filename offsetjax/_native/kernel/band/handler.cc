// The entry point that plans a batch of bands.
#include "../engine/door.h"
#include "plan.h"

namespace offsetjax::band {
namespace {

ffi::Error plan_each(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                     Numbers options) {
  const Sizes sizes = Sizes::read([&](int i) { return options[i]; });
  const Buffer h = *arguments.get<Buffer>(0);
  const int64_t count = h.dimensions()[0];
  // A few bands would leave threads idle, so then those share each band's tones too.
  ffi::ThreadPool* const helpers = count < 2 * pool.num_threads() ? &pool : nullptr;
  return in_precision_of(h, [&](auto real) {
    using T = decltype(real);
    return in_parallel(pool, count, 1, 8 * h.size_bytes() / count, [&] {
      return [&](int64_t begin, int64_t end) {
        for (int64_t at = begin; at < end; ++at) {
          auto given = [&](int i) { return Slice{*arguments.get<Buffer>(i), at, count}; };
          auto out = [&](int i) { return Slice{**results.get<Buffer>(i), at, count}; };
          plan(BandArguments<T>::read(given), sizes, BandResults<T>::read(out), helpers);
        }
      };
    });
  });
}

}  // namespace
}  // namespace offsetjax::band

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_plan, offsetjax::band::plan_each,
                              offsetjax::with_named_fields());
#pragma GCC visibility pop
