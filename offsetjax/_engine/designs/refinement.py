"""Descent on the exact mean outage."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine import shaped_error
from offsetjax._engine.judges import received
from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import identity, safe_rsqrt, safe_sqrt, unit_length
from offsetjax._kernels.outage import contour
from offsetjax._kernels.outage.quadratic_form import Link
from offsetjax._kernels.power.budget import OFFSET_CEILING
from offsetjax._kernels.power.moments import beams_of, variance_slopes
from offsetjax._kernels.power.rounding import assured_offset
from offsetjax._kernels.scene import roundoff
from offsetjax._native import library
from offsetjax._problem.flat import Problem
from offsetjax._problem.request import Request
from offsetjax._result import Precoder, Status

_TILE = 64
# Outage is flat near 1, so a user who starts there, or whom a step throws there, would stay. Adding
# log(1 + depth / this) pulls it back, unless the others need the power more.
_PULL_SCALE = 4.0


def refine(request: Request, *, steps: int, rate: float) -> Precoder:
    return _refine(request, steps=steps, rate=rate, kernel=library.selected())


@sharding.compiled
def _refine(request: Request, *, steps: int, rate: float, kernel: str) -> Precoder:
    descend = functools.partial(_descend, steps, rate)

    def stages(layout: batching.Layout, problem: Problem) -> Precoder:
        users = problem.h.shape[1]
        held = 4 * max(users**3, contour.entries_held(users), shaped_error.entries_held(problem))
        return layout.map(descend, problem, _TILE, held)

    return batching.over_batch(stages, request, kernel)


def _descend(steps: int, rate: float, problem: Problem) -> Precoder:
    import optax  # It is slow to load, and nothing else needs it.

    assert problem.beams is not None
    # A user without a beam may be padding, and hold anything.
    usable = received.usable(problem)
    valid = (usable | (problem.beams == 0).all(1)).all(-1) & usable.any(-1)
    given = jnp.where(valid[:, None, None], problem.beams, 0)
    problem = problem._replace(h=jnp.where((usable & valid[:, None])[:, :, None], problem.h, 0))
    power = abs2(given).sum(1, keepdims=True)
    beamed, total = power > 0, power.sum(-1, keepdims=True)
    unit = given * safe_rsqrt(power)
    share = power * safe_rsqrt(total) ** 2
    reach = _error_size(problem, beamed[:, 0])[:, None, None]
    at_risk = beamed[:, 0] & received.is_in_question(problem)

    def beams(point: tuple[Array, Array, Array]) -> Array:
        turned = jnp.where(beamed, unit + lax.complex(point[0], point[1]) * reach, 0)
        shares = share * jnp.exp(point[2])
        amplitude = safe_sqrt(shares) * safe_rsqrt(shares.sum(-1, keepdims=True)) * safe_sqrt(total)
        return unit_length(turned) * amplitude

    def loss(point: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        link = received.link(problem._replace(beams=beams(point)))
        missed = jnp.where(at_risk, contour.outage(link).T, 0).sum(-1) + 1e-18
        pull = jnp.where(at_risk, jnp.log1p(_depth(link).T / _PULL_SCALE), 0).sum(-1)
        return jnp.log(missed + pull).sum(), jnp.log(missed)

    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps), b1=0.8, b2=0.9, eps_root=1e-12)

    @jax.checkpoint
    def step(carry: Any, _: None) -> tuple[Any, Array]:
        point, state, best, least = carry
        gradient, each = jax.grad(loss, has_aux=True)(point)
        better = (each < least)[:, None, None]
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), point, best)
        updates, state = optimizer.update(jax.tree.map(jnp.nan_to_num, gradient), state)
        return (optax.apply_updates(point, updates), state, best, jnp.fmin(each, least)), each

    start = (jnp.zeros_like(unit.real), jnp.zeros_like(unit.real), jnp.zeros_like(power))
    carry = (start, optimizer.init(start), start, jnp.full_like(total[:, 0, 0], jnp.inf))
    (_, _, best, least), history = lax.scan(step, carry, None, steps + 1)
    # A gain within the rounding of the outage is no gain.
    w = jnp.where((least < history[0] - 1e-3)[:, None, None], beams(best), given)
    return _result(problem._replace(beams=w), valid)


def _depth(link: Link) -> Array:
    """How many deviations each mean lies below zero. The simplified variance keeps it to K^2."""
    beams = beams_of(link)._replace(cross=None)
    signs = jnp.where(identity(len(link.target)), 1 / _squarable(link.target)[:, None], -1)
    mean = (signs * (beams.gains.abs2() + beams.leak)).sum(1) - link.noise
    variance = (signs * variance_slopes(beams, signs)).sum(1)
    return jnp.maximum(-mean, 0) * safe_rsqrt(variance)


def _squarable(target: Array) -> Array:
    """The deviation holds the square of 1 / target. Raising a target can only lower its offset."""
    return jnp.maximum(target, jnp.finfo(target.dtype).tiny ** 0.45)


def _error_size(problem: Problem, beamed: Array) -> Array:
    """The users' typical error relative to their channel, which is the scale of a useful turn."""
    strength = abs2(problem.h).sum(-1)
    if problem.error.is_white:
        error = problem.error.white_variance(strength / problem.h.shape[-1])
    else:
        error = shaped_error.covariances(problem).mean_variance()
    relative = jnp.minimum(safe_sqrt(error) * safe_rsqrt(strength), problem.h.shape[-1] ** -0.5)
    return jnp.where(beamed, relative, 0).sum(-1) / jnp.maximum(beamed.sum(-1), 1)


def _result(problem: Problem, valid: Array) -> Precoder:
    assert problem.beams is not None
    power = abs2(problem.beams).sum(1)
    offset = _offsets(problem)
    served = (power > 0) & jnp.isfinite(offset)
    status = jnp.select(
        [~valid, served.all(-1), (power > 0).any(-1)],
        [Status.INVALID_INPUT, Status.OK, Status.PARTIAL],
        Status.INFEASIBLE,
    )
    return Precoder(
        problem.beams, power, jnp.where(served, offset, 0), served, status.astype(jnp.int32)
    )


def _offsets(problem: Problem) -> Array:
    link = received.link(problem)
    unit = roundoff(link.noise.dtype, problem.h.shape[-1])
    link = link._replace(target=_squarable(link.target))
    offset = assured_offset(link, received.gain_error_bound(problem, link), unit).T
    certain = jnp.where(problem.values["target"] > 0, -jnp.inf, OFFSET_CEILING)
    return jnp.where(received.is_in_question(problem), offset, certain)
