"""Whom to drop when a budget does not reach the least acceptable offset."""

from collections.abc import Callable

import numpy as np

from offsetjax.reference._power.loading import invert_means
from offsetjax.reference._power.moments import mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem

# Keeps the cost finite when the channels are linearly dependent.
_RIDGE = 1e-4
_LEAST_GAIN = 1e-30


def directions_and_costs(
    choose: Callable[[Problem], np.ndarray], rule: str | np.ndarray, problem: Problem
) -> tuple[np.ndarray | DesignFailure, np.ndarray]:
    """The directions, or why they are of no use, and each user's cost.

    The cost is the paper's A^-1 n where that is positive, and otherwise about the power that
    zero forcing would need.
    """
    try:
        u = choose(problem)
        return u, invert_means(mean_matrix(problem, u), problem.noise)[1]
    except DesignFailure as failure:
        rows = problem.h if isinstance(rule, str) else rule.conj().T
        gains = np.maximum(abs(np.sum(problem.h * rows.conj(), axis=1)) ** 2, _LEAST_GAIN)
        crowding = np.linalg.inv(rows @ rows.conj().T + _RIDGE * np.eye(len(rows)))
        return failure, problem.noise * problem.target / gains * np.diagonal(crowding).real


def users_to_drop(
    problem: Problem, costs: np.ndarray, budget: float, floor: float, exact: bool
) -> np.ndarray:
    """The mask of all who would miss `floor` even alone, or else of the costliest user."""
    if problem.isotropic:
        variance = problem.error
        mean = 1 + variance - problem.noise * problem.target / budget
        hopeless = mean < floor * np.sqrt(2 * variance + variance**2)
        # For a true outage this Gaussian test is only a guide, and must not leave nobody.
        if hopeless.any() and not (exact and hopeless.all()):
            return hopeless
    return np.arange(len(costs)) == costs.argmax()
