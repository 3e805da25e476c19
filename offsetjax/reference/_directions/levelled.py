"""Directions under limits on the antennas, by pricing each group of them."""

import dataclasses

import numpy as np
import scipy.optimize

from offsetjax.reference._directions.error_aware import descent_step, error_aware_directions
from offsetjax.reference._directions.regularized import choose_directions
from offsetjax.reference._power.budget import OFFSET_CEILING, load_budget
from offsetjax.reference._power.loading import invert_means
from offsetjax.reference._power.moments import Deviation, mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem, unit_rows

_ROUNDS, _SETTLED, _LEAST_PRICE = 12, 0.005, 0.01


def directions_within(
    problem: Problem,
    rule: str | np.ndarray,
    steer: bool,
    deviation: Deviation,
    budget: float,
    goal: float,
    stop_at_goal: bool,
) -> np.ndarray:
    """For the largest common offset up to `goal`. If `stop_at_goal`, reaching it is enough."""
    if steer:
        start = error_aware_directions(problem, np.full(len(problem.h), goal), budget)
    else:
        start = choose_directions(rule, problem)
    if problem.limits is None or not isinstance(rule, str):
        return start

    return _level(problem, start, rule, deviation, budget, goal, stop_at_goal)


def _point_again(
    problem: Problem, rule: str, u: np.ndarray, power: np.ndarray, level: float, prices: np.ndarray
) -> np.ndarray:
    if rule == "constant_offset":
        u = u - descent_step(problem, u, power, np.full(len(power), level), prices)[0]
    else:
        rows = unit_rows(problem.h / np.sqrt(prices))[0]
        u = choose_directions(rule, dataclasses.replace(problem, h=rows)) / np.sqrt(prices)[:, None]
    return unit_rows(u.T)[0].T


def _level(
    problem: Problem,
    u: np.ndarray,
    rule: str,
    deviation: Deviation,
    budget: float,
    goal: float,
    stop_at_goal: bool,
) -> np.ndarray:
    assert problem.limits is not None
    prices, seen = np.ones(len(problem.limits)), [((3, 0.0), u)]
    enough = min(1.001 * goal + 0.001, OFFSET_CEILING)
    try:
        for _ in range(_ROUNDS):
            power = invert_means(mean_matrix(problem, u), problem.noise)[1]
            needed = (problem.usage(u, budget) @ power).max()
            rank, level = (2, needed), 0.0
            if needed <= budget:
                spent, level = load_budget(problem, u, deviation, budget, enough)
                short = level < enough
                rank, power, level = (
                    ((1, -level), spent, level) if short else ((0, needed), power, 0)
                )
            seen.append((rank, u))
            previous, prices = prices, reprice(problem, prices, u, power, budget)
            if (abs(prices / previous - 1) < _SETTLED).all() or (stop_at_goal and rank[0] == 0):
                break
            u = _point_again(
                problem, rule, u, power, level, np.repeat(prices, len(u) // len(prices))
            )
    except DesignFailure:
        pass
    return min(seen, key=lambda each: each[0])[1]


def reprice(
    problem: Problem, prices: np.ndarray, u: np.ndarray, power: np.ndarray, budget: float
) -> np.ndarray:
    assert problem.limits is not None
    return next_prices(prices, problem.parts(u) @ power, np.minimum(problem.limits / budget, 1))


def next_prices(prices: np.ndarray, sent: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Each price times the root of how full its group is, above a floor that the total sets."""
    live = (room > 0) & (sent > 0)

    def typically_one(values: np.ndarray) -> np.ndarray:
        return np.asarray(values / np.exp(np.average(np.log(values[live]), weights=sent[live])))

    wanted = typically_one(prices * np.sqrt(np.divide(sent, room, out=0 * sent, where=live)))

    def excess(floor: float) -> float:
        return float(room @ np.minimum(wanted / floor, 1) ** 2 - 1)

    floor = _LEAST_PRICE
    if room.sum() > 1 + 1e-4 and excess(floor) > 0:
        floor = scipy.optimize.brentq(excess, floor, wanted.max() * np.sqrt(room.sum()) * 2)
    return typically_one(np.maximum(wanted, floor))
