"""Mean and deviation of each user's margin, which is non-negative when the SINR target is met.

The margin is f_k = (h_k + e_k)^H Q_k (h_k + e_k) - n_k, with e_k ~ CN(0, v_k I) and
Q_k = beta_k / gamma_k u_k u_k^H - sum_{j != k} beta_j u_j u_j^H.
"""

from collections.abc import Callable

import numpy as np

from offsetjax.reference._problem import Problem

Deviation = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]


def mean_matrix(problem: Problem, u: np.ndarray) -> np.ndarray:
    """The matrix A for which the margins' means are A @ power - noise."""
    return problem.weights * (abs(problem.h @ u) ** 2 + problem.variance[:, None])


def full_deviation(problem: Problem, u: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The root of 2 v_k h_k^H Q_k^2 h_k + v_k^2 tr(Q_k^2)."""
    q = u * (problem.weights * power)[:, None, :] @ u.conj().T  # (K, Nt, Nt)
    linear = np.sum(abs(problem.h[:, None, :] @ q) ** 2, axis=(1, 2))
    quadratic = np.sum(abs(q) ** 2, axis=(1, 2))
    return np.sqrt(2 * problem.variance * linear + problem.variance**2 * quadratic)


def simplified_deviation(problem: Problem, u: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The same with the cross terms u_i^H u_j dropped."""
    squares = (problem.weights * power) ** 2
    linear = np.sum(squares * abs(problem.h @ u) ** 2, axis=1)
    quadratic = np.sum(squares, axis=1)
    return np.sqrt(2 * problem.variance * linear + problem.variance**2 * quadratic)


DEVIATIONS: dict[str, Deviation] = {"full": full_deviation, "simplified": simplified_deviation}
