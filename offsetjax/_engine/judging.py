"""Judging any precoder."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from offsetjax._engine import batching, hearing, sharding
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import diagonal, eigh, safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.outage.contour import outage
from offsetjax._problem import checks, flat
from offsetjax._result import Precoder

_DRAWS_AT_ONCE = 2**18
_USERS_AT_ONCE = 512


def sinr(h: ArrayLike, w: ArrayLike | Precoder, *, noise_power: ArrayLike) -> Array:
    """Each user's SINR, linear, `(..., K)`, for `y = h @ w @ s + n` with unit-power symbols.

    `h` is `(..., K, Nt)` and `w` is `(..., Nt, K)`. A user whose channel or beams hold NaN or
    infinity, or whose traced noise is out of range, gets 0.

    Example:
        >>> import numpy as np, offsetjax as oj
        >>> h = np.eye(2, dtype="complex64")
        >>> oj.sinr(h, 2 * h, noise_power=1).tolist()
        [4.0, 4.0]
    """
    return _sinr(flat.request(h, {"noise_power": noise_power}, w=hearing.beamformers(w)))


def outage_probability(
    h: ArrayLike,
    w: ArrayLike | Precoder,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
) -> Array:
    """Each user's exact probability of missing its SINR under a Gaussian error, `(..., K)`.

    The arguments are those of `precode`, and `w` is any beamformers. An unserved user, or one with
    invalid input, gets 1. The relative error is below 1% down to 1e-9, or 1e-6 in complex64.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 4, 32))
        >>> link = dict(sinr_db=6, noise_power=0.01, error_variance=0.01)
        >>> p = oj.precode(h, **link, outage=0.01)
        >>> round(float(oj.outage_probability(h, p.w, **link).mean()), 2)
        0.01
    """
    request = hearing.request(
        h, w, sinr_db, noise_power, error_variance, error_nmse_db, error_covariance
    )
    return _outage(request, relative_error=error_nmse_db is not None)


def simulate_outage(
    key: Array,
    h: ArrayLike,
    w: ArrayLike | Precoder,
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
    samples = checks.check_count("samples", samples)
    request = hearing.request(
        h, w, sinr_db, noise_power, error_variance, error_nmse_db, error_covariance
    )
    return _simulate(request, key, samples=samples, relative_error=error_nmse_db is not None)


@sharding.compiled
def _sinr(request: flat.Request) -> Array:
    problem = flat.flatten(request)
    link = hearing.link(problem)
    ratio = _ratio(link.gains.abs2(), link.noise).T
    return flat.unflatten(jnp.where(hearing.usable(problem), ratio, 0), request)


@sharding.compiled
def _outage(request: flat.Request, *, relative_error: bool) -> Array:
    def tile(problem: flat.Problem) -> Array:
        return jnp.where(
            hearing.usable(problem), outage(hearing.link(problem, relative_error)).T, 1
        )

    most = max(_USERS_AT_ONCE // request.h.shape[-2], 8)
    return batching.over_batch(lambda layout, problem: layout.map(tile, problem, most), request)


@sharding.compiled
def _simulate(request: flat.Request, key: Array, *, samples: int, relative_error: bool) -> Array:
    problem = lax.stop_gradient(flat.flatten(request))
    link = hearing.link(problem, relative_error)
    users, size = link.target.shape
    root = (
        (_root(link.error_shape) * safe_sqrt(link.error_scale / 2)).joined().transpose(3, 2, 0, 1)
    )
    rounds = min(max(-(-samples * size * users * users // _DRAWS_AT_ONCE), 1), samples)
    draws = -(-samples // rounds)

    def misses(index: Array) -> Array:
        # Drawn flat, which compiles several times faster.
        shape = (2, size, users, users, draws)
        parts = jax.random.normal(
            jax.random.fold_in(key, index), (math.prod(shape),), root.real.dtype
        )
        errors = einsum("bkij,bkis->kjbs", root, lax.complex(*stored(parts).reshape(shape)))
        heard = link.gains[..., None] + Split.of(errors)
        missed = ~(_ratio(heard.abs2(), link.noise[..., None]) >= link.target[..., None])
        return (missed & (index * draws + jnp.arange(draws) < samples)).sum(-1)

    none = sharding.varying_alike((jnp.zeros((users, size), int), problem, key))[0]
    total = lax.fori_loop(0, -(-samples // draws), lambda i, sum_: sum_ + misses(i), none)
    share = total.T.astype(link.noise.dtype) / samples
    return flat.unflatten(jnp.where(hearing.usable(problem), share, 1), request)


def _ratio(power: Array, noise: Array) -> Array:
    own = jnp.eye(len(power), dtype=bool).reshape(power.shape[:2] + (1,) * (power.ndim - 2))
    least = jnp.finfo(power.dtype).tiny
    return diagonal(power) / jnp.maximum(jnp.where(own, 0, power).sum(1) + noise, least)


def _root(covariance: Split) -> Split:
    """An R with R^H R = covariance, which may be singular and its entries of very unlike size."""
    variances = diagonal(covariance.re)
    scale = safe_rsqrt(variances)
    values, vectors = eigh(covariance * scale[:, None] * scale)
    return vectors.adjoint() * safe_sqrt(values)[:, None] * safe_sqrt(variances)
