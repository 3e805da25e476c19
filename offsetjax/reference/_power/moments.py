"""Mean and deviation of each user's margin, which is non-negative when the SINR target is met.

The margin is f_k = (h_k + e_k)^H Q_k (h_k + e_k) - n_k, with e_k ~ CN(0, C_k) and
Q_k = beta_k / gamma_k u_k u_k^H - sum_{j != k} beta_j u_j u_j^H.
"""

from collections.abc import Callable

import numpy as np

from offsetjax.reference._scene import Problem

Deviation = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]


def mean_matrix(problem: Problem, u: np.ndarray) -> np.ndarray:
    """The matrix A for which the margins' means are A @ power - noise."""
    return problem.weights * (abs(problem.h @ u) ** 2 + leakage(problem, u))


def full_deviation(problem: Problem, u: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The root of 2 h_k^H Q_k C_k Q_k h_k + tr(Q_k C_k Q_k C_k).

    The paper's first term has C_k^1/2 Q_k^2 C_k^1/2, which is right only if the two commute.
    """
    q = u * (problem.weights * power)[:, None, :] @ u.conj().T  # (K, Nt, Nt)
    cq = problem.covariance_times(q)
    rows = problem.h[:, None, :]
    linear = (rows @ q @ (cq @ rows.conj().mT))[:, 0, 0]
    quadratic = np.sum(cq * cq.mT, axis=(1, 2))
    # Rounding can leave a variance of zero slightly negative.
    return np.sqrt(np.maximum((2 * linear + quadratic).real, 0))


def simplified_deviation(problem: Problem, u: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The same with the cross terms u_i^H C_k u_j dropped."""
    leak = leakage(problem, u)
    per_beam = 2 * leak * abs(problem.h @ u) ** 2 + leak**2
    return np.sqrt(np.sum((problem.weights * power) ** 2 * per_beam, axis=1))


def constraint_gradients(
    problem: Problem, u: np.ndarray, power: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """`(K, Nt, Nt)` the gradient of mean - offset * deviation in Q_k.

    It is R_k = h h^H + C - r (C Q h h^H + h h^H Q C + C Q C) / sigma.
    """
    deviation = full_deviation(problem, u, power)
    price = np.divide(offset, deviation, out=np.zeros(len(power)), where=deviation > 0)
    own = problem.h.conj()[:, :, None] * problem.h[:, None, :]
    cq = problem.covariance_times(u * (problem.weights * power)[:, None, :] @ u.conj().T)
    spread = cq @ own + own @ cq.conj().mT + problem.covariance_times(cq.conj().mT)
    covariance = problem.covariance_times(np.eye(len(u)))
    return np.asarray(own + covariance - price[:, None, None] * spread)


def power_jacobian(problem: Problem, u: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The derivative of the constraints in the powers."""
    return np.asarray(problem.weights * np.sum(u.conj() * (gradients @ u), axis=1).real)


def leakage(problem: Problem, u: np.ndarray) -> np.ndarray:
    """`(K, K)` the mean gain u_j^H C_k u_j of beam j through user k's error."""
    return np.maximum(np.sum(u.conj() * problem.covariance_times(u), axis=1).real, 0)


DEVIATIONS: dict[str, Deviation] = {"full": full_deviation, "simplified": simplified_deviation}
