"""Power loading at which each user's true outage equals its target.

Let q_k(power) be the most noise that user k can bear at its outage. It is homogeneous of degree
one, rises with the user's own power and falls with the others'. So Newton's step for q = noise
is J @ power = noise, and powers at which no q_k is positive prove that there is no solution.
"""

import numpy as np
import scipy.optimize
import scipy.special

from offsetjax._result import Status
from offsetjax.reference._outage.quadratic_form import Margin
from offsetjax.reference._power.loading import load_power
from offsetjax.reference._power.moments import full_deviation, leakage, mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-8
_STEP = 1e-5
# An error this many times stronger than the estimate, along the own beam, leaves nothing to aim at.
_MOST_ERROR_RATIO = 10


class OutOfReach(DesignFailure):
    """No powers meet the outages. `offset` is about what each user would need."""

    def __init__(self, offset: np.ndarray) -> None:
        super().__init__(Status.INFEASIBLE)
        self.offset = offset


def load_exactly(
    problem: Problem, u: np.ndarray, outage: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The powers, and each mean over deviation. A user without error keeps `problem.offset`."""
    a, users = mean_matrix(problem, u), range(len(outage))
    if not (np.diagonal(a) > 0).all():
        raise DesignFailure(Status.INFEASIBLE)
    if (np.diagonal(leakage(problem, u) > _MOST_ERROR_RATIO * abs(problem.h @ u) ** 2)).any():
        load_power(problem, u, full_deviation)  # raises if these offsets are out of reach
    power, offset = _advance(a, problem.noise, problem.noise / np.diagonal(a)), problem.offset
    for _ in range(_MAX_ITERATIONS):
        margins = [Margin.of(problem, u * np.sqrt(power), k) for k in users]
        offset = np.array([_offset_for(margins[k], outage[k], offset[k]) for k in users])
        deviation = full_deviation(problem, u, power)
        bearable = a @ power - offset * deviation
        rounding = 1e-14 * np.diagonal(a) * power
        if (abs(bearable - problem.noise) <= _TOLERANCE * deviation + rounding).all() and (
            bearable > 0
        ).all():
            return power, offset
        if (bearable <= rounding).all():
            raise OutOfReach(offset)
        slopes = np.array([_reserve_slopes(problem, u, power, k, offset[k]) for k in users])
        # Euler's identity holds exactly, so that the differences' error does not move the root.
        slopes += np.diag((offset * deviation - slopes @ power) / power)
        power = _advance(a - slopes, problem.noise, power)
    raise DesignFailure(Status.NOT_CONVERGED)


def _score(margin: Margin, offset: float) -> float:
    """Q^-1 of the outage at this offset, which is nearly linear in it."""
    return float(-scipy.special.ndtri(np.clip(margin.at_offset(offset).outage(), 1e-101, 1 - 1e-9)))


def _offset_for(margin: Margin, outage: float, guess: float) -> float:
    if margin.deviation == 0:
        return guess

    def excess(offset: float) -> float:
        return float(_score(margin, offset) + scipy.special.ndtri(max(outage, 1e-99)))

    step = -0.25 if excess(guess) > 0 else 0.25
    while excess(guess + step) * step < 0:
        guess, step = guess + step, 2 * step
    return float(scipy.optimize.brentq(excess, guess, guess + step, xtol=1e-13))


def _reserve_slopes(
    problem: Problem, u: np.ndarray, power: np.ndarray, user: int, offset: float
) -> np.ndarray:
    """The gradient of offset * deviation at a constant outage, by finite differences."""
    margin = Margin.of(problem, u * np.sqrt(power), user)
    if margin.deviation == 0:
        return np.zeros(len(power))
    score = _score(margin, offset)
    per_offset = (score - _score(margin, offset - _STEP)) / _STEP
    reserves = []
    for moved in power * (1 + _STEP * np.eye(len(power))):
        other = Margin.of(problem, u * np.sqrt(moved), user)
        reserves.append((offset + (score - _score(other, offset)) / per_offset) * other.deviation)
    return (np.array(reserves) - offset * margin.deviation) / (_STEP * power)


def _advance(jacobian: np.ndarray, noise: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Newton's step if it is positive, or else a step towards equal shortfalls without noise."""
    scaled = jacobian * power / noise[:, None]
    stepped = np.linalg.lstsq(scaled, np.ones(len(noise)), rcond=0)[0]
    # Once more for what is left, since nearly parallel users make the matrix ill-conditioned.
    stepped += np.linalg.lstsq(scaled, 1 - scaled @ stepped, rcond=0)[0]
    if (stepped > 0).all() and (jacobian @ (stepped * power) > noise / 2).all():
        return np.asarray(stepped * power)
    relative = abs(jacobian * power)
    coupling = relative / np.diagonal(relative)[:, None] - np.eye(len(noise)) + 1e-12
    values, vectors = np.linalg.eig(coupling)
    perron = abs(vectors[:, values.real.argmax()])
    return np.asarray(power * np.sqrt(perron / perron.max()))
