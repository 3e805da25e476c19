"""A drop's forecast, updated with each sounding in turn.

A forecast depends on all soundings before it. Every process therefore runs the same updates from
the same first sounding, so that neither chunks nor shards leave a trace.
"""

import collections
import threading
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._running.replay.phases import energy, group_mean, is_measured, spread
from offsetjax.datasets._running.replay.soundings import Soundings

_ENTRIES_READ = 2**21


class Predicted(NamedTuple):
    """For groups of tones, with a handset's antennas side by side."""

    h: np.ndarray  # (n, U, Nr * Nt)
    variance: np.ndarray  # (n, U)
    factor: np.ndarray  # (n, L, U, Nr * Nt)
    covered: np.ndarray  # (n, tone, U) by the forecast
    whole: oj.Forecast | None  # with an axis of steps


class _Reached(NamedTuple):
    run: int
    drop: int
    time: int
    forecast: oj.Forecast


# Where the latest chunks ended. A worker's threads take neighbouring chunks in any order.
_REACHED: collections.deque[_Reached] = collections.deque(maxlen=4)
_LOCK = threading.Lock()


def predicted(soundings: Soundings, drop: int, times: slice, groups: slice) -> Predicted:
    with _LOCK, jax.enable_x64(soundings.channels.dtype == np.complex128):
        made = [
            _for_groups(soundings, forecast, groups)
            for time, forecast in _forecasts(soundings, drop, times)
            if time >= times.start
        ]
    return jax.tree.map(lambda *steps: np.concatenate(steps), *made)


def _forecasts(soundings: Soundings, drop: int, times: slice) -> Iterator[tuple[int, oj.Forecast]]:
    """After each sounding, from the nearest one that is known up to the last of `times`."""
    earlier = [
        x for x in _REACHED if x[:2] == (soundings.channels.run.int, drop) and x.time <= times.start
    ]
    if earlier:
        *_, time, forecast = max(earlier, key=lambda reached: reached.time)
    else:
        time = soundings.first + soundings.delay
        # The beams are judged on a sounding, whose noise must therefore count as error.
        first = soundings.read_band(drop, slice(soundings.first, time + 1))
        forecast = oj.predict(first, sounding_noise=0, ahead=soundings.delay)
    yield time, forecast
    block = max(_ENTRIES_READ // forecast.h.size, 1)
    for start in range(time + 1, times.stop, block):
        for sounding in soundings.read_band(drop, slice(start, min(start + block, times.stop))):
            time, forecast = time + 1, forecast.update(sounding)
            yield time, forecast
    _REACHED.append(_Reached(soundings.channels.run.int, drop, time, forecast))


def _for_groups(soundings: Soundings, forecast: oj.Forecast, groups: slice) -> Predicted:
    """A group has the error of its worst tone, and the spread of its tones about their mean."""
    size, error = soundings.group, forecast.error
    tones = np.arange(groups.start * size, groups.stop * size).reshape(-1, size)
    h, variance, factor = (
        np.asarray(x)[np.minimum(tones, soundings.tones - 1)]
        for x in (forecast.h, error["error_variance"], error["error_factor"])
    )
    covered = is_measured(h) & (tones < soundings.tones)[..., None]
    h = np.where(covered[..., None], h, 0)
    mean = group_mean(h)
    total = h.shape[-1] * variance + energy(factor).sum(-1)
    worst = np.where(covered, total, -1).argmax(1, keepdims=True)
    variance = np.take_along_axis(variance, worst, 1)[:, 0]
    factor = np.take_along_axis(factor, worst[..., None, None], 1)[:, 0].swapaxes(1, 2)
    if size > 1:
        factor = np.concatenate([factor, spread(h, mean)], 1)
    kept = forecast if soundings.keeps_forecast else None
    whole = jax.tree.map(lambda x: np.asarray(x)[None], kept)
    return Predicted(mean, variance, factor, covered, whole)
