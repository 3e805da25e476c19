"""The check of a covariance that a trace hid from `_problem.error.check_covariance`."""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra import lapack
from offsetjax._problem.error import ASYMMETRY, NEGATIVITY
from offsetjax._problem.flat import Problem

_ENTRIES_AT_ONCE = 2**20


def with_covariance_checked(problem: Problem) -> Problem:
    """A user whose matrix is no covariance is not valid. A shared matrix is checked once."""
    table = problem.error.covariance
    if table is None or not len(problem.h):
        return problem
    sound = is_covariance(table.entries)
    sound = sound if len(sound) == 1 else sound[table.rows % len(sound)]
    return problem._replace(valid=problem.valid & sound)


def is_covariance(matrices: Array) -> Array:
    """For each of `(..., Nt, Nt)`. What is not finite counts as zero here.

    It allows twice what the check on the host does, so that it refuses nothing which passed there.
    """
    *batch, _, antennas = matrices.shape

    def check(matrix: Array) -> Array:
        matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)
        size = abs(matrix).max()
        unit = matrix / jnp.where(size > 0, size, 1)
        lifted = unit + 2 * NEGATIVITY * antennas * jnp.eye(antennas, dtype=unit.dtype)
        has_factor = jnp.isfinite(lapack.lower_factor(lifted)).all()
        return has_factor & (abs(unit - unit.conj().T).max() <= 2 * ASYMMETRY)

    flat = lax.stop_gradient(matrices).reshape(-1, antennas, antennas)
    at_once = max(min(_ENTRIES_AT_ONCE // antennas**2, len(flat)), 1)
    return lax.map(check, flat, batch_size=at_once).reshape(batch)
