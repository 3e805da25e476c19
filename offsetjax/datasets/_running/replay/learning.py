"""With `--no-predict`: the latest sounding times a gain, with an error learnt from the history."""

import functools
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._running import handsets
from offsetjax.datasets._running.replay import phases
from offsetjax.datasets._running.replay.phases import energy, is_measured, overlap, turned
from offsetjax.datasets._running.replay.soundings import Soundings

# A pair of soundings is bad if its error is this many times the usual, and this share of the power.
_BAD_RATIO, _BAD_SHARE = 5.0, 0.25
# Left out, more than this share of the pairs would be a tail that the promise has to cover.
_MOST_BAD = 0.005


@functools.lru_cache(maxsize=1)  # the chunks of a long drop follow one another
def learnt(soundings: Soundings, drop: int) -> Any:
    """One drop at a time, so that neither the chunks nor the other drops leave a trace."""
    before, after = (x.reshape(-1, *x.shape[2:]) for x in soundings.samples(drop))
    with np.errstate(all="ignore"):  # what is not finite is left out
        # A layer is followed through the combiner that its handset would have been given.
        _, combiners = handsets.layered(soundings.channels, phases.group_mean(before))
        known, true = (handsets.combined(combiners, x) for x in (before, after))
        known, true = (x.reshape(soundings.pairs, -1, *x.shape[2:]) for x in (known, true))
        true = turned(true, known)
        usable = is_measured(known) & is_measured(true)
        usable &= ~_bad_pairs(known, true, usable)[:, None]
        pairs = (np.where(usable[..., None], x, 0) for x in (known, true))
        known, true = (x.reshape(-1, *x.shape[2:]) for x in pairs)
        true = _circular(known, true)
    with jax.enable_x64(soundings.channels.dtype == np.complex128):
        return jax.device_get(oj.learn_error(known, true))


def _bad_pairs(known: np.ndarray, true: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """`(pair, K)`. One bad sounding spoils two pairs, so the usual error is that of the others."""
    errors, powers = (energy(x).sum(1, where=usable) / usable.sum(1) for x in (true - known, true))
    bad = np.zeros(errors.shape, bool)
    for user, (error, power) in enumerate(zip(errors.T, powers.T, strict=True)):
        ranked = np.argsort(error)[: np.isfinite(error).sum()]
        good, worst = np.split(ranked, [-max(2, int(_MOST_BAD * len(ranked)))])
        if len(good):
            usual = _BAD_RATIO * np.median(error[good]), _BAD_SHARE * np.median(power[good])
            bad[worst, user] = error[worst] > max(usual)
    return bad


def _circular(known: np.ndarray, true: np.ndarray) -> np.ndarray:
    """`true`, with an imaginary error along the channel as large as the real one.

    Turning has left only the real one. A circular model would put half of it into the phase, and so
    understate how much the signal varies.
    """
    along, power = overlap(known, true).real, energy(known)
    excess = np.nan_to_num(along / power - along.sum(0) / power.sum(0))
    signs = 1 - 2 * (np.arange(len(known))[:, None] % 2)
    return np.asarray(true + (1j * signs * excess).astype(true.dtype)[..., None] * known)
