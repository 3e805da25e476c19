"""Beams under limits on the antennas, which level the power across the antennas.

Each round loads the beams until the fullest limit is met, raises the prices of the fullest antennas
as in `power.antenna_limits`, and updates the directions. With `slope` and P as in `slope.py`,

    U <- U - P^-1 slope

A `rule` that has a shape to keep, such as zero forcing, is instead applied afresh to H D^-1 H^H,
with D = diag(prices).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.iteration import repeat, select
from offsetjax._kernels.algebra.linalg import unit_length
from offsetjax._kernels.directions.error_aware import Aim
from offsetjax._kernels.directions.metric import antenna_beams, whitened
from offsetjax._kernels.directions.slope import steepest
from offsetjax._kernels.power import antenna_limits, budget
from offsetjax._kernels.power.moments import Beams
from offsetjax._kernels.scene import Antennas, Directions, Scene
from offsetjax._result import Status

_ROUNDS = 12


class _State(NamedTuple):
    prices: Array
    trial: Array  # (Nt, K, batch)
    best: Array
    least_cost: Array


def levelled(
    scene: Scene,
    space: Antennas,
    start: Array,
    rule: Callable[[Scene], Directions] | None,
    aim: Aim,
    wanted: Array,
    simplified: bool,
) -> Beams:
    """The best beams seen, of which `start` is the first. The coefficients are on the antennas."""
    assert space.limits is not None and aim.budget is not None
    most, solve = aim.budget, space.errors.solver(space.h)

    def beams_of(directions: Array) -> Beams:
        beams = antenna_beams(scene, space, directions)
        return beams._replace(cross=None) if simplified else beams

    def step(state: _State, running: Array) -> tuple[_State, Array]:
        directions = jnp.moveaxis(state.trial, -1, 0)
        beams, pull_back = jax.vjp(beams_of, directions)
        parts = antenna_limits.fractions(scene, beams.coefficients)
        power, level, cost = _load(antenna_limits.limited(scene, parts, most), beams, aim, running)
        best = select(cost < state.least_cost, (state.trial, cost), (state.best, state.least_cost))
        prices = antenna_limits.repriced(scene, state.prices, parts, power, most)
        done = (abs(prices / state.prices - 1) < antenna_limits.SETTLED).all(0)
        done |= ~jnp.isfinite(cost) | ((cost < 0) & aim.stop_at_goal)
        prices = jnp.where(done | ~running, 1, prices)
        antenna_prices = antenna_limits.on_antennas(scene, prices)
        if rule is None:
            slope = steepest(scene, beams, pull_back, power, level, running & ~done, antenna_prices)
            trial = unit_length(directions - solve(slope.metric, slope.directions))
        else:
            seen = whitened(scene, space, space.h.conj().mT / antenna_prices[:, :, None])
            trial = seen.directions(rule(seen.scene).coefficients)
        return _State(prices, jnp.moveaxis(trial, 0, -1), *best), done

    start = jnp.moveaxis(start, 0, -1)
    state = _State(jnp.ones_like(space.limits), start, start, jnp.full_like(most, jnp.inf))
    return beams_of(jnp.moveaxis(repeat(step, state, wanted=wanted, limit=_ROUNDS).best, -1, 0))


def _load(scene: Scene, beams: Beams, aim: Aim, wanted: Array) -> tuple[Array, Array, Array]:
    """Powers, offsets, and a cost: above 1 if offset 0 is out of reach, below 0 at the goal."""
    assert aim.budget is not None
    at_zero_offset, exists = budget.zero_offset_power(scene, beams)
    needed = budget.total(scene, at_zero_offset) / aim.budget
    affordable = wanted & exists & (needed <= 1)
    # A little over, since rounding takes its share later.
    enough = jnp.minimum(1.001 * aim.goal.max(0) + 0.001, budget.OFFSET_CEILING)
    level, loading = budget.largest_level(
        scene, beams, at_zero_offset, aim.budget, enough, affordable
    )
    short = affordable & (loading.status == Status.OK) & (level < enough)
    cost = jnp.where(short, 1 / (1 + abs(level)), needed - (affordable & (level >= enough)))
    power, offset = select(
        short, (loading.power, loading.offset), (at_zero_offset, 0 * at_zero_offset)
    )
    return power, offset, lax.stop_gradient(jnp.where(exists, cost, jnp.inf))
