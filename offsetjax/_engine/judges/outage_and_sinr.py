"""Judging any precoder."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine import shaped_error
from offsetjax._engine.judges import received
from offsetjax._engine.semidefinite import with_covariance_checked
from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.linalg import diagonal, eigh, safe_rsqrt, safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.outage import contour
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.rates import assured
from offsetjax._native import calls, library
from offsetjax._native.cuda import calls as cuda_calls
from offsetjax._problem.flat import Problem, flatten, unflatten
from offsetjax._problem.request import Request

_DRAWS_AT_ONCE = 2**18
_USERS_AT_ONCE = 512


@sharding.compiled
def sinr(request: Request) -> Array:
    problem = flatten(request)
    link = received.link(problem)
    ratio = _ratio(link.gains.abs2(), link.noise).T
    return unflatten(jnp.where(received.usable(problem), ratio, 0), request)


def exact_outage(request: Request) -> Array:
    return _by_contour(request, goal="outage", kernel=library.selected())


def assured_sinr(request: Request) -> Array:
    return _by_contour(request, goal="assured_sinr", kernel=library.selected())


def _outage_tile(problem: Problem) -> Array:
    return received.settled(problem, contour.outage(received.link(problem)).T)


def _assured_tile(problem: Problem) -> Array:
    link = received.link(problem)
    found = assured.assured(link, problem.values["offset"].T + jnp.zeros_like(link.noise))
    fixed_problem, fixed_link = lax.stop_gradient((problem, link))
    relative_error = assured.sinr_error_bound(
        fixed_link, received.gain_error_bound(fixed_problem, fixed_link)
    )
    sinr = assured.after_rounding(found, jnp.nan_to_num(relative_error)).T
    return jnp.where(received.usable(problem) & (sinr > 0), sinr, 0)


@sharding.compiled
def _by_contour(request: Request, *, goal: str, kernel: str) -> Array:
    def stages(layout: batching.Layout, problem: Problem) -> Array:
        options = calls.judge_options(goal, problem)
        if layout.fuses(kernel) and calls.fits_in_lanes(problem):
            return calls.judge(kernel, options, problem)
        if layout.launches(kernel) and cuda_calls.takes(kernel, options, problem):
            return cuda_calls.judge(kernel, options, problem)
        users, tile = problem.h.shape[1], _outage_tile if goal == "outage" else _assured_tile
        held = max(users**3, contour.entries_held(users), shaped_error.entries_held(problem))
        return layout.map(tile, problem, max(_USERS_AT_ONCE // users, 8), held)

    return batching.over_batch(stages, request, kernel)


@sharding.compiled
def sampled_outage(request: Request, key: Array, *, samples: int) -> Array:
    problem = lax.stop_gradient(with_covariance_checked(flatten(request)))

    def linked(tile: Problem) -> tuple[Link, Array]:
        link = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), received.link(tile))
        # NaN marks the users that the draws have to decide.
        return link, received.settled(tile, jnp.full_like(link.noise, jnp.nan))

    link, certain = batching.WHOLE.map(linked, problem, 1, shaped_error.entries_held(problem))
    link = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), link)
    users, size = link.target.shape
    # Scaled only after the draw, a white error needs one root and not one for each user.
    root = _root(link.error_shape).joined().transpose(3, 2, 0, 1)
    spread = safe_sqrt(link.error_scale / 2)[:, None, :, None]
    rounds = min(max(-(-samples * size * users * users // _DRAWS_AT_ONCE), 1), samples)
    draws = -(-samples // rounds)

    def misses(index: Array) -> Array:
        # Drawn flat, which compiles several times faster.
        shape = (2, size, users, users, draws)
        parts = jax.random.normal(
            jax.random.fold_in(key, index), (math.prod(shape),), root.real.dtype
        )
        errors = einsum("bkij,bkis->kjbs", root, lax.complex(*stored(parts).reshape(shape)))
        true_gains = link.gains[..., None] + Split.of(errors) * spread
        missed = ~(_ratio(true_gains.abs2(), link.noise[..., None]) >= link.target[..., None])
        return (missed & (index * draws + jnp.arange(draws) < samples)).sum(-1)

    none = varying_alike((jnp.zeros((users, size), int), problem, key))[0]
    total = lax.fori_loop(0, -(-samples // draws), lambda i, sum_: sum_ + misses(i), none)
    share = total.T.astype(link.noise.dtype) / samples
    return unflatten(jnp.where(jnp.isnan(certain), share, certain), request)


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
