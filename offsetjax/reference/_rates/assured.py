"""The assured SINR: the root, in the target, of the exact outage."""

import dataclasses

import numpy as np
import scipy.optimize

from offsetjax.reference._outage.quadratic_form import Margin
from offsetjax.reference._scene import Problem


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
