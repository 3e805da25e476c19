"""Direction rules. Each gives an `(Nt, K)` matrix whose columns point along the beams."""

import numpy as np
import scipy.linalg

from offsetjax._result import Status
from offsetjax.reference._directions.one_shot import one_shot_directions
from offsetjax.reference._scene import DesignFailure, Problem

_MAX_ITERATIONS = 100_000
_TOLERANCE = 1e-13
# Multipliers this large leave the eigen equation, whose eigenvalue is 1, to rounding error.
_DIVERGED = 1e14
_NO_GAIN = 1e-14


def choose_directions(rule: str | np.ndarray, problem: Problem) -> np.ndarray:
    """Unit columns: those supplied, or a named rule's, phased so that each h_k @ u_k > 0."""
    if not isinstance(rule, str):
        return rule
    u = _RULES[rule](problem)
    u = u / np.linalg.norm(u, axis=0)
    gains = np.diagonal(problem.h @ u)
    if (abs(gains) < _NO_GAIN).any():
        raise DesignFailure(Status.INFEASIBLE)
    return u * abs(gains) / gains


def _mrt(problem: Problem) -> np.ndarray:
    return problem.h.conj().T


def _zf(problem: Problem) -> np.ndarray:
    inverse, rank = scipy.linalg.pinv(problem.h, return_rank=True)
    if rank < len(problem.h):
        raise DesignFailure(Status.INFEASIBLE)
    return inverse


def _rzf(problem: Problem) -> np.ndarray:
    factor = _covariance_factor(problem.h, _hardened_multipliers(problem))
    return scipy.linalg.cho_solve((factor, False), problem.h.conj().T)


def _constant_offset(problem: Problem) -> np.ndarray:
    return _solve_eigen_equations(problem, fixed_point_multipliers(problem))


def _hardening(problem: Problem) -> np.ndarray:
    return _solve_eigen_equations(problem, _hardened_multipliers(problem))


def _one_shot(problem: Problem) -> np.ndarray:
    return one_shot_directions(problem, choose_directions("zf", problem))


def _hardened_multipliers(problem: Problem) -> np.ndarray:
    """nu_k = gamma_k / |h_k|^2, the fixed point for orthogonal channels."""
    return problem.target / np.linalg.norm(problem.h, axis=1) ** 2


def fixed_point_multipliers(problem: Problem) -> np.ndarray:
    """Iterate 1 / nu_k = (1 + 1 / gamma_k) h_k^H (I + sum_j nu_j h_j h_j^H)^-1 h_k."""
    h, target = problem.h, problem.target
    # At a fixed point this sum is the trace of T (I + T)^-1, which stays below the rank.
    if np.sum(target / (1 + target)) >= np.linalg.matrix_rank(h):
        raise DesignFailure(Status.INFEASIBLE)
    multipliers = _hardened_multipliers(problem)
    for _ in range(_MAX_ITERATIONS):
        whitened = np.linalg.solve(_covariance_factor(h, multipliers).conj().T, h.conj().T)
        updated = 1 / ((1 + 1 / target) * np.sum(abs(whitened) ** 2, axis=0))
        if (updated <= multipliers * (1 + _TOLERANCE)).all():
            return multipliers
        if updated.max() > _DIVERGED:
            raise DesignFailure(Status.INFEASIBLE)
        # From this start the exact iterates only rise, so a fall is rounding error.
        multipliers = np.maximum(multipliers, updated)
    raise DesignFailure(Status.NOT_CONVERGED)


def _covariance_factor(h: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Triangular R with R^H R = I + sum_j nu_j h_j h_j^H, by QR so that I is not rounded away."""
    stacked = np.vstack([np.sqrt(multipliers)[:, None] * h, np.eye(h.shape[1])])
    return np.asarray(np.linalg.qr(stacked, mode="r"))


def _solve_eigen_equations(problem: Problem, multipliers: np.ndarray) -> np.ndarray:
    """Top eigenvectors of nu_k / gamma_k h_k h_k^H - sum_{j != k} nu_j h_j h_j^H."""
    h = problem.h
    matrices = (h.conj().T * (weights * multipliers) @ h for weights in problem.weights)
    # The largest algebraic eigenvalue is wanted: the negative ones are larger in magnitude.
    return np.column_stack([np.linalg.eigh(matrix).eigenvectors[:, -1] for matrix in matrices])


_RULES = {
    "constant_offset": _constant_offset,
    "hardening": _hardening,
    "zf": _zf,
    "rzf": _rzf,
    "mrt": _mrt,
    "one_shot": _one_shot,
}
