"""One chunk of a replay: learn each drop's error, predict its channels, and judge the beams."""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._reading.soundings import Soundings, group_mean
from offsetjax.datasets._results.layout import Arrays, Layout
from offsetjax.datasets._running import handsets


class Later(NamedTuple):
    """What a chunk's beams meet, on each tone of their group."""

    h: np.ndarray  # (n, tone, K, Nt); NaN where a user was not measured
    values: Arrays  # (n, tone, K)


_Loaded = tuple[np.ndarray, Arrays, Later, np.ndarray | None]


def load(soundings: Soundings, layout: Layout, number: int) -> _Loaded:
    """The predicted channels, the values to design with, what comes later, and any combiners.

    The factor has a row for each drop.
    """
    *_, steps, groups = layout.region(number)
    per_drop = math.prod(layout.batch[-2:])
    start, stop = layout.span(number)
    drops = range(start // per_drop, -(-stop // per_drop))
    parts = [_load_drop(soundings, drop, steps, groups) for drop in drops]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def seen_margin(later: Later, result: Arrays, settings: dict[str, Any]) -> np.ndarray:
    """Each user's SINR over its target, `(n, tone, K)`; NaN if it is unserved or not measured."""
    link = settings | later.values
    with np.errstate(all="ignore"):
        heard = abs(later.h @ result["w"][:, None].astype(complex)) ** 2
        own = np.diagonal(heard, axis1=-2, axis2=-1)
        others = heard.sum(-1, where=~np.eye(heard.shape[-1], dtype=bool))
        target = result["sinr"][:, None] if "sinr" in result else 10 ** (link["sinr_db"] / 10)
        margin = own / (others + link["noise_power"]) / target
    return np.where(result["served"][:, None], margin, np.nan)


def _load_drop(soundings: Soundings, drop: int, steps: slice, groups: slice) -> _Loaded:
    gain, variance, factor = _learnt(soundings, drop)
    first = soundings.history - 1
    now, then = (slice(steps.start + t, steps.stop + t) for t in (first, first + soundings.delay))
    known, true = soundings.read(drop, now, groups), soundings.read(drop, then, groups)
    # A tone that is empty at both times is a guard. One that only became so is a lost user.
    true[~(known.any(-1) | true.any(-1))] = np.nan

    def flat(array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, *array.shape[2:])

    with np.errstate(all="ignore"):  # what is not finite comes out as INVALID_INPUT
        latest, combiners = handsets.layered(soundings.channels, flat(group_mean(known)))
        h = gain[:, None] * latest
    # A group is designed for its worst noise and its highest target.
    stored, judged = (
        handsets.for_each_layer(soundings.channels, soundings.read_values(drop, times, groups))
        for times in (now, then)
    )
    values = {name: flat(np.fmax.reduce(x, 2)) for name, x in stored.items()}
    values |= {"error_variance": np.tile(variance, (len(h), 1)), "error_factor": factor[None]}
    later = Later(handsets.combined(combiners, flat(true)), jax.tree.map(flat, judged))
    return h, values, later, combiners


@functools.lru_cache(maxsize=1)  # the chunks of a long drop follow one another
def _learnt(soundings: Soundings, drop: int) -> Any:
    """One drop at a time, so that neither the chunks nor the other drops leave a trace."""
    known, true = soundings.samples(drop)
    # A layer is followed through the combiner that its handset would have been given.
    known, combiners = handsets.layered(soundings.channels, known)
    true = handsets.combined(combiners, true)
    pairs = (
        np.broadcast_to(x, true.shape).reshape(-1, *true.shape[2:]) for x in (known[:, None], true)
    )
    with jax.enable_x64(soundings.channels.dtype == np.complex128):
        return jax.device_get(oj.learn_error(*pairs))
