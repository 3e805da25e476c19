"""Descent on the exact mean outage, with a general optimiser and numerical gradients."""

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder, Status
from offsetjax.reference._api.outage_probability import check_judged_link, pose_link
from offsetjax.reference._outage.quadratic_form import Margin
from offsetjax.reference._power.budget import OFFSET_CEILING
from offsetjax.reference._scene import Problem

_MAX_ITERATIONS, _PULL_SCALE = 200, 4.0


def refine(
    h: Estimate | ArrayLike,
    w: Precoder | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> Precoder[np.ndarray]:
    """Lower the exact mean outage of any beamformers, at the same total power.

    Takes the arguments of `offsetjax.refine` that describe the link, and runs SciPy's BFGS to a
    local minimum. Each gradient takes 2 K^2 Nt quadratures, so this is for tiny sizes. A zero
    column stays zero, and the result is never worse than `w`.

    Returns:
        A `Precoder` of NumPy arrays, whose `offset` is each user's mean over deviation.

    Raises:
        ValueError: A shape or value is wrong.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    inputs, w = check_judged_link(h, w, error, sinr_db, noise_power)
    result = inputs.blank_result()
    for index in inputs.realizations():
        problem, beams, finite = pose_link(inputs, index, w[index])
        users = np.asarray(beams.any(axis=0))
        if not (finite.all() and users.any()):
            result.status[index] = Status.INFEASIBLE if finite.all() else Status.INVALID_INPUT
            continue
        beams = _descend(problem, beams, users)
        margins = (Margin.at_any_target(problem, beams, k) for k in range(len(users)))
        offset = np.array([_offset(margin) for margin in margins])
        served = users & np.isfinite(offset)
        result.w[index] = beams * np.hypot.reduce(abs(w[index]).ravel())
        result.power[index] = np.sum(abs(result.w[index]) ** 2, axis=0)
        result.offset[index] = np.where(served, offset, 0)
        result.served[index] = served
        result.status[index] = Status.OK if served.all() else Status.PARTIAL
    return result


def _descend(problem: Problem, start: np.ndarray, users: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(start[:, users], axis=0)
    at_risk = np.flatnonzero(users & (problem.target < np.inf)).tolist()

    def beams(point: np.ndarray) -> np.ndarray:
        w = start.copy()
        real, imaginary = point.reshape(2, len(w), -1)
        w[:, users] += (real + 1j * imaginary) * lengths
        return np.asarray(w / np.linalg.norm(w))

    def loss(point: np.ndarray, pulled: bool = False) -> float:
        """Outage is flat near 1, so a first descent also pulls on negative offsets."""
        w = beams(point)
        margins = [Margin.at_any_target(problem, w, k) for k in at_risk]
        missed = sum(margin.outage() for margin in margins)
        depths = [-r for r in map(_offset, margins) if pulled and -np.inf < r < 0]
        missed += sum(np.log1p(depth / _PULL_SCALE) for depth in depths)
        return float(np.log(missed + 1e-100))

    origin = np.zeros(2 * start[:, users].size)
    options = {
        "maxiter": _MAX_ITERATIONS,
        "gtol": 1e-3,
        "eps": 1e-7,
        # A first step of unit length would land where every user is in outage, and all is flat.
        "hess_inv0": 1e-3 * np.eye(origin.size),
    }
    point = origin
    for pulled in (True, False):
        point = scipy.optimize.minimize(loss, point, (pulled,), method="BFGS", options=options).x
    return beams(point) if loss(point) < loss(origin) else start


def _offset(margin: Margin) -> float:
    if margin.deviation == 0:
        return OFFSET_CEILING if margin.mean >= 0 else -np.inf
    return min(margin.mean / margin.deviation, OFFSET_CEILING)
