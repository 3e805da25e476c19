"""Calling the engine on a batch of fixed size, so that one program serves a whole run."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax._native import library
from offsetjax.datasets._reading.stored import ALIGNMENT, empty_aligned
from offsetjax.datasets._results.layout import MAX_JUDGED_USERS, Arrays
from offsetjax.datasets._settings.settings import Settings

_FACTOR = "error_factor"
_LINK = ("sinr_db", "noise_power", "error_variance", "error_nmse_db")
_MOST_SAMPLED, _MOST_SAMPLED_ENTRIES = 4096, 2**21

_outage_probability = jax.jit(oj.outage_probability)


def padded(array: np.ndarray, size: int, dtype: Any) -> np.ndarray:
    """`size` rows, the last repeated, and aligned so that JAX takes them without a copy."""
    fits = len(array) == size and array.dtype == dtype and array.flags.c_contiguous
    if fits and array.ctypes.data % ALIGNMENT == 0:
        return np.asarray(array)
    result = empty_aligned((size, *array.shape[1:]), np.dtype(dtype))
    with np.errstate(over="ignore"):  # infinity comes out as INVALID_INPUT
        result[: len(array)] = array
    result[len(array) :] = result[len(array) - 1]
    return result


def entries_at_once(settings: Settings, users: int, antennas: int) -> int:
    """For each realization or tone. A GPU designs a whole chunk at once, so this bounds a chunk."""
    shaped = users**3 if settings.replay and not settings.is_band else 0  # a matrix for each user
    return max(settings.design.entries_at_once(users, antennas), shaped)


def design(h: np.ndarray, values: Arrays, settings: Settings) -> Arrays:
    """The fields of the `Precoder`, in the precision of `h`. They may be read-only.

    Each value has a row for each realization, but a factor has one for each equal run of them.
    """
    runs, real = len(values.get(_FACTOR, h)), np.finfo(h.dtype).dtype
    with np.errstate(over="ignore"):
        given = {x: np.asarray(y, h.dtype if x == _FACTOR else real) for x, y in values.items()}
    given["h"] = h
    if _FACTOR in given:
        given = {name: x.reshape(runs, -1, *x.shape[1:]) for name, x in given.items()}
    found, batch = vars(call(given, settings, h.dtype)), given["h"].ndim - 2
    return {x: y.reshape(-1, *y.shape[batch:]) for x, y in found.items() if y is not None}


def call(given: dict[str, Any], settings: Settings, dtype: np.dtype, **choices: int) -> Any:
    """The design's function, with its result on the host."""
    with np.errstate(over="ignore"), jax.enable_x64(dtype == np.complex128):
        numbers = {x: np.asarray(y, np.finfo(dtype).dtype) for x, y in settings.numbers.items()}
        static = settings.design.function, (*settings.choices, *choices.items()), library.selected()
        return jax.device_get(_traced(numbers | given, *static))


# Traced, a value out of range marks its realization instead of raising. `kernel` keys the cache.
@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _traced(given: dict[str, Any], function: Callable[..., Any], choices: Any, kernel: str) -> Any:
    return function(**given, **dict(choices))


def sample_indices(settings: Settings) -> np.ndarray:
    """The realizations whose true outage is computed, evenly spread from the first to the last."""
    *batch, users, antennas = settings.shape
    # Time grows with the cube of the users, and memory with the entries of h.
    fitting = MAX_JUDGED_USERS**3 // users**3, max(1, _MOST_SAMPLED_ENTRIES // (users * antennas))
    count = min(math.prod(batch), _MOST_SAMPLED, *fitting)
    # A replay measures the outage, a perfect estimate has none, and a band counts its blocks.
    if settings.replay or settings.link.is_perfect or settings.is_band:
        count = 0
    return np.linspace(0, math.prod(batch) - 1, count).round().astype(np.int64)


def true_outage(samples: list[Arrays], settings: Settings) -> np.ndarray:
    """Judges the samples of all chunks at once, so that the chunk size leaves no trace."""
    kept = {name: np.concatenate([part[name] for part in samples]) for name in samples[0]}
    h, served, real = kept["h"], kept["served"], np.finfo(kept["h"].dtype).dtype
    if not served.any():
        return np.ones(served.shape, real)
    with np.errstate(over="ignore"), jax.enable_x64(h.dtype == np.complex128):
        link = {x: np.asarray(y, real) for x, y in (settings.numbers | kept).items() if x in _LINK}
        outage = np.asarray(_outage_probability(h, kept["w"], **link))
    # Without an error the target is met with equality, and rounding would decide the outage.
    is_perfect = (link.get("error_variance", 1) == 0) | (link.get("error_nmse_db", 0) == -np.inf)
    return np.where(served, np.where(is_perfect, 0, outage), 1).astype(real)
