"""From an error that is not white, within a tile, to the kernels' covariances."""

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.covariances import Covariances
from offsetjax._problem.error import Error
from offsetjax._problem.flat import Problem


def _matrices(error: Error) -> Array:
    return error.covariance if error.factor is None else error.factor


def is_finite(error: Error) -> Array:
    """`(B or 1, K or 1)`."""
    return jnp.isfinite(_matrices(error)).all((2, 3))


def is_shaped(problem: Problem) -> Array:
    """`(B or 1,)`: False where the factors of all active users are zero."""
    if problem.error.factor is None:
        return jnp.ones(1, bool)
    return ((problem.error.factor != 0).any((2, 3)) & problem.active).any(1)


def white_variance(error: Error, entry_power: Array) -> Array:
    """In small units a faint relative error would vanish, and pass for a perfect estimate. It
    becomes the least number instead."""
    variance, least = error.white_variance(entry_power), jnp.finfo(entry_power.dtype).tiny
    if not error.is_relative:
        return variance  # type: ignore[no-any-return]
    return jnp.where((variance < least) & (error.level > 0) & (entry_power > 0), least, variance)


def covariances(problem: Problem) -> Covariances:
    """What is not finite counts as zero."""
    h = jnp.where(jnp.isfinite(problem.h), problem.h, 0)
    ones = jnp.ones(h.shape[:2], h.real.dtype)
    error = problem.error.map(lambda x: x, lambda x: jnp.where(jnp.isfinite(x), x, 0))
    white = white_variance(error, abs2(h).mean(-1)) * ones
    return Covariances(ones, white, error.factor, error.covariance)


def amplitude(errors: Covariances) -> Array:
    """`(B, K)` about the largest error on any antenna, found without squaring a factor."""
    if errors.factor is not None:
        largest = jnp.maximum(abs(errors.factor).max((2, 3)), jnp.sqrt(errors.white))
    else:
        assert errors.dense is not None
        largest = jnp.sqrt(abs(errors.dense).max((2, 3)))
    return largest * errors.scale


def entries_held(problem: Problem, solving: bool = False) -> int:
    """The size of a realization's largest array, where its error is projected or solved with."""
    _, users, antennas = problem.h.shape
    if problem.error.is_white:
        return users * max(users**2 if solving else users, antennas)
    distinct, _, rank, _ = _matrices(problem.error).entries.shape  # type: ignore[attr-defined]
    copied = rank if solving or distinct > 1 else 1
    return users * max(users**2, antennas * max(copied, users))
