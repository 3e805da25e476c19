"""Paulson's approximation to the assured SINR, by which the designs for rates find their way."""

from typing import NamedTuple

import numpy as np

from offsetjax.reference._scene import Problem


class Reception(NamedTuple):
    sinr: np.ndarray
    inflation: np.ndarray  # of the interference, at the edge of an outage
    crosstalk: np.ndarray  # the other beams' mean gains, inflated
    leak: np.ndarray  # the error's part of those gains


def receive(problem: Problem, u: np.ndarray, power: np.ndarray, cross: bool = True) -> Reception:
    """`problem.offset` is Q^-1 of the outage. Without `cross`, beams leak independently."""
    gains, others = problem.h @ u, ~np.eye(len(power), dtype=bool)
    errors = u.conj().T @ problem.covariance_times(u)
    leak = errors.diagonal(0, 1, 2).real
    errors = errors if cross else errors * ~others
    received, sent = abs(gains) ** 2 + leak, others * power
    signal, interference = np.diagonal(received), np.sum(received * sent, axis=1)
    mean = interference + problem.noise
    variance = 2 * np.einsum("ki,kij,kj->k", sent * gains, errors, sent * gains.conj()).real
    variance += np.einsum("ki,kij,kj->k", sent, abs(errors) ** 2, sent)
    ratio, edge = quantile(np.diagonal(leak) / signal, variance / mean**2, problem.offset)
    inflation = 1 + np.maximum(edge - 1, 0) / np.maximum(interference / mean, 1e-6)
    crosstalk = inflation[:, None] * others
    return Reception(
        ratio * signal * power / mean, inflation, crosstalk * received, crosstalk * leak
    )


def quantile(
    diffuse: np.ndarray, variance: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of signal over disturbance, each of mean 1; and the disturbance at that point.

    `diffuse` is the error's share of the signal, and `variance` that of the disturbance. With x the
    cube root of the ratio, (1 - a) - (1 - b) x = score * sqrt(a + b x^2).
    """
    a, b = diffuse * (2 - diffuse) / 9, np.clip(variance, 0, 1) / 9
    constant = np.maximum((1 - a) ** 2 - score**2 * a, 0.01 * (1 - a) ** 2)
    x = constant / ((1 - a) * (1 - b) + score * np.sqrt(a * (1 - b) ** 2 + b * constant))
    pull = np.divide(b * x, np.sqrt(a + b * x**2), out=np.zeros(len(x)), where=b > 0)
    return x**3, (1 - b + score * pull) ** 3


def error_size(problem: Problem) -> np.ndarray:
    """The variance on an average antenna or, if that is larger, along any user's channel."""
    if problem.isotropic:
        return problem.error
    along = np.einsum("jm,kmn,jn->kj", problem.h, problem.error, problem.h.conj()).real
    return np.asarray(np.maximum(problem.error.diagonal(0, 1, 2).real.mean(1), along.max(1)))
