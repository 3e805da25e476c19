"""One realization's problem, free of units."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from offsetjax._result import Status
from offsetjax.reference._scene import DesignFailure, unit_rows


class Form(NamedTuple):
    """Signal / target - interference as z^H quadratic z + 2 Re(z^H linear) + constant.

    z is the user's error, whitened. The fields are NumPy values or CVXPY expressions.
    """

    quadratic: Any
    linear: Any
    constant: Any


@dataclasses.dataclass(frozen=True)
class Problem:
    """The users to serve, with channels of unit norm and powers in `power_unit`.

    Attributes:
        h: `(K, Nt)` channel estimates.
        target: `(K,)` linear SINR targets.
        noise: `(K,)` noise powers; the largest of target * noise is 1.
        spread: `(K,)` the error's standard deviation, or `(K, Nt, Nt)` its covariance's root.
        offset: `(K,)` the offsets asked for.
        outage: `(K,)` the outages asked for, if they were.
    """

    h: np.ndarray
    target: np.ndarray
    noise: np.ndarray
    spread: np.ndarray
    offset: np.ndarray
    outage: Any
    power_unit: float

    @property
    def weights(self) -> np.ndarray:
        """`(K, K)` how beam j counts for user k: 1 / target if it is their own, else -1."""
        return np.where(np.eye(len(self.h), dtype=bool), 1 / self.target, -1.0)

    def whiten(self, user: int, array: Any) -> Any:
        spread = self.spread[user]
        return spread @ array if spread.ndim else spread * array


class Beams:
    """Fixed unit directions as each user sees them, in at most K dimensions."""

    def __init__(self, problem: Problem, u: np.ndarray, loading: str = "full") -> None:
        self.weights, self.gains = problem.weights, problem.h @ u
        seen = [problem.whiten(user, u) for user in range(len(problem.h))]
        if loading == "simplified":
            self.roots = np.array([np.diag(np.linalg.norm(x, axis=0)) for x in seen])
        else:
            self.roots = np.array([np.linalg.qr(x, mode="r") for x in seen])
        self.mean_matrix = self.weights * (abs(self.gains) ** 2 + (abs(self.roots) ** 2).sum(1))

    def form(self, user: int, power: Any, diagonal: Any = np.diag) -> Form:
        """The user's form at these powers. For a CVXPY variable, pass CVXPY's `diagonal`."""
        root, gains, weights = self.roots[user], self.gains[user], self.weights[user]
        return Form(
            (root * weights) @ diagonal(power) @ root.conj().T,
            (root * weights * gains.conj()) @ power,
            (weights * abs(gains) ** 2) @ power,
        )

    def deviation_matrix(self, user: int) -> np.ndarray:
        """The `(K, K)` matrix whose product with the powers has the user's deviation as norm."""
        root = self.roots[user]
        linear = np.sqrt(2) * root * self.gains[user].conj()
        quadratic = (root[:, None] * root.conj()).reshape(-1, root.shape[1])
        stacked = np.concatenate([linear.real, linear.imag, quadratic.real, quadratic.imag])
        return np.linalg.qr(stacked, mode="r") * self.weights[user]


def hermitian_root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.conj().mT


def pose(h: np.ndarray, values: dict[str, np.ndarray], outage_model: str) -> Problem:
    """Scaling a user's channel, error and noise together changes no SINR."""
    h, norms = unit_rows(h)
    target = 10 ** (values["sinr_db"] / 10)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        noise = values["noise_power"] / norms / norms
        power_unit = (target * noise).max()
        noise = noise / power_unit
        if "error_covariance" in values:
            spread = hermitian_root(values["error_covariance"]) / norms[:, None, None]
        elif "error_variance" in values:
            spread = np.sqrt(values["error_variance"]) / norms
        else:
            spread = np.sqrt(10 ** (values["error_nmse_db"] / 10) / h.shape[1])
        if not (np.isfinite(spread**4).all() and (noise > 0).all()):
            raise DesignFailure(Status.INACCURATE)

    if "offset" in values:
        offset = values["offset"]
    elif outage_model == "gaussian":
        offset = abs(scipy.special.ndtri(values["outage"]))
    else:
        offset = np.sqrt(1 / values["outage"] - 1)
    return Problem(h, target, noise, spread, offset, values.get("outage"), power_unit)
