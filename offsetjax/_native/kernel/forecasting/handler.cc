// The entry point that takes a sounding (B, tone, K, Nt), the last argument, into the states of its
// users. Each array of a state starts with (B, K).
#include "../engine/door.h"
#include "step.h"

namespace offsetjax::forecasting {
namespace {

ffi::Error advance(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                   Numbers options) {
  const Sizes sizes = Sizes::read([&](int i) { return options[i]; });
  if (sizes.order != kOrder)
    return ffi::Error::InvalidArgument("offsetjax: the kernel's predictor is of another order");
  const Buffer sounding = *arguments.get<Buffer>(arguments.size() - 1);
  const int64_t users = sounding.dimensions()[2], count = sounding.dimensions()[0] * users,
                stride = users * sizes.antennas;
  return in_precision_of(sounding, [&](auto real) {
    using T = decltype(real);
    const int64_t bytes = sizeof(Complex<T>) * kOrder * sizes.antennas * sizes.taps;
    for (size_t i = 0; i < results.size(); ++i) {
      const Buffer result = **results.get<Buffer>(i);
      prefer_huge_pages(result.untyped_data(), result.size_bytes());
    }
    return in_parallel(pool, count, 1, bytes, [&] {
      return [&, step = std::make_shared<Step<T>>(sizes)](int64_t begin, int64_t end) {
        for (int64_t at = begin; at < end; ++at) {
          auto old = [&](int i) { return Slice{*arguments.get<Buffer>(i), at, count}; };
          auto now = [&](int i) { return Slice{**results.get<Buffer>(i), at, count}; };
          const int64_t first = at / users * sizes.tones * stride + at % users * sizes.antennas;
          step->advance(data<Complex<T>>(sounding) + first, stride, State<T>::read(old),
                        State<T>::read(now));
        }
      };
    });
  });
}

}  // namespace
}  // namespace offsetjax::forecasting

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_advance, offsetjax::forecasting::advance,
                              offsetjax::with_named_fields());
#pragma GCC visibility pop
