"""The largest common rise in the users' offsets r that a power budget can buy. It is the `level` in

    A p - noise = (r + level) sigma(p),    total(p) = budget

with A, sigma and its Jacobian J as in `moments`.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.iteration import (
    by_precision,
    first_status,
    implicit,
    iterate,
    verdict,
)
from offsetjax._kernels.algebra.linalg import matvec, solve
from offsetjax._kernels.power.loading import Loading, slack
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix, signal
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

# Over the power that a user needs alone. More changes no offset, and its square would overflow.
LARGEST_BUDGET = 1e15
# Stands for the unbounded offset of a perfect estimate, and keeps every product finite.
OFFSET_CEILING = 1e9

_State = tuple[Array, Array, Array, Array, Array]  # next power, power, level, deviation, slack


def total(scene: Scene, power: Array) -> Array:
    """How much of a budget the powers take: their sum, or more if an antenna fills up first."""
    return jnp.where(scene.occupied, _budget_use(scene, power).max(0), 1)


def shares(scene: Scene, power: Array) -> Array:
    """Each user's part in `total`."""
    power = jnp.where(scene.active, power, 0)
    if scene.usage is None:
        return power / total(scene, power)
    fullest = _budget_use(scene, power).argmax(0)
    usage = jnp.take_along_axis(scene.usage, jnp.maximum(fullest - 1, 0)[None, None], 0)[0]
    return jnp.where(fullest > 0, usage, 1) * power / total(scene, power)


def _budget_use(scene: Scene, power: Array) -> Array:
    """The sum, and then what each group of antennas takes."""
    power = jnp.where(scene.active, power, 0)
    summed = power.sum(0, keepdims=True)
    return summed if scene.usage is None else jnp.concatenate([summed, matvec(scene.usage, power)])


def spend(scene: Scene, power: Array, budget: Array) -> Array:
    """The same shares of the whole budget."""
    return jnp.where(scene.active, power * (budget / total(scene, power)), 1)


def zero_offset_power(scene: Scene, beams: Beams) -> tuple[Array, Array]:
    """The powers at offset zero, A^-1 noise, and whether they exist. If not, they are ones."""
    (power,) = solve(mean_matrix(scene, beams), scene.noise)
    exists = ((power > 0) & (power < jnp.inf)).all(0)
    return jnp.where(exists, power, 1), exists


def largest_level(
    scene: Scene, beams: Beams, start: Array, budget: Array, enough: Array, wanted: Array
) -> tuple[Array, Loading]:
    """The most that can be added to `scene.offset`, and the loading that does it.

    The search stops early, with no derivative to speak of, once the level reaches `enough`.
    """
    start, zeros = spend(scene, start, budget), jnp.zeros_like(start)
    data = (scene, beams, mean_matrix(scene, beams), budget, enough)
    (_, power, level, sigma, slacks), status = iterate(
        _noda_step, (start, start, zeros[0], zeros, zeros), data, wanted=wanted, limit=60
    )
    status = first_status((~wanted, Status.INFEASIBLE), otherwise=status)
    solved = (status == Status.OK) & (level < enough)
    root = jnp.concatenate([power / start, level[None]])
    root = jnp.where(solved, implicit(_residual, root, (scene, beams, start, budget, solved)), root)
    power, level = root[:-1] * start, root[-1]
    return level, Loading(power, scene.offset + level * scene.active, sigma, slacks, status)


def _residual(root: Array, data: tuple[Scene, Beams, Array, Array, Array]) -> Array:
    scene, beams, start, budget, solved = data
    power = root[:-1] * start
    scene = dataclasses.replace(scene, offset=scene.offset + root[-1])
    overspent = total(scene, power) / budget - 1
    residual = jnp.concatenate([slack(power, (scene, beams)) / power, overspent[None]])
    return jnp.where(solved, residual, root)


def _noda_step(
    state: _State, data: tuple[Scene, Beams, Array, Array, Array]
) -> tuple[_State, Array]:
    """Newton's step from the worst user's level. There A - r J is an M-matrix, as in Noda's
    eigenvalue iteration, so the powers stay positive however poor the start."""
    scene, beams, mean_coefficients, budget, enough = data
    power = state[0]
    sigma, jacobian = deviation(scene, beams, power)
    mean = matvec(mean_coefficients, power) - scene.noise - scene.offset * sigma
    level = jnp.minimum(jnp.where(sigma > 0, mean / sigma, jnp.inf).min(0), OFFSET_CEILING)
    slacks = mean - level * sigma
    tolerance = by_precision(power, 5e-5, 1e-10) * (1 + abs(level)) * sigma
    tolerance += 2 * scene.roundoff * signal(scene, beams, power)
    converged = (abs(slacks) <= tolerance).all(0) | (level >= enough)
    matrix = mean_coefficients - (scene.offset + level)[:, None] * jacobian
    updated = step_on_budget(scene, matrix, sigma * (1 + abs(level)), power, budget)
    status = verdict(converged=converged, infeasible=~jnp.isfinite(level))
    return (updated, power, level, sigma, slacks), status


def step_on_budget(scene: Scene, matrix: Array, along: Array, power: Array, budget: Array) -> Array:
    """The solution of matrix @ power = noise + t * along whose t spends the budget."""
    # With power to spare the matrix is nearly singular. This rank-one term only changes t, and it
    # makes the matrix invertible.
    spent = jnp.where(scene.occupied, _budget_use(scene, power)[0], 1)
    base, slope = solve(
        matrix + along[:, None] * scene.active / spent, scene.noise, along, near=power
    )
    rise = _budget_use(scene, slope)
    room = (budget - _budget_use(scene, base)) / rise
    updated = base + slope * jnp.minimum(room[0], jnp.where(rise > 0, room, jnp.inf).min(0))
    return spend(scene, jnp.where(updated > 0, updated, power / 8), budget)
