"""One chunk of a replay: the channels and errors to design for, and what the beams then meet."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._results.layout import Arrays, Layout
from offsetjax.datasets._running import handsets
from offsetjax.datasets._running.replay import phases
from offsetjax.datasets._running.replay.forecasting import Predicted, predicted
from offsetjax.datasets._running.replay.learning import learnt
from offsetjax.datasets._running.replay.phases import energy, group_mean, is_measured, spread
from offsetjax.datasets._running.replay.soundings import Soundings
from offsetjax.datasets._settings.settings import Settings


class Later(NamedTuple):
    """What a chunk's beams meet, on each tone of their group."""

    h: np.ndarray  # (n, tone, K, Nt); NaN where a user was not measured
    values: Arrays  # (n, tone, K)
    errors: Arrays  # (n, K) relative, as the result stores them


_Estimate = tuple[np.ndarray, Arrays, np.ndarray | None]
_Loaded = tuple[np.ndarray, Arrays, Later, np.ndarray | None]


def load(soundings: Soundings, layout: Layout, number: int) -> _Loaded:
    """The predicted channels, the values to design with, what comes later, and any combiners.

    The factor has a row for each drop if `soundings.shares_factor`, or else for each realization.
    """
    *_, steps, groups = layout.region(number)
    per_drop = math.prod(layout.batch[-2:])
    start, stop = layout.span(number)
    drops = range(start // per_drop, -(-stop // per_drop))
    with np.errstate(all="ignore"):  # what is not finite comes out as INVALID_INPUT, or unjudged
        parts = [_load_drop(soundings, drop, steps, groups) for drop in drops]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def seen_margin(later: Later, result: Arrays, settings: Settings) -> np.ndarray:
    """Each user's SINR over its target, `(n, tone, K)`; NaN if it is unserved or not measured."""
    link = settings.numbers | later.values
    with np.errstate(all="ignore"):
        powers = abs(later.h @ result["w"][:, None].astype(complex)) ** 2
        own = np.diagonal(powers, axis1=-2, axis2=-1)
        others = powers.sum(-1, where=~np.eye(powers.shape[-1], dtype=bool))
        target = result["sinr"][:, None] if "sinr" in result else 10 ** (link["sinr_db"] / 10)
        margin = own / (others + link["noise_power"]) / target
    return np.where(result["served"][:, None], margin, np.nan)


def _load_drop(soundings: Soundings, drop: int, steps: slice, groups: slice) -> _Loaded:
    channels, first = soundings.channels, soundings.history - 1
    now, then = (slice(steps.start + t, steps.stop + t) for t in (first, first + soundings.delay))
    known, true = (_flat(soundings.read(drop, times, groups)) for times in (now, then))
    # A tone that is empty at both times is a guard. One that only became so is a lost user.
    true[~(known.any(-1) | true.any(-1))] = np.nan
    latest = group_mean(known)
    if soundings.predict:
        forecast = predicted(soundings, drop, now, groups)
        # An antenna that is never measured sends nothing, so its channel does not matter.
        silent = ~forecast.h.any(1, keepdims=True)
        true, latest = np.where(np.expand_dims(silent, 1), 0, true), np.where(silent, 0, latest)
        true[~forecast.covered | _repeated(soundings, drop, then, groups)] = np.nan
        h, error, combiners = _from_forecast(channels, forecast)
    else:
        h, error, combiners = _from_latest(channels, known, *learnt(soundings, drop))
    true, latest = (handsets.combined(combiners, x) for x in (true, latest[:, None]))

    stated = h.shape[-1] * error["error_variance"].astype(float)
    stated += energy(error["error_factor"]).sum(-1)
    errors = {
        "sounding_error": phases.relative_error(latest[:, 0], true),
        "stated_error": np.where(is_measured(h), stated / (energy(h) + stated), np.nan),
    }
    if soundings.predict:
        errors["forecast_error"] = phases.relative_error(h, true)
    # A group is designed for its worst noise and its highest target.
    stored, judged = (
        handsets.for_each_layer(channels, soundings.read_values(drop, times, groups))
        for times in (now, then)
    )
    values: dict[str, Any] = {name: _flat(np.fmax.reduce(x, 2)) for name, x in stored.items()}
    if soundings.keeps_forecast:
        values["forecast"] = forecast.whole
    return h, values | error, Later(true, jax.tree.map(_flat, judged), errors), combiners


def _repeated(soundings: Soundings, drop: int, times: slice, groups: slice) -> np.ndarray:
    """`(n, tone, K)`: a copy of the sounding before, in a channel that has been seen to change."""
    earlier, start = slice(times.start - 1, times.stop - 1), slice(0, 1)
    now, before, first = (soundings.read(drop, x, groups) for x in (times, earlier, start))
    return _flat((now == before).all(-1) & (now != first).any(-1) & now.any(-1))


def _from_latest(
    channels: Channels, tones: np.ndarray, gain: Any, variance: Any, factor: Any
) -> _Estimate:
    """The spread of a group's tones is known from the sounding, so it need not be learnt."""
    rows, combiners = handsets.layered(channels, group_mean(tones))
    factor = factor[None]
    if tones.shape[1] > 1:
        apart = gain[:, None] * spread(handsets.combined(combiners, tones), rows)
        factor = _compact(np.concatenate([factor.repeat(len(rows), 0), apart.swapaxes(1, 2)], 2))
    error = {"error_variance": np.tile(variance, (len(rows), 1)), "error_factor": factor}
    return gain[:, None] * rows, error, combiners


def _from_forecast(channels: Channels, forecast: Predicted) -> _Estimate:
    """A combiner has unit length, so a layer has its handset's white variance."""
    rows, combiners = handsets.layered(channels, forecast.h)
    factor = _compact(handsets.combined(combiners, forecast.factor).swapaxes(1, 2))
    error = handsets.for_each_layer(channels, {"error_variance": forecast.variance})
    return rows, error | {"error_factor": factor}, combiners


def _compact(factor: np.ndarray) -> np.ndarray:
    return np.linalg.qr(factor).R if factor.shape[-2] > factor.shape[-1] else factor


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, *array.shape[2:])
