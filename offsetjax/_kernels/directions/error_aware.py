"""Beams that also steer around each user's error: a closed-form start, then descent on the power.

With the multipliers nu,

    D = I + sum_k nu_k (1 + r_k) C_k,    P = D + sum_k nu_k h_k h_k^H

The start is `constant_offset` on H D^-1 H^H. The descent takes P, as `slope.py` refines it, for the
Hessian:

    U <- U - rate P^-1 slope + momentum (U - previous U)

Directions are `(batch, Nt, K)` here. A derivative passes through the rounds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.covariances import Metric, Solver
from offsetjax._kernels.algebra.iteration import repeat, select_rows
from offsetjax._kernels.algebra.linalg import unit_length
from offsetjax._kernels.directions.metric import antenna_beams, antennas_of, whitened
from offsetjax._kernels.directions.regularized import constant_offset
from offsetjax._kernels.directions.slope import steepest
from offsetjax._kernels.power.budget import total
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.power.reach import load_or_spend
from offsetjax._kernels.scene import Antennas, Directions, Scene
from offsetjax._result import Status

_START_ROUNDS, _ROUNDS, _MOMENTUM = 2, 10, 0.5
# The descent ends once a step would gain less than this share of the power, or of an offset.
_TOLERANCE = 1e-3
# Caps on the power, without and with a budget, as multiples of that for a perfect estimate. While
# the offsets need more, the descent raises the offsets that the cap can meet.
_MOST_POWER, _MOST_BUDGET = 1e2, 1e4
# The errors' weights are kept while all are within this factor of those wanted. That changes
# little, and saves the fused kernel most of its factorisations.
_NEAR = 1.25
# Under a budget, the offset that the start assumes.
_USUAL_OFFSET = 3.0


class Aim(NamedTuple):
    """The offsets beyond which power is saved, and the budget if there is one."""

    goal: Array
    budget: Array | None = None
    stop_at_goal: bool = True  # whether to stop repricing antennas once the goal can be met


class _Point(NamedTuple):
    """Here every field has the batch first."""

    directions: Array
    met: Array
    cost: Array  # the total power if the goal is met, and else minus the offset reached
    slope: Array  # the Lagrangian's gradient in each direction, over that beam's power
    power: Array
    metric: Metric
    tolerance: Array


class _State(NamedTuple):
    best: _Point
    trial: Array
    rate: Array


def error_aware(scene: Scene, plain: Directions, aim: Aim) -> Beams:
    """`plain` is `constant_offset` for this scene. The coefficients are on the antennas."""
    assert scene.shaped is not None
    wanted = scene.occupied & scene.shaped & (plain.status == Status.OK)
    space = antennas_of(scene, wanted)
    solve = space.errors.solver(space.h)

    multipliers = _multipliers(scene, plain, wanted)
    perfect = jnp.where(wanted, (multipliers * scene.noise).sum(0), 1)
    if aim.budget is None:
        offset, most_power = aim.goal, _MOST_POWER * perfect
    else:
        offset = jnp.minimum(aim.goal, _USUAL_OFFSET)
        most_power = jnp.minimum(aim.budget, _MOST_BUDGET * perfect)
    start, weights = _start(scene, space, solve, multipliers, offset, wanted)
    best = _descend(scene, space, solve, start, weights, Aim(aim.goal, most_power), wanted)
    return antenna_beams(scene, space, best)


def _multipliers(scene: Scene, directions: Directions, wanted: Array) -> Array:
    found = scene.active & wanted & (directions.status == Status.OK)
    return jnp.where(found, scene.target / jnp.where(found, directions.separation, 1), 0)


def _start(
    scene: Scene, space: Antennas, solve: Solver, multipliers: Array, offset: Array, wanted: Array
) -> tuple[Array, Array]:
    """The directions, and the weights of the errors in their metric."""

    def again(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        weights = _held((carry[0] * (1 + offset)).T, carry[2])
        seen = whitened(scene, space, solve(Metric(0 * weights, weights), space.h.conj().mT))
        found = constant_offset(seen.scene)
        multipliers = _multipliers(scene, found, wanted) * seen.scale**2
        return (multipliers, seen.directions(found.coefficients), weights), None

    first: tuple[Array, ...] = (multipliers, space.h.conj().mT, jnp.full_like(multipliers.T, -1))
    _, directions, weights = lax.scan(again, first, length=_START_ROUNDS)[0]
    return directions, weights


def _held(wanted: Array, held: Array) -> Array:
    near = ((wanted <= _NEAR * held) & (held <= _NEAR * wanted)).all(1, keepdims=True)
    return jnp.where(near, held, wanted)


def _descend(
    scene: Scene,
    space: Antennas,
    solve: Solver,
    start: Array,
    weights: Array,
    aim: Aim,
    wanted: Array,
) -> Array:
    """Preconditioned steps with momentum. One that raises the cost is undone and halved."""

    def advance(state: _State, running: Array) -> tuple[_State, Array]:
        point = _evaluate(scene, space, state.trial, aim, running)
        before = state.best
        metric = point.metric._replace(errors=_held(point.metric.errors, before.metric.errors))
        point = point._replace(metric=metric)
        better = jnp.where(point.met == before.met, point.cost <= before.cost, point.met)
        best = select_rows(better, point, before)
        rate = jnp.where(better, jnp.minimum(1.2 * state.rate, 1), state.rate / 2)

        step = solve(best.metric, best.slope)
        predicted_gain = (best.power * (best.slope.conj() * step).real.sum(1)).sum(1)
        momentum = _MOMENTUM * (best.directions - before.directions)
        trial = unit_length(best.directions - rate[:, None, None] * step + momentum)
        return _State(best, trial, rate), ~(predicted_gain > best.tolerance)

    zeros = jnp.zeros_like(scene.noise.T)
    never, worst = jnp.zeros_like(wanted), jnp.full_like(zeros[:, 0], jnp.inf)
    placeholder = _Point(start, never, worst, 0 * start, zeros, Metric(zeros, weights), worst)
    state = _State(placeholder, start, jnp.ones_like(worst))
    return repeat(advance, state, wanted=wanted, limit=_ROUNDS, keep=select_rows).best.directions


def _evaluate(scene: Scene, space: Antennas, directions: Array, aim: Aim, wanted: Array) -> _Point:
    assert aim.budget is not None
    beams, pull_back = jax.vjp(lambda u: antenna_beams(scene, space, u), directions)
    power, offset, met = load_or_spend(scene, beams, aim.goal, aim.budget, wanted)
    spent = total(scene, power)
    slope = steepest(scene, beams, pull_back, power, offset, wanted)
    return _Point(
        directions,
        met,
        lax.stop_gradient(jnp.where(met, spent, -(offset - scene.offset).sum(0))),
        slope.directions,
        power.T,
        slope.metric,
        _TOLERANCE * jnp.where(met, spent, slope.per_offset),
    )
