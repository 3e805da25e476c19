"""The powers p that give all users one assured SINR, for fixed beams:

sinr_k(p) = level for every k,    total(p) = budget
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.iteration import by_precision, implicit, iterate, repeat, verdict
from offsetjax._kernels.algebra.linalg import diagonal, diagonal_matrix, inverse
from offsetjax._kernels.power.budget import spend, step_on_budget, total
from offsetjax._kernels.power.moments import Beams, link_of
from offsetjax._kernels.rates.approximate import Reception, reception
from offsetjax._kernels.rates.assured import Assured, assured
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

_Data = tuple[Scene, Beams, Array, Array]  # with the correction and the budget
_EXACT_ROUNDS = 16


class _Correction(NamedTuple):
    power: Array
    found: Assured
    factors: Array  # from the approximate SINRs to the exact ones
    log_ratios: Array  # the logarithms of the last exact SINRs, less their mean
    rate: Array


def least(scene: Scene, sinr: Array) -> Array:
    return jnp.where(scene.occupied, jnp.where(scene.active, sinr, jnp.inf).min(0), 1)


def imbalance(scene: Scene, sinr: Array) -> Array:
    """How far the best user is above the worst, relatively."""
    return jnp.where(scene.active, sinr, 0).max(0) / least(scene, sinr) - 1


def reachable(scene: Scene) -> Array:
    """A common SINR that a budget of 1 reaches if the error counts as noise, and so a start.

    It is the worst of an MMSE uplink in which each user is received with the same power:

        1 / mmse_k - 1,    mmse_k = level [(G + level I)^-1]_kk,    level = sum(noise + variance)
    """
    strength = diagonal(scene.gram.re)  # ones, but not to a derivative
    level = jnp.where(scene.active, (scene.noise + scene.variance) / strength, 0).sum(0)
    # With more users than antennas, less would leave the beams to rounding.
    level = jnp.maximum(level, 8 * scene.roundoff**0.5)
    shifted = scene.gram + diagonal_matrix(level * strength)
    mmse = level * strength * diagonal(inverse(shifted, scene.roundoff / 4).re)
    # At a low SNR that difference cancels, and the beams hardly matter.
    return jnp.maximum(least(scene, 1 / mmse - 1), 1 / (level + len(mmse)))


def balanced(
    scene: Scene, beams: Beams, start: Array, correction: Array, budget: Array, wanted: Array
) -> tuple[Array, Array]:
    """The powers, and the SINRs: the approximate ones, times `correction`."""
    data = (scene, beams, correction, budget)
    start = spend(scene, start, budget)
    (_, power), status = iterate(_step, (start, start), data, wanted=wanted, limit=60)
    solved = wanted & (status == Status.OK)
    level = jnp.where(solved, least(scene, _reception(power, data).sinr), 1)
    root = jnp.ones_like(jnp.concatenate([power, level[None]]))
    root = implicit(_residual, root, (data, power, level, solved))
    power = jnp.where(scene.active, power * root[:-1], 0)
    return power, _reception(power, data).sinr


def balanced_exactly(
    scene: Scene, beams: Beams, start: Array, budget: Array, wanted: Array
) -> tuple[Array, Assured]:
    """Correct each user's approximate SINR by the exact one, and balance again."""

    def step(state: _Correction, running: Array) -> tuple[_Correction, Array]:
        power, _ = balanced(scene, beams, state.power, state.factors, budget, running)
        found = assured(link_of(scene, beams, power), scene.offset)
        known = scene.active & (found.sinr > 0)
        logs = jnp.log(jnp.where(known, found.sinr, 1))
        log_ratios = (logs - logs.sum(0) / jnp.maximum(known.sum(0), 1)) * known
        # Users who share most of their error would overshoot, so the secant sets the step.
        change = state.log_ratios - log_ratios
        square = jnp.maximum((change * change).sum(0), jnp.finfo(change.dtype).eps ** 2)
        secant = state.rate * (state.log_ratios * change).sum(0) / square
        rate = jnp.where(secant > 0, jnp.clip(secant, 0.1, 2), state.rate)
        done = ~(imbalance(scene, found.sinr) > by_precision(power, 2e-4, 1e-7))
        return _Correction(
            power, found, state.factors * jnp.exp(rate * log_ratios), log_ratios, rate
        ), done

    ones = jnp.ones_like(start)
    state = _Correction(start, Assured(0 * ones, ones, ones < 0), ones, 0 * ones, ones[0])
    return repeat(step, state, wanted=wanted, limit=_EXACT_ROUNDS)[:2]


def _reception(power: Array, data: _Data) -> Reception:
    scene, beams, correction, _ = data
    received = reception(beams, jnp.where(scene.active, power, 0), scene.noise, scene.offset)
    return received._replace(sinr=received.sinr * correction)


def _residual(root: Array, known: tuple[_Data, Array, Array, Array]) -> Array:
    data, first, level, solved = known
    scene, power = data[0], first * root[:-1]
    mismatch = jnp.where(scene.active, _reception(power, data).sinr / level - root[-1], root[:-1])
    overspent = total(scene, power) / data[-1] - 1
    return jnp.where(solved, jnp.concatenate([mismatch, overspent[None]]), root)


def _step(state: tuple[Array, Array], data: _Data) -> tuple[tuple[Array, Array], Array]:
    """Noda's step, from the worst user's SINR, on the model that is linear in the powers."""
    scene, power = data[0], state[0]
    received = _reception(power, data)
    worst = least(scene, received.sinr)
    useful = jnp.where(scene.active, received.sinr / worst * received.disturbance, 0)
    crosstalk = jnp.where(scene.active & scene.active[:, None], received.crosstalk, 0)
    matrix = diagonal_matrix(useful / power + ~scene.active) - crosstalk
    updated = step_on_budget(scene, matrix, useful, power, data[-1])
    converged = imbalance(scene, received.sinr) <= by_precision(power, 2e-5, 1e-10)
    return (updated, power), verdict(converged=converged, infeasible=~(worst > 0))
