"""The directions of least total power, and the certificate that they are.

R_k is the gradient of user k's mean less offset times deviation, as a function of Q_k. At the
optimum each beam is the top eigenvector of Z_k = nu_k / gamma_k R_k - sum_{j != k} nu_j R_j,
with eigenvalue 1. Anywhere else, nu over the largest eigenvalue is feasible for the dual.
"""

import contextlib
import dataclasses

import numpy as np

from offsetjax._result import Status
from offsetjax.reference._directions.regularized import choose_directions
from offsetjax.reference._power.loading import invert_means
from offsetjax.reference._power.moments import (
    constraint_gradients,
    mean_matrix,
    power_jacobian,
)
from offsetjax.reference._scene import DesignFailure, Problem

_MAX_STEPS = 2000
_MAX_LOADING_STEPS = 100
_GAP = 1e-7
_LEAST_RATE = 1e-6
_LEAST_GROWTH = 1e-4


def optimal_directions(problem: Problem) -> np.ndarray:
    """Descend from the better of `constant_offset` and `zf`.

    If neither is feasible, the error grows from zero while the directions follow. Where that
    stalls, the last directions are returned, and loading them fails.
    """
    starts = []
    for rule in ("constant_offset", "zf"):
        with contextlib.suppress(DesignFailure):
            starts.append(choose_directions(rule, problem))
    if not starts:
        raise DesignFailure(Status.INFEASIBLE)
    u = min(starts, key=lambda start: _cost(problem, start))
    share, growth = 0.0, 1.0
    while share < 1 and growth > _LEAST_GROWTH:
        trial = min(share + growth, 1)
        eased = dataclasses.replace(problem, error=problem.error * trial)
        if np.isfinite(_cost(eased, u)):
            u, share = _descend(eased, u, _GAP if trial == 1 else 1e-2), trial
            growth *= 2
        else:
            growth = (trial - share) / 2
    return np.asarray(u * np.exp(-1j * np.angle(np.diagonal(problem.h @ u))))


def certified_gap(problem: Problem, u: np.ndarray, power: np.ndarray) -> float:
    """The total power over a lower bound for any design that meets `problem.offset`, less 1."""
    try:
        matrices, multipliers = _dual(problem, u, power)
    except DesignFailure:
        return np.inf
    # A negative offset makes its constraint concave, and the bound void.
    if (problem.offset < 0).any():
        return np.inf
    bound = multipliers @ problem.noise / np.linalg.eigvalsh(matrices).max()
    return max(float(power.sum() / bound - 1), 0.0)


def load_by_newton(problem: Problem, u: np.ndarray) -> np.ndarray:
    """The fixed point of Algorithm 2, which itself is too slow at the edge of feasibility."""
    power = invert_means(mean_matrix(problem, u), problem.noise)[1]
    for _ in range(_MAX_LOADING_STEPS):
        jacobian = power_jacobian(
            problem, u, constraint_gradients(problem, u, power, problem.offset)
        )
        previous, power = power, invert_means(jacobian, problem.noise)[1]
        # Convergence is quadratic, so the error left is far below this last change.
        if (abs(power - previous) <= 1e-8 * power).all():
            return power
    raise DesignFailure(Status.NOT_CONVERGED)


def _cost(problem: Problem, u: np.ndarray) -> float:
    try:
        return float(load_by_newton(problem, u).sum())
    except DesignFailure:
        return np.inf


def _descend(problem: Problem, u: np.ndarray, gap: float) -> np.ndarray:
    """Move towards the top eigenvectors, by as much of half the way as lowers the power."""
    rate = 0.5
    for _ in range(_MAX_STEPS):
        power = load_by_newton(problem, u)
        values, vectors = np.linalg.eigh(_dual(problem, u, power)[0])
        if values.max() <= 1 + gap:
            break
        top = vectors[:, :, -1].T
        top = top * np.exp(1j * np.angle(np.sum(top.conj() * u, axis=0)))
        while True:
            trial = u + rate * (top - u)
            trial /= np.linalg.norm(trial, axis=0)
            if _cost(problem, trial) < power.sum():
                break
            rate /= 2
            if rate < _LEAST_RATE:
                return u
        u, rate = trial, min(1.2 * rate, 0.5)
    return u


def _dual(problem: Problem, u: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each Z_k, and the multipliers nu."""
    gradients = constraint_gradients(problem, u, power, problem.offset)
    multipliers = invert_means(power_jacobian(problem, u, gradients).T, np.ones(len(power)))[1]
    return np.tensordot(problem.weights * multipliers, gradients, 1), multipliers
