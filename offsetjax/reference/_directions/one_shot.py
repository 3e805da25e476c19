"""Directions that allow for the error: steps 2 and 3 of the paper's Algorithm 1."""

import numpy as np

from offsetjax._result import Status
from offsetjax.reference._scene import DesignFailure, Problem

_MAX_ITERATIONS = 100_000
_TOLERANCE = 1e-12
_DIVERGED = 1e14


def one_shot_directions(problem: Problem, zero_forcing: np.ndarray) -> np.ndarray:
    """Top eigenvectors of M_k = nu_k / gamma_k R_k - sum_{j != k} nu_j R_j.

    Here R_j = h_j h_j^H + v_j I - r_j sqrt(2 v_j) Re{z_j h_j^H}, for unit zero-forcing
    directions z_j. Re is read as the Hermitian part, and each term has its own user's v_j.
    """
    h, variance = problem.h, problem.error[:, None, None]
    identity = np.eye(h.shape[1])
    columns = h.conj()[:, :, None]
    outer = columns * h[:, None, :]
    cross = zero_forcing.T[:, :, None] * h[:, None, :]
    spread = problem.offset[:, None, None] * np.sqrt(2 * variance)
    r = outer + variance * identity - spread * (cross + cross.conj().mT) / 2

    own = 1 + 1 / problem.target
    multipliers = problem.target
    for _ in range(_MAX_ITERATIONS):
        m = np.tensordot(problem.weights * multipliers, r, 1)
        bracket = identity - m + (own * multipliers)[:, None, None] * outer
        try:
            inverse = own * (h[:, None, :] @ np.linalg.solve(bracket, columns))[:, 0, 0].real
        except np.linalg.LinAlgError:
            raise DesignFailure(Status.INFEASIBLE) from None
        if not (inverse > 1 / _DIVERGED).all():
            raise DesignFailure(Status.INFEASIBLE)
        if (abs(multipliers * inverse - 1) <= _TOLERANCE).all():
            return np.linalg.eigh(m).eigenvectors[:, :, -1].T
        multipliers = 1 / inverse
    raise DesignFailure(Status.NOT_CONVERGED)
