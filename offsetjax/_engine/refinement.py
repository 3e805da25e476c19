"""Descent on the exact mean outage."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from offsetjax._engine import batching, hearing, sharding
from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.outage.contour import outage
from offsetjax._problem import checks, flat
from offsetjax._result import Precoder, Status

_TILE = 64


def refine(
    h: ArrayLike,
    w: ArrayLike | Precoder,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    steps: int = 100,
    learning_rate: float = 0.1,
) -> Precoder:
    """Lower the exact mean outage of any beamformers, at the same total power.

    Optax's Adam moves the directions and the powers of the users that have a beam; a zero column
    stays zero. The best point visited is returned, so the result is never worse than `w`. The
    other arguments are those of `precode`.

    Args:
        h: `(..., K, Nt)` channel estimates.
        w: `(..., Nt, K)` beamformers, or a `Precoder`.
        steps: Each costs one exact outage and its gradient. A derivative passes through them all.
        learning_rate: The first step, in log power and, for a direction, in relative channel
            errors. It decays to zero.

    Returns:
        A `Precoder` whose `offset` is each user's mean over deviation, which may be negative. A
        realization with no beam is `INFEASIBLE`. One with some zero columns is `PARTIAL`, as is
        one where a user without error misses its target; that user keeps its beam.
    """
    steps = checks.check_count("steps", steps)
    rate = checks.check_values({"learning_rate": learning_rate}, ())["learning_rate"]
    request = hearing.request(
        h, w, sinr_db, noise_power, error_variance, error_nmse_db, error_covariance
    )
    return _refine(request, steps=steps, rate=float(rate), relative_error=error_nmse_db is not None)


@sharding.compiled
def _refine(request: flat.Request, *, steps: int, rate: float, relative_error: bool) -> Precoder:
    descend = functools.partial(_descend, steps, rate, relative_error)
    return batching.over_batch(lambda layout, problem: layout.map(descend, problem, _TILE), request)


def _descend(steps: int, rate: float, relative_error: bool, problem: flat.Problem) -> Precoder:
    import optax  # It is slow to load, and nothing else needs it.

    assert problem.beams is not None
    # A user without a beam may be padding, and hold anything.
    usable = hearing.usable(problem)
    valid = (usable | (problem.beams == 0).all(1)).all(-1) & usable.any(-1)
    given = jnp.where(valid[:, None, None], problem.beams, 0)
    problem = problem._replace(h=jnp.where((usable & valid[:, None])[:, :, None], problem.h, 0))
    power = abs2(given).sum(1, keepdims=True)
    beamed, total = power > 0, power.sum(-1, keepdims=True)
    unit = given * safe_rsqrt(power)
    share = power * safe_rsqrt(total) ** 2
    reach = _error_size(problem, relative_error, beamed[:, 0])[:, None, None]

    def beams(point: tuple[Array, Array, Array]) -> Array:
        turned = jnp.where(beamed, unit + lax.complex(point[0], point[1]) * reach, 0)
        shares = share * jnp.exp(point[2])
        amplitude = safe_sqrt(shares) * safe_rsqrt(shares.sum(-1, keepdims=True)) * safe_sqrt(total)
        return turned * safe_rsqrt(abs2(turned).sum(1, keepdims=True)) * amplitude

    def loss(point: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        link = hearing.link(problem._replace(beams=beams(point)), relative_error)
        missed = jnp.where(beamed[:, 0], outage(link).T, 0).sum(-1)
        each = jnp.log(missed + 1e-18)
        return each.sum(), each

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
    return _result(problem._replace(beams=w), relative_error, valid)


def _error_size(problem: flat.Problem, relative_error: bool, beamed: Array) -> Array:
    """The users' typical error relative to their channel, which is the scale of a useful turn."""
    strength = abs2(problem.h).sum(-1)
    if problem.covariance is not None:
        error = jnp.nan_to_num(jnp.diagonal(problem.covariance, axis1=2, axis2=3).real.mean(-1))
    else:
        error = problem.values["error"] * (strength / problem.h.shape[-1] if relative_error else 1)
    relative = jnp.minimum(safe_sqrt(error) * safe_rsqrt(strength), problem.h.shape[-1] ** -0.5)
    return jnp.where(beamed, relative, 0).sum(-1) / jnp.maximum(beamed.sum(-1), 1)


def _result(problem: flat.Problem, relative_error: bool, valid: Array) -> Precoder:
    assert problem.beams is not None
    power = abs2(problem.beams).sum(1)
    offset = hearing.offsets(problem, relative_error)
    served = (power > 0) & jnp.isfinite(offset)
    status = jnp.select(
        [~valid, served.all(-1), (power > 0).any(-1)],
        [Status.INVALID_INPUT, Status.OK, Status.PARTIAL],
        Status.INFEASIBLE,
    )
    return Precoder(
        problem.beams, power, jnp.where(served, offset, 0), served, status.astype(jnp.int32)
    )
