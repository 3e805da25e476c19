"""The least powers p at which every user meets its offset r (Alg. 2's fixed point):

    slack = A p - noise - r sigma(p) = 0

A, sigma and its Jacobian J are those of `moments`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.iteration import by_precision, implicit, iterate, verdict
from offsetjax._kernels.algebra.linalg import first_guess, matvec, solve
from offsetjax._kernels.power.moments import Beams, deviation, mean_matrix, overlap_of, signal
from offsetjax._kernels.scene import Scene
from offsetjax._result import Status

_State = tuple[Array, Array, Array, Array]  # power, deviation, slack, A - r J


class Loading(NamedTuple):
    power: Array
    offset: Array
    deviation: Array
    slack: Array  # mean - offset * deviation
    status: Array


def load(scene: Scene, beams: Beams, wanted: Array, start: Array | None = None) -> Loading:
    """Newton's method. The constraints are homogeneous, so a step solves (A - r J) power = noise.

    Their linearisation is a relaxation, so a step that is not positive shows infeasibility.
    """
    ones, mean = jnp.ones_like(scene.noise), mean_matrix(scene, beams)
    matrix = mean
    if start is not None:
        matrix -= scene.offset[:, None] * deviation(scene, beams, start)[1]
    first = jnp.where(wanted, first_guess(mean, scene.noise) if start is None else start, 1)
    # A warm start lies within another loop, where the launch that this adds would count many times.
    overlap = overlap_of(beams) if start is None else None
    (power, sigma, slacks, _), status = iterate(
        _newton_step,
        (first, ones, ones, matrix),
        (scene, beams, mean, overlap),
        wanted=wanted,
        limit=30,
        usual=int(start is None),
    )
    power = jnp.where(status == Status.INFEASIBLE, 1, power)
    power = implicit(slack, power, (scene, beams), _slack_jacobian)
    return Loading(power, scene.offset, sigma, slacks, status)


def slack(power: Array, data: tuple[Scene, Beams]) -> Array:
    scene, beams = data
    mean = matvec(mean_matrix(scene, beams), power) - scene.noise
    return mean - scene.offset * deviation(scene, beams, power)[0]


def _slack_jacobian(power: Array, data: tuple[Scene, Beams]) -> Array:
    scene, beams = data
    return mean_matrix(scene, beams) - scene.offset[:, None] * deviation(scene, beams, power)[1]


def _newton_step(
    state: _State, data: tuple[Scene, Beams, Array, Array | None]
) -> tuple[_State, Array]:
    scene, beams, mean, overlap = data
    (power,) = solve(state[-1], scene.noise, near=state[0])
    positive = (power > 0) & (power < jnp.inf)
    power = jnp.where(positive, power, 1)
    sigma, jacobian = deviation(scene, beams, power, overlap)
    matrix = mean - scene.offset[:, None] * jacobian
    slacks = matvec(matrix, power) - scene.noise
    tolerance = by_precision(power, 1e-4, 1e-10) * jnp.minimum(scene.noise, 2 * sigma)
    tolerance += 2 * scene.roundoff * signal(scene, beams, power)
    status = verdict(converged=(abs(slacks) <= tolerance).all(0), infeasible=~positive.all(0))
    return (power, sigma, slacks, matrix), status
