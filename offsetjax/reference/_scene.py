"""One realization's design problem, free of units."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from offsetjax._result import Status

Outcome = TypeVar("Outcome")


class DesignFailure(Exception):
    """Ends the design of one realization, and becomes its status."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.name)
        self.status = status


@dataclasses.dataclass(frozen=True)
class Problem:
    """The users to serve. Scaling a user's channel, error and noise together changes no SINR.

    Attributes:
        h: `(K, Nt)` channel estimates, of unit norm in a design. Row k is the paper's h_k^H.
        target: `(K,)` linear SINR targets, gamma_k.
        noise: `(K,)` noise powers.
        error: `(K,)` error variances per antenna, or `(K, Nt, Nt)` covariances.
        offset: `(K,)` the r_k in mean >= r_k * deviation.
        limits: `(groups,)` the most power of each run of antennas, if there are such limits.
    """

    h: np.ndarray
    target: np.ndarray
    noise: np.ndarray
    error: np.ndarray
    offset: np.ndarray
    limits: np.ndarray | None = None

    def among(self, users: np.ndarray) -> "Problem":
        per_user = (self.h, self.target, self.noise, self.error, self.offset)
        h, target, noise, error, offset = (each[users] for each in per_user)
        return Problem(h, target, noise, error, offset, self.limits)

    def parts(self, u: np.ndarray) -> np.ndarray:
        """`(groups, K)` the share of each beam that each group of antennas sends."""
        assert self.limits is not None
        return np.asarray(np.sum(abs(u.reshape(len(self.limits), -1, u.shape[1])) ** 2, axis=1))

    def usage(self, u: np.ndarray, budget: float) -> np.ndarray:
        """The matrix B for which B @ power <= budget keeps the total and every limit."""
        ones = np.ones((1, u.shape[1]))
        if self.limits is None:
            return ones
        on = self.limits > 0
        return np.vstack([ones, self.parts(u)[on] * (budget / self.limits[on, None])])

    @property
    def weights(self) -> np.ndarray:
        """`(K, K)` how beam j counts for user k: 1 / gamma_k if it is their own, else -1."""
        return np.where(np.eye(len(self.h), dtype=bool), 1 / self.target, -1.0)

    @property
    def isotropic(self) -> bool:
        return self.error.ndim == 1

    def covariance_times(self, matrices: np.ndarray) -> np.ndarray:
        """`(K, Nt, N)` each user's error covariance times one matrix, or times their own."""
        return self.error[:, None, None] * matrices if self.isotropic else self.error @ matrices


def unit_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Non-zero rows scaled to unit norm, and their norms, found without squaring any entry."""
    norms = np.hypot.reduce(abs(rows), axis=1)
    return rows / norms[:, None], norms


def best_of(
    make: Callable[[bool], Outcome], choices: Iterable[bool], cost: Callable[[Outcome], Any]
) -> Outcome:
    """The first of the cheapest designs. If there is none, the gravest failure is raised."""
    designs, failures = [], []
    for choice in choices:
        try:
            designs.append(make(choice))
        except DesignFailure as failure:
            failures.append(failure)
    if not designs:
        raise max(failures, key=lambda failure: failure.status)
    return min(designs, key=cost)
