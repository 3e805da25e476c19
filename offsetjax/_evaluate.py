"""Judging any precoder."""

import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from offsetjax import _arguments, _batching, _problem
from offsetjax._kernels.antennas import abs2, einsum, inner, project
from offsetjax._kernels.fusion import stored
from offsetjax._kernels.linalg import safe_rsqrt, safe_sqrt

_DRAWS_AT_ONCE = 2**18


def sinr(h: ArrayLike, w: ArrayLike, *, noise_power: ArrayLike) -> Array:
    """Each user's SINR, linear, `(..., K)`, for `y = h @ w @ s + n` with unit-power symbols.

    `h` is `(..., K, Nt)` and `w` is `(..., Nt, K)`. A user whose channel or beams hold NaN or
    infinity, or whose traced noise is out of range, gets 0.

    Example:
        >>> import numpy as np, offsetjax as oj
        >>> h = np.eye(2, dtype="complex64")
        >>> oj.sinr(h, 2 * h, noise_power=0.5).tolist()
        [8.0, 8.0]
    """
    return _sinr(_problem.request(h, {"noise_power": noise_power}, w=w))


def simulate_outage(
    key: Array,
    h: ArrayLike,
    w: ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    samples: int = 10_000,
) -> Array:
    """The share of `samples` random channel errors at which each user misses its SINR, `(..., K)`.

    The arguments are those of `precode`. An unserved user, or one with invalid input, gets 1.
    The error is drawn as the K beams see it, so the cost does not grow with the antennas.
    """
    if isinstance(samples, bool) or not hasattr(samples, "__index__") or samples < 1:
        raise ValueError(f"samples must be a positive integer, but got {samples!r}")
    error = _arguments.exactly_one(
        error_variance=error_variance,
        error_nmse_db=error_nmse_db,
        error_covariance=error_covariance,
    )
    request = _problem.request(h, {"sinr_db": sinr_db, "noise_power": noise_power, **error}, w=w)
    return _simulate(key, request, operator.index(samples), error_nmse_db is not None)


class Received(NamedTuple):
    """What each user hears of each beam, in units of its own noise. The batch is first."""

    gains: Array  # (B, K, K)
    # The covariance of a user's K gains is its `error_scale` times its `error_shape`.
    error_shape: Array  # (B, K or 1, K, K)
    error_scale: Array  # (B, K)
    usable: Array  # (B, K)


def receive(problem: _problem.Problem, relative_error: bool = False) -> Received:
    assert problem.beams is not None
    finite_h = jnp.isfinite(problem.h).all(-1)
    finite_w = jnp.isfinite(problem.beams).all((1, 2))[:, None]
    h = jnp.where(finite_h[:, :, None], problem.h, 0)
    w = jnp.where(finite_w[:, :, None], problem.beams, 0)
    w = jnp.broadcast_to(w, (len(h), *w.shape[1:]))
    longest = lax.stop_gradient(abs2(w).sum(1).max(1, keepdims=True))
    w = w * safe_rsqrt(longest)[:, :, None]
    # Powers of the noise overflow in a derivative unless its size is taken out first.
    noise = problem.values["noise"]
    noise_size = lax.stop_gradient(noise)
    scale = jnp.sqrt(longest) / jnp.sqrt(noise_size) / jnp.sqrt(noise / noise_size)
    error = problem.values.get("error", jnp.zeros_like(noise))
    if relative_error:
        error = error * abs2(h).mean(-1)
    usable, rows = finite_h & finite_w & problem.valid, w.conj().swapaxes(1, 2)
    if problem.covariance is None:
        shape = inner(rows, rows.conj())[:, None]
    else:
        finite = jnp.isfinite(problem.covariance)
        shape = project(jnp.where(finite, problem.covariance, 0), rows)
        error = lax.stop_gradient(abs(shape).max((2, 3)))
        shape = shape * (safe_rsqrt(error) ** 2)[:, :, None, None]
        usable &= finite.all((2, 3))
    gains = inner(h, rows.conj()) * scale[:, :, None]
    return Received(gains, shape, error * scale * scale, usable)


def _ratio(gains: Array) -> Array:
    power, own = abs2(gains), jnp.eye(gains.shape[-1], dtype=bool)
    return jnp.where(own, power, 0).sum(-1) / (jnp.where(own, 0, power).sum(-1) + 1)


def _root(covariance: Array) -> Array:
    """An R with R^H R = covariance, which may be singular and its entries of very unlike size."""
    variances = jnp.diagonal(covariance, axis1=-2, axis2=-1).real
    scale = safe_rsqrt(variances)
    values, vectors = jnp.linalg.eigh(covariance * scale[..., None] * scale[..., None, :])
    rows = safe_sqrt(values)[..., None] * vectors.conj().swapaxes(-1, -2)
    return rows * safe_sqrt(variances)[..., None, :]


@jax.jit
def _sinr(request: _problem.Request) -> Array:
    received = receive(_problem.flatten(request))
    return _problem.unflatten(jnp.where(received.usable, _ratio(received.gains), 0), request)


@functools.partial(jax.jit, static_argnames=("samples", "relative_error"))
def _simulate(key: Array, request: _problem.Request, samples: int, relative_error: bool) -> Array:
    problem = lax.stop_gradient(_problem.flatten(request))
    gains, error_shape, error_scale, usable = receive(problem, relative_error)
    size, users, _ = gains.shape
    root = jnp.broadcast_to(_root(error_shape), (size, users, users, users))
    rounds = min(max(-(-samples * size * users * users // _DRAWS_AT_ONCE), 1), samples)
    draws = -(-samples // rounds)

    def misses(index: Array) -> Array:
        shape = (size, users, draws, users)
        # Drawn flat, which compiles several times faster.
        count, part = 2 * math.prod(shape), jax.random.fold_in(key, index)
        parts = stored(jax.random.normal(part, (count,), error_scale.dtype)).reshape(2, *shape)
        white = lax.complex(*parts) * safe_sqrt(error_scale / 2)[:, :, None, None]
        heard = gains[:, None] + einsum("bksr,bkrj->bskj", white, root)
        missed = ~(_ratio(heard) >= problem.values["target"][:, None])
        counted = index * draws + jnp.arange(draws) < samples
        return (missed & counted[:, None]).sum(1)

    none = _batching.varying_alike((jnp.zeros((size, users), int), problem, key))[0]
    total = lax.fori_loop(0, -(-samples // draws), lambda i, sum_: sum_ + misses(i), none)
    share = total.astype(error_scale.dtype) / samples
    return _problem.unflatten(jnp.where(usable, share, 1), request)
