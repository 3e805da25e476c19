"""Calling the engine on a batch of fixed size, so that one program serves a whole run."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

import offsetjax as oj
from offsetjax._native import library
from offsetjax.datasets import _settings
from offsetjax.datasets._reading.aligned import ALIGNMENT, empty_aligned
from offsetjax.datasets._results.layout import Arrays

_FACTOR = "error_factor"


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
    """The fields of the `Precoder`, in the precision of `h`. They may be read-only.

    Each value has a row for each realization, but a factor has one for each equal run of them.
    """
    real = np.finfo(h.dtype).dtype
    with np.errstate(over="ignore"):
        given = _settings.numbers(settings) | values
        traced = {
            name: np.asarray(x, h.dtype if name == _FACTOR else real) for name, x in given.items()
        }
    choices = tuple(sorted(_settings.choices(settings).items()))
    function: Callable[..., oj.Precoder] = oj.precode
    if _settings.has_budget(settings):
        function = (
            oj.precode_for_rate if _settings.is_for_rate(settings) else oj.precode_within_budget
        )
    with jax.enable_x64(h.dtype == np.complex128):
        precoder = _traced(h, traced, function=function, choices=choices, kernel=library.selected())
        return {name: np.asarray(x) for name, x in vars(precoder).items() if x is not None}


def rows_of(values: Arrays, rows: np.ndarray, size: int) -> Arrays:
    """The values of some of `size` realizations, each with a factor of its own."""
    return {name: value[rows // (size // len(value))] for name, value in values.items()}


# Traced, a value out of range marks its realization instead of raising. `kernel` keys the cache.
@functools.partial(jax.jit, static_argnames=("function", "choices", "kernel"))
def _traced(
    h: Array,
    values: dict[str, Any],
    *,
    function: Callable[..., oj.Precoder],
    choices: tuple[tuple[str, Any], ...],
    kernel: str,
) -> oj.Precoder:
    if _FACTOR not in values:
        return function(h, **values, **dict(choices))
    runs = len(values[_FACTOR])
    h, values = jax.tree.map(
        lambda x: x.reshape(runs, -1, *x.shape[1:]) if x.ndim > 1 else x, (h, values)
    )
    precoder = function(h, **values, **dict(choices))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), precoder)
