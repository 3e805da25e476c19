"""Power loading under a budget: the largest common offset, and the average-outage step."""

import dataclasses

import numpy as np
import scipy.special

from offsetjax._result import Status
from offsetjax.reference._outage.quadratic_form import Margin
from offsetjax.reference._power.exact import load_exactly
from offsetjax.reference._power.loading import check_means, invert_means
from offsetjax.reference._power.moments import Deviation, full_deviation, mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem

OFFSET_CEILING = 1e9
_MAX_ITERATIONS = 100_000
_TOLERANCE = 1e-12
# As in the engine, whose exact loading has a tolerance to leave room for.
_SCORE_MARGIN = 0.01
_FIT_POINTS = np.linspace(1, 3, 2001)


def load_budget(
    problem: Problem, u: np.ndarray, deviation: Deviation, budget: float, ceiling: float
) -> tuple[np.ndarray, float]:
    """The powers and the largest common offset, or the least powers that reach `ceiling`.

    Both count from `problem.offset`. This is Algorithm 2, with the offset chosen in each round so
    that the budget is spent.
    """
    a = mean_matrix(problem, u)
    a_inverse, power = invert_means(a, problem.noise)
    usage = problem.usage(u, budget)
    spare, prices = budget - usage @ power, usage @ a_inverse
    if spare.min() < 0 and not problem.offset.any():
        raise DesignFailure(Status.INFEASIBLE)

    demand = problem.noise
    for _ in range(_MAX_ITERATIONS):
        deviations = deviation(problem, u, power)
        cost = prices @ deviations
        left = spare - prices @ (problem.offset * deviations)
        offset = np.min(left[cost > 0] / cost[cost > 0], initial=ceiling)
        previous, demand = demand, problem.noise + (problem.offset + offset) * deviations
        power = a_inverse @ demand
        if (abs(demand - previous) <= _TOLERANCE * demand).all():
            check_means(a, power, demand)
            return power, offset
    raise DesignFailure(Status.NOT_CONVERGED)


def load_below_outage(
    problem: Problem, u: np.ndarray, budget: float, outage: float, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """Powers and offsets: those that `outage` needs, and a common rise that spends the budget."""
    score = -scipy.special.ndtri(outage)
    score = np.full(len(problem.h), score + _SCORE_MARGIN / (1 + score))
    least, floor = load_exactly(
        dataclasses.replace(problem, offset=score), u, scipy.special.ndtr(-score)
    )
    needed = (problem.usage(u, budget) @ least).max()
    if needed > budget:
        raise DesignFailure(Status.INFEASIBLE)
    based = dataclasses.replace(problem, offset=floor)
    power, rise = load_budget(based, u, full_deviation, budget, max(ceiling - floor.min(), 0))
    w = u * np.sqrt(power)
    if all(Margin.of(problem, w, user).outage() <= outage for user in range(len(power))):
        return power, floor + rise
    return least * (budget / needed), floor


def step_towards_average(
    problem: Problem, u: np.ndarray, deviation: Deviation, power: np.ndarray, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    """The published step from the fair design, and the offsets that the new powers meet.

    It maximises a quadratic fit of the normal CDF with the deviations held fixed.
    """
    a, deviations = mean_matrix(problem, u), deviation(problem, u, power)
    a_inverse = np.linalg.inv(a)
    curvature, tilt, _ = np.polyfit(_FIT_POINTS, scipy.special.ndtr(_FIT_POINTS), 2)
    slope = 2 * curvature * offset + tilt
    b = a_inverse.sum(axis=0) * deviations
    multiplier = -slope * b.sum() / (b @ b)
    offsets = offset - (slope + multiplier * b) / (2 * curvature)
    stepped = a_inverse @ (problem.noise + offsets * deviations)
    if not (stepped > 0).all():
        return power, np.full(len(power), offset)

    # A user without error has no deviation, and meets any offset.
    deviations = deviation(problem, u, stepped)
    met = np.divide(a @ stepped - problem.noise, deviations, out=offsets, where=deviations > 0)
    return stepped, met
