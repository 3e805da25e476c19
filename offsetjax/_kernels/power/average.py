"""The powers p with the least mean Gaussian outage, at a given total. They minimise

    merit = ln sum_k Q(r_k) + barrier,    r_k = mean_k(p) / sigma_k(p)

where the barrier adds 0.001 ln(1 + 1 / room) for the room from each r_k to either of its limits.
The published step rests on a quadratic fit of Q that turns round at r = 2.61. This takes damped
Newton steps on Q itself, in log power.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr, logsumexp

from offsetjax._kernels.algebra.iteration import by_precision, implicit, iterate, select, verdict
from offsetjax._kernels.algebra.linalg import diagonal_matrix, identity, matmul, matvec, solve
from offsetjax._kernels.power.budget import shares, spend, total
from offsetjax._kernels.power.loading import Loading
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

# Each limit that binds costs about this share of the mean outage.
_BARRIER = 1e-3
# Beyond this the outage is below 1e-197, and there is nothing left to trade.
LARGEST_OFFSET = 30.0


class Limits(NamedTuple):
    budget: Array
    least: Array  # offset
    most: Array  # offset


class _Model(NamedTuple):
    offset: Array
    sigma: Array
    slopes: Array  # of each offset in each log power
    merit: Array
    descent: Array  # minus the merit's gradient along the budget's plane
    hessian: Array


_Data = tuple[Scene, Beams, Limits, Array]
_State = tuple[Array, Array, Array, Array]  # power, merit, direction, step


def log_outage(scene: Scene, offset: Array) -> Array:
    tails = log_ndtr(-jnp.clip(offset, -LARGEST_OFFSET, 2 * LARGEST_OFFSET))
    return logsumexp(jnp.where(scene.active, tails, -1e4), axis=0)


def least_mean_outage(
    scene: Scene, beams: Beams, fair: Loading, limits: Limits, wanted: Array
) -> Loading:
    """Descend from the fair loading. Where that is not `wanted` or possible, it is returned."""
    wanted &= ((fair.offset < LARGEST_OFFSET) & ((fair.deviation > 0) | ~scene.active)).all(0)
    start = jnp.where(wanted, fair.power, 1)
    state = (start, jnp.full_like(limits.budget, jnp.inf), 0 * start, jnp.ones_like(limits.budget))
    (power, merit, _, _), status = iterate(
        _step, state, (scene, beams, limits, wanted), wanted=wanted, limit=100
    )
    moved = wanted & jnp.isfinite(merit)
    data = (scene, beams, limits, moved)
    # Where the limits of several antennas meet, the descent ends at no root. The trade is then a
    # constant to the derivative.
    at_root = moved & ((status == Status.OK) | (scene.usage is None))
    root = jnp.exp(implicit(_residual, jnp.log(power), (scene, beams, limits, at_root)))
    held = start * lax.stop_gradient(power / start)
    power = spend(scene, jnp.where(at_root, root, held), limits.budget)
    model = _model(power, data)
    average = fair._replace(
        power=power, offset=model.offset, deviation=model.sigma, slack=0 * fair.slack
    )
    return select(moved, average, fair)


def _model(power: Array, data: _Data) -> _Model:
    scene, beams, limits, wanted = data
    counted = scene.active & wanted
    mean_coefficients = mean_matrix(scene, beams)
    sigma, jacobian = deviation(scene, beams, power)
    per_sigma = jnp.where(counted, 1 / jnp.where(counted, sigma, 1), 0)
    offset = (matvec(mean_coefficients, power) - scene.noise) * per_sigma
    slopes = (mean_coefficients - offset[:, None] * jacobian) * per_sigma[:, None] * power

    merit = log_outage(scene, offset)
    density = jnp.exp(jnp.where(counted, -(offset**2) / 2 - merit, -1e4)) / math.sqrt(2 * math.pi)
    # Minus the merit's slope in each offset, and the weight of that offset in the Hessian.
    benefit, curvature = density, offset * density
    for room, sign in ((offset - limits.least, 1), (limits.most - offset, -1)):
        room = jnp.where(counted, jnp.minimum(room, 1e6), 1e6)
        barrier_slope = _BARRIER / room / (room + 1)
        merit += jnp.where(room > 0, _BARRIER * jnp.log1p(1 / abs(room)), jnp.inf).sum(0)
        benefit, curvature = (
            benefit + sign * barrier_slope,
            curvature + barrier_slope * (1 / room + 1 / (room + 1)),
        )

    share = shares(scene, power)
    gain = (benefit[:, None] * slopes).sum(0)
    # An offset is close to a constant minus terms in power_j / power_k and 1 / power_k, so its
    # own curvature is close to a graph Laplacian, which keeps the matrix positive definite.
    edge_weights = jnp.where(identity(len(power)), 0, abs(benefit[:, None] * slopes))
    edge_weights += edge_weights.swapaxes(0, 1)
    own = edge_weights.sum(1) + abs(benefit) * scene.noise * per_sigma + abs(gain.sum(0)) * share
    hessian = (
        matmul(slopes.swapaxes(0, 1) * curvature, slopes) - edge_weights + share[:, None] * share
    )
    hessian += diagonal_matrix(own + ~counted + 1e-6)
    return _Model(offset, sigma, slopes, merit, gain - gain.sum(0) * share, hessian)


def _residual(log_power: Array, data: _Data) -> Array:
    scene, _, limits, moved = data
    power = jnp.exp(log_power)
    overspent = power / limits.budget * (total(scene, power) / limits.budget - 1)
    return jnp.where(scene.active & moved, _model(power, data).descent + overspent, log_power)


def _step(state: _State, data: _Data) -> tuple[_State, Array]:
    scene, _, limits, _ = data
    power, merit, direction, step = state
    trial = spend(scene, power * jnp.exp(step * direction), limits.budget)
    model = _model(trial, data)

    share = shares(scene, trial)
    free, normal = solve(model.hessian, model.descent, share)
    newton = free - normal * ((share * free).sum(0) / (share * normal).sum(0))
    change = matvec(model.slopes, newton)
    room = jnp.where(change < 0, model.offset - limits.least, limits.most - model.offset)
    excess = jnp.where(scene.active, jnp.maximum(abs(change) / (0.9 * room), abs(newton)), 0)
    longest = 1 / jnp.maximum(excess.max(0), 1)

    accepted = model.merit <= merit + 16 * jnp.finfo(merit.dtype).eps * abs(model.merit)
    accepted &= jnp.isfinite(model.merit)
    settled = (newton * model.descent).sum(0) < by_precision(merit, 2e-5, 1e-14)
    state = select(
        accepted, (trial, model.merit, newton, longest), (power, merit, direction, step / 2)
    )
    return state, verdict(converged=accepted & settled, infeasible=~accepted & ~(step > 1e-3))
