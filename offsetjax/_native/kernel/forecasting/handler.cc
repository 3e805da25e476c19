// The entry points for a forecast. Their first arguments are a state, each of whose arrays starts
// with (B, K).
#include "../engine/door.h"
#include "../engine/parallel.h"
#include "reading.h"

namespace offsetjax::forecasting {
namespace {

// Calls `run(T{}, worker, given, out, h, stride)` for each user, with functions from a field's
// place to its slice, and the user's part of `band`, which is (B, tone, K, Nt).
template <template <class> class Worker, class Run>
ffi::Error for_each_user(ffi::ThreadPool& pool, ffi::RemainingArgs& arguments,
                         ffi::RemainingRets& results, Numbers options, const Buffer& band,
                         Run run) {
  const Sizes sizes = Sizes::read([&](int i) { return options[i]; });
  if (sizes.order != kOrder || sizes.past != kPast)
    return ffi::Error::InvalidArgument("offsetjax: the kernel's predictor is of another order");
  const int64_t users = band.dimensions()[2], count = band.dimensions()[0] * users,
                stride = users * sizes.antennas;
  return in_precision_of(band, [&](auto real) {
    using T = decltype(real);
    return in_parallel(pool, count, 1, kOrder * band.size_bytes() / count, [&] {
      return [&, worker = std::make_shared<Worker<T>>(sizes)](int64_t begin, int64_t end) {
        for (int64_t at = begin; at < end; ++at) {
          const int64_t first = at / users * sizes.tones * stride + at % users * sizes.antennas;
          run(
              real, *worker, [&](int i) { return Slice{*arguments.get<Buffer>(i), at, count}; },
              [&](int i) { return Slice{**results.get<Buffer>(i), at, count}; },
              data<Complex<T>>(band) + first, stride);
        }
      };
    });
  });
}

// The last arguments are the noise and the sounding.
ffi::Error advance(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                   Numbers options) {
  for (size_t i = 0; i < results.size(); ++i) {
    const Buffer result = **results.get<Buffer>(i);
    prefer_huge_pages(result.untyped_data(), result.size_bytes());
  }
  auto run = [&](auto real, auto& step, auto given, auto out, auto* sounding, int64_t stride) {
    using T = decltype(real);
    step.advance(sounding, stride, Part<T>(given(arguments.size() - 2)), State<T>::read(given),
                 State<T>::read(out));
  };
  const Buffer sounding = *arguments.get<Buffer>(arguments.size() - 1);
  return for_each_user<Step>(pool, arguments, results, options, sounding, run);
}

// What is asked follows the state, and the last result is the forecast.
ffi::Error read(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                Numbers options) {
  auto run = [&](auto real, auto& reading, auto given, auto out, auto* h, int64_t stride) {
    using T = decltype(real);
    auto asked = [&](int i) { return given(sizeof(State<T>) / sizeof(Part<T>) + i); };
    reading.write(State<T>::read(given), ForecastAsked<T>::read(asked),
                  ForecastResults<T>::read(out), h, stride);
  };
  const Buffer h = **results.get<Buffer>(results.size() - 1);
  return for_each_user<Reading>(pool, arguments, results, options, h, run);
}

}  // namespace
}  // namespace offsetjax::forecasting

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_advance, offsetjax::forecasting::advance,
                              offsetjax::with_named_fields(offsetjax::on_pool()));
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_read, offsetjax::forecasting::read,
                              offsetjax::with_named_fields(offsetjax::on_pool()));
#pragma GCC visibility pop
