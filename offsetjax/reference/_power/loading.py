"""Power loading for fixed directions: the paper's Algorithm 2."""

import numpy as np

from offsetjax._result import Status
from offsetjax.reference._power.moments import Deviation, mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem

_MAX_ITERATIONS = 100_000
_TOLERANCE = 1e-12
# Growth over the powers for offset 0 at which the iteration is taken to diverge.
_DIVERGED = 1e10
_MEAN_ACCURACY = 1e-6


def load_power(problem: Problem, u: np.ndarray, deviation: Deviation) -> np.ndarray:
    """The least powers at which each margin's mean is `offset` times its deviation."""
    a = mean_matrix(problem, u)
    a_inverse, start = invert_means(a, problem.noise)
    # The paper starts from deviations of 1, which depends on units; 0 does not.
    power, demand = start, problem.noise
    for _ in range(_MAX_ITERATIONS):
        previous, demand = demand, problem.noise + problem.offset * deviation(problem, u, power)
        power = a_inverse @ demand
        if (abs(demand - previous) <= _TOLERANCE * demand).all():
            check_means(a, power, demand)
            return power
        if not power.sum() < _DIVERGED * start.sum():
            raise DesignFailure(Status.INFEASIBLE)
    raise DesignFailure(Status.NOT_CONVERGED)


def invert_means(a: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A^-1, and the powers for offset 0, which must be positive."""
    try:
        a_inverse = np.linalg.inv(a)
    except np.linalg.LinAlgError:
        raise DesignFailure(Status.INFEASIBLE) from None
    power = a_inverse @ noise
    if not (power > 0).all():
        raise DesignFailure(Status.INFEASIBLE)
    return a_inverse, power


def check_means(a: np.ndarray, power: np.ndarray, demand: np.ndarray) -> None:
    if not (abs(a @ power - demand) <= _MEAN_ACCURACY * np.diagonal(a) * power).all():
        raise DesignFailure(Status.INACCURATE)
