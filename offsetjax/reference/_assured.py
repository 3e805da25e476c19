"""The SINR that any precoder can promise."""

import dataclasses
from typing import Any

import numpy as np
import scipy.optimize

from offsetjax._problem.error import Error
from offsetjax.reference._margin import Margin
from offsetjax.reference._outage import check_link, pose_link
from offsetjax.reference._problem import Problem


def assured_sinr(
    h: Any,
    w: Any,
    *,
    outage: Any,
    noise_power: Any,
    error_variance: Any = None,
    error_nmse_db: Any = None,
    error_covariance: Any = None,
    error_factor: Any = None,
) -> np.ndarray:
    """The SINR, linear, that each user misses with just the probability `outage`.

    Takes the arguments of `offsetjax.assured_sinr`, and finds the root of `outage_probability` by
    Brent's method.

    Returns:
        `(..., K)` in float64. It is 0 for a user without a beam, or whose input is not finite.
    """
    error = Error(error_variance, error_nmse_db, error_covariance, error_factor)
    inputs, w = check_link(h, w, error, outage=outage, noise_power=noise_power)
    sinr = np.zeros(inputs.active.shape)
    for index in inputs.realizations():
        problem, beams, finite = pose_link(inputs, index, w[index])
        sinr[index] = assured(problem, beams, inputs.values["outage"][index]) * finite
    return sinr


def assured(problem: Problem, w: np.ndarray, outage: np.ndarray) -> np.ndarray:
    """For each user. `problem.target` is ignored."""
    leak = np.sum(w.conj() * problem.covariance_times(w), axis=1).real
    received = abs(problem.h @ w) ** 2 + leak
    others = np.sum(received, axis=1, where=~np.eye(len(received), dtype=bool))
    sinr = np.diagonal(received) / (others + problem.noise)
    for user in np.flatnonzero((sinr > 0) & leak.any(axis=1)).tolist():
        sinr[user] = _root(problem, w, user, sinr[user], outage[user])
    return np.asarray(sinr)


def _root(problem: Problem, w: np.ndarray, user: int, guess: float, outage: float) -> float:
    def excess(log_ratio: float) -> float:
        target = np.full(len(problem.h), guess * np.exp(log_ratio))
        missed = Margin.of(dataclasses.replace(problem, target=target), w, user).outage()
        return float(np.log(max(missed, 1e-101) / max(outage, 1e-99)))

    near, step = 0.0, -0.25 if excess(0) > 0 else 0.25
    while excess(near + step) * step < 0:
        near, step = near + step, 2 * step
    return float(guess * np.exp(scipy.optimize.brentq(excess, near, near + step, xtol=1e-11)))
