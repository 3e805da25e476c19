"""The constraint and the limits, from a design's final beamformers alone."""

import numpy as np

from offsetjax._result import Status
from offsetjax.reference._power.moments import Deviation, mean_matrix
from offsetjax.reference._scene import DesignFailure, Problem

_ROUNDING = 1e-9


def check_design(problem: Problem, w: np.ndarray, deviation: Deviation, budget: float) -> None:
    """Raises unless each mean - offset * deviation >= -max(0.01 deviation, 1e-4 signal)."""
    power = np.sum(abs(w) ** 2, axis=0)
    u = w / np.sqrt(power)
    spread = deviation(problem, u, power)
    slack = mean_matrix(problem, u) @ power - problem.noise - problem.offset * spread
    signal = abs(np.diagonal(problem.h @ w)) ** 2 / problem.target
    met = slack >= -np.maximum(0.01 * spread, 1e-4 * signal)
    if not (met.all() and (problem.usage(u, budget) @ power <= budget * (1 + _ROUNDING)).all()):
        raise DesignFailure(Status.INACCURATE)
