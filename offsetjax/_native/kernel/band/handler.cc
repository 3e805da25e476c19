// The entry points for a batch of bands.
#include "../engine/door.h"
#include "../engine/parallel.h"
#include "plan.h"
#include "survey.h"

namespace offsetjax::band {
namespace {

// Calls `run(T{}, given, out)` for each band, with functions from a field's place to its slice.
template <class Run>
ffi::Error for_each_band(ffi::ThreadPool& pool, ffi::RemainingArgs& arguments,
                         ffi::RemainingRets& results, int effort, Run run) {
  const Buffer h = *arguments.get<Buffer>(0);
  const int64_t count = h.dimensions()[0];
  return in_precision_of(h, [&](auto real) {
    return in_parallel(pool, count, 1, effort * h.size_bytes() / count, [&] {
      return [&](int64_t begin, int64_t end) {
        for (int64_t at = begin; at < end; ++at)
          run(
              real, [&](int i) { return Slice{*arguments.get<Buffer>(i), at, count}; },
              [&](int i) { return Slice{**results.get<Buffer>(i), at, count}; });
      };
    });
  });
}

ffi::Error survey_each(ffi::ThreadPool pool, ffi::RemainingArgs arguments,
                       ffi::RemainingRets results) {
  return for_each_band(pool, arguments, results, 1, [](auto real, auto given, auto out) {
    using T = decltype(real);
    survey(SurveyArguments<T>::read(given), SurveyResults<T>::read(out));
  });
}

ffi::Error plan_each(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                     Numbers options) {
  const Sizes sizes = Sizes::read([&](int i) { return options[i]; });
  // A few bands would leave threads idle, so then those share each band's tones too.
  const bool few = arguments.get<Buffer>(0)->dimensions()[0] < 2 * pool.num_threads();
  return for_each_band(pool, arguments, results, 16, [&](auto real, auto given, auto out) {
    using T = decltype(real);
    plan(BandArguments<T>::read(given), sizes, BandResults<T>::read(out), few ? &pool : nullptr);
  });
}

}  // namespace
}  // namespace offsetjax::band

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_plan, offsetjax::band::plan_each,
                              offsetjax::with_named_fields(offsetjax::on_pool()));
XLA_FFI_DEFINE_HANDLER_SYMBOL(offsetjax_survey, offsetjax::band::survey_each,
                              offsetjax::on_pool().RemainingArgs().RemainingRets());
#pragma GCC visibility pop
