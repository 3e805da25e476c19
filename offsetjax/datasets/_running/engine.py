"""Calling the engine on a batch of fixed size, so that one program serves a whole run."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

import offsetjax as oj
from offsetjax._native import library
from offsetjax.datasets import _settings
from offsetjax.datasets._reading.aligned import ALIGNMENT, empty_aligned
from offsetjax.datasets._results.layout import Arrays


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


def design(h: np.ndarray, values: Arrays, settings: dict[str, Any]) -> Arrays:
    """The fields of the `Precoder`, in the precision of `h`. They may be read-only."""
    real = np.finfo(h.dtype).dtype
    with np.errstate(over="ignore"):
        given = _settings.numbers(settings) | values
        traced = {name: np.asarray(value, real) for name, value in given.items()}
    choices = tuple(sorted(_settings.choices(settings).items()))
    with jax.enable_x64(h.dtype == np.complex128):
        precoder = _traced(h, traced, choices=choices, kernel=library.selected())
        return {name: np.asarray(x) for name, x in vars(precoder).items() if x is not None}


# Traced, a value out of range marks its realization instead of raising. `kernel` keys the cache.
@functools.partial(jax.jit, static_argnames=("choices", "kernel"))
def _traced(
    h: Array, values: dict[str, Any], *, choices: tuple[tuple[str, Any], ...], kernel: str
) -> oj.Precoder:
    function = oj.precode_within_budget if _settings.has_budget(values) else oj.precode
    return function(h, **values, **dict(choices))
