"""The true outage of any precoder."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem import checks
from offsetjax._problem.error import Error
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder, beamformers
from offsetjax.reference._inputs import Index, Inputs, check_inputs
from offsetjax.reference._outage.quadratic_form import Margin
from offsetjax.reference._scene import Problem


def outage_probability(
    h: Estimate | ArrayLike,
    w: Precoder | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> np.ndarray:
    """Each user's probability of missing its SINR target under a Gaussian channel error.

    Takes the arguments of `offsetjax.outage_probability`. Each user costs a dense
    eigendecomposition and an adaptive quadrature, whose relative error is below 1e-6 for
    probabilities down to 1e-12.

    Returns:
        `(..., K)` in float64. It is 1 for a user without a beam, or whose input is not finite.
        For any other, a target of `-inf` gives 0.

    Raises:
        ValueError: A shape or value is wrong.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    inputs, w = check_judged_link(h, w, error, sinr_db, noise_power)
    outage = np.ones(inputs.active.shape)
    for index in inputs.realizations():
        problem, beams, finite = pose_link(inputs, index, w[index])
        for user in np.flatnonzero(finite & beams.any(axis=0)).tolist():
            outage[index][user] = Margin.at_any_target(problem, beams, user).outage()
    return outage


def check_link(
    h: Estimate | ArrayLike, w: Precoder | ArrayLike, error: Error, **values: ArrayLike
) -> tuple[Inputs, np.ndarray]:
    """The checked arguments, and the beamformers broadcast to the whole batch."""
    h = checks.check_channel(h)
    w = checks.check_beams("w", beamformers(w), h.shape)
    inputs = check_inputs(h, None, w, values, error)
    return inputs, np.asarray(inputs.directions)


def check_judged_link(
    h: Estimate | ArrayLike,
    w: Precoder | ArrayLike,
    error: Error,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
) -> tuple[Inputs, np.ndarray]:
    return check_link(h, w, error, **{checks.JUDGED_SINR_DB: sinr_db}, noise_power=noise_power)


def pose_link(
    inputs: Inputs, index: Index, w: np.ndarray
) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The problem at unit noise, beams of unit total power, and whose input is finite.

    Unlike in a design, a zero estimate is kept: its user may be reached through the error.
    """
    h, values = inputs.h[index], {name: value[index] for name, value in inputs.values.items()}
    finite = np.isfinite(h).all(axis=1) & np.isfinite(w).all()
    w = np.where(np.isfinite(w), w, 0)
    length = np.hypot.reduce(abs(w).ravel()) or 1.0
    scale = length / np.sqrt(values["noise_power"])
    h = np.where(finite[:, None], h, 0) * scale[:, None]
    if "error_covariance" in values:
        finite &= np.isfinite(values["error_covariance"]).all(axis=(1, 2))
        error = np.where(finite[:, None, None], values["error_covariance"], 0)
        error = error * scale[:, None, None] * scale[:, None, None]
    elif "error_variance" in values:
        error = values["error_variance"] * scale * scale
    else:
        error = 10 ** (values["error_nmse_db"] / 10) * np.mean(abs(h) ** 2, axis=1)
    with np.errstate(over="ignore"):
        target = 10 ** (values.get(checks.JUDGED_SINR_DB, np.zeros(len(h))) / 10)
    return Problem(h, target, np.ones(len(h)), error, np.zeros(len(h))), w / length, finite
