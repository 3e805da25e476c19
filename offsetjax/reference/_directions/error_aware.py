"""Error-aware directions: the engine's start and rounds, with every gradient written out."""

import dataclasses
from typing import NamedTuple

import numpy as np

from offsetjax.reference._directions.regularized import choose_directions, fixed_point_multipliers
from offsetjax.reference._power.moments import (
    constraint_gradients,
    full_deviation,
    leakage,
    mean_matrix,
    power_jacobian,
)
from offsetjax.reference._scene import Problem, unit_rows

_START_ROUNDS, _ROUNDS, _MOMENTUM, _TOLERANCE = 2, 10, 0.5, 1e-3
_MOST_POWER, _MOST_BUDGET, _USUAL_OFFSET = 1e2, 1e4, 3.0
_NEWTON_STEPS, _NEAR = 60, 1.25


class _Point(NamedTuple):
    u: np.ndarray
    rank: tuple[bool, float]  # lower is better: whether the goal is missed, then the cost
    step: np.ndarray
    weights: np.ndarray  # of the errors, in the metric of that step
    settled: bool


def error_aware_directions(
    problem: Problem, goal: np.ndarray | None = None, budget: float | None = None
) -> np.ndarray:
    """For `problem.offset`; or under a budget, for the largest common offset up to `goal`."""
    goal = problem.offset if goal is None else goal
    multipliers = fixed_point_multipliers(problem)
    perfect = multipliers @ problem.noise
    cap = _MOST_POWER * perfect if budget is None else min(budget, _MOST_BUDGET * perfect)
    trial, held = _start(
        problem, multipliers, goal if budget is None else np.minimum(goal, _USUAL_OFFSET)
    )

    best, rate = None, 1.0
    for _ in range(_ROUNDS):
        point, momentum = _evaluate(problem, trial, goal, cap, held), 0
        if best is None or point.rank <= best.rank:
            momentum = 0 if best is None else _MOMENTUM * (point.u - best.u)
            best, held, rate = point, point.weights, min(1.2 * rate, 1)
        else:
            rate /= 2
        if best.settled:
            break
        trial = unit_rows((best.u - rate * best.step + momentum).T)[0].T
    assert best is not None
    return best.u


def _start(
    problem: Problem, multipliers: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`constant_offset` for the channels whitened by I + sum_k nu_k (1 + r_k) C_k."""
    weights = None
    for _ in range(_START_ROUNDS):
        weights = _held(multipliers * (1 + offset), weights)
        values, vectors = np.linalg.eigh(metric(problem, weights))
        whitener = vectors / np.sqrt(values)
        whitened = dataclasses.replace(problem, h=problem.h @ whitener)
        multipliers = fixed_point_multipliers(whitened)
    return unit_rows((whitener @ choose_directions("constant_offset", whitened)).T)[
        0
    ].T, np.asarray(weights)


def _held(wanted: np.ndarray, held: np.ndarray | None) -> np.ndarray:
    """Weights stay as they are while all are near those wanted."""
    if held is None or not ((wanted <= _NEAR * held) & (held <= _NEAR * wanted)).all():
        return wanted
    return held


def metric(problem: Problem, weights: np.ndarray, prices: np.ndarray | float = 1.0) -> np.ndarray:
    eye = np.eye(problem.h.shape[1])
    return np.asarray(eye * prices + np.tensordot(weights, problem.covariance_times(eye), 1))


def _evaluate(
    problem: Problem, u: np.ndarray, goal: np.ndarray, cap: float, held: np.ndarray
) -> _Point:
    power, offset = _least_power(problem, u, goal), goal
    met = power is not None and power.sum() <= cap
    if power is None or not met:
        power, offset = _spend(problem, u, cap)
    step, promised, per_offset, weights = descent_step(
        problem, u, power, offset, np.ones(len(u)), held
    )
    total = power.sum()
    settled = promised <= _TOLERANCE * (total if met else per_offset)
    return _Point(
        u, (not met, total if met else -np.sum(offset - problem.offset)), step, weights, settled
    )


def descent_step(
    problem: Problem,
    u: np.ndarray,
    power: np.ndarray,
    offset: np.ndarray,
    prices: np.ndarray,
    held: np.ndarray | None = None,
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """What to take from `u` to pay less at the antennas' `prices`; the saving that this promises;
    the cost of raising every offset by one; and the errors' weights."""
    deviation, costs = full_deviation(problem, u, power), prices @ abs(u) ** 2
    matrix = _jacobian(problem, u, power, offset) + np.outer(deviation, costs) / (costs @ power)
    multipliers = np.maximum(np.linalg.solve(matrix.T, costs), 0)
    multipliers *= costs @ power / (multipliers @ problem.noise)

    margin = np.where(deviation > 0, np.maximum(offset, 0), 0)
    pulls = constraint_gradients(problem, u, power, margin) @ u
    slope = prices[:, None] * u - np.einsum("k,kj,knj->nj", multipliers, problem.weights, pulls)
    slope -= u * np.sum(u.conj() * slope, axis=0).real
    leak = np.max(leakage(problem, u) * power * (1 - np.eye(len(power))), axis=1)
    stiffness = 1 + np.divide(margin * leak, deviation, out=0 * leak, where=deviation > 0)
    channels = problem.h.conj().T * (multipliers * stiffness) @ problem.h
    weights = _held(multipliers * (1 + margin), held)
    step = np.linalg.solve(metric(problem, weights, prices) + channels, slope)
    return step, power @ np.sum(slope.conj() * step, axis=0).real, multipliers @ deviation, weights


def _jacobian(problem: Problem, u: np.ndarray, power: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return power_jacobian(problem, u, constraint_gradients(problem, u, power, offset))


def _least_power(problem: Problem, u: np.ndarray, offset: np.ndarray) -> np.ndarray | None:
    matrix, power = mean_matrix(problem, u), np.zeros(len(offset))
    for _ in range(_NEWTON_STEPS):
        previous, power = power, np.linalg.lstsq(matrix, problem.noise, rcond=0)[0]
        if not (power > 0).all():
            return None
        if np.allclose(power, previous, rtol=1e-8, atol=0):
            return power
        matrix = _jacobian(problem, u, power, offset)
    return None


def _spend(problem: Problem, u: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    """The powers with this total that change all offsets alike."""
    a, power = mean_matrix(problem, u), problem.noise * problem.target
    for _ in range(_NEWTON_STEPS):
        power = power * (total / power.sum())
        deviation = np.maximum(full_deviation(problem, u, power), np.finfo(float).eps * power)
        levels = (a @ power - problem.noise) / deviation - problem.offset
        offset = problem.offset + levels.min()
        if np.ptp(levels) <= 1e-10 * (1 + abs(levels.min())):
            break
        top = np.column_stack([_jacobian(problem, u, power, offset), -deviation])
        bordered = np.vstack([top, np.append(np.ones(len(power)), 0)])
        stepped = np.linalg.lstsq(bordered, np.append(problem.noise, total), rcond=0)[0][:-1]
        power = np.where(stepped > 0, stepped, power / 8)
    return power, offset
