"""The true outage of a run, on a sample of its realizations where all would take too long."""

import math
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._results.layout import MAX_JUDGED_USERS
from offsetjax.datasets._settings import is_perfect

_MOST_REALIZATIONS = 4096
# Time grows with the cube of the users, and memory with the entries of h.
_MOST_WORK = MAX_JUDGED_USERS**3
_MOST_ENTRIES = 2**21
_LINK = ("sinr_db", "noise_power", "error_variance", "error_nmse_db")

_outage_probability = jax.jit(oj.outage_probability)


def sample_indices(shape: tuple[int, ...]) -> np.ndarray:
    """Flat indices of realizations, evenly spread from the first to the last."""
    *batch, users, antennas = shape
    total, fitting = math.prod(batch), max(1, _MOST_ENTRIES // (users * antennas))
    count = min(total, _MOST_REALIZATIONS, _MOST_WORK // users**3, fitting)
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def true_outage(samples: list[dict[str, np.ndarray]], settings: dict[str, Any]) -> np.ndarray:
    """Judges the samples of all chunks at once, so that the chunk size leaves no trace."""
    kept = {name: np.concatenate([part[name] for part in samples]) for name in samples[0]}
    h, served = kept["h"], kept["served"]
    real = np.finfo(h.dtype).dtype
    if not served.any():
        return np.ones(served.shape, real)
    given = settings | kept
    with np.errstate(over="ignore"):
        link = {name: np.asarray(given[name], real) for name in _LINK if name in given}
    with jax.enable_x64(h.dtype == np.complex128):
        outage = np.asarray(_outage_probability(h, kept["w"], **link))
    return np.where(served, np.where(is_perfect(link), 0, outage), 1).astype(real)
