"""The SINR that any precoder can promise."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder
from offsetjax.reference._api.outage_probability import check_link, pose_link
from offsetjax.reference._rates.assured import assured


def assured_sinr(
    h: Estimate | ArrayLike,
    w: Precoder | ArrayLike,
    *,
    outage: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> np.ndarray:
    """The SINR, linear, that each user misses with just the probability `outage`.

    Takes the arguments of `offsetjax.assured_sinr`, and finds the root of `outage_probability` by
    Brent's method.

    Returns:
        `(..., K)` in float64. It is 0 for a user without a beam, or whose input is not finite.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    inputs, w = check_link(h, w, error, outage=outage, noise_power=noise_power)
    sinr = np.zeros(inputs.active.shape)
    for index in inputs.realizations():
        problem, beams, finite = pose_link(inputs, index, w[index])
        sinr[index] = assured(problem, beams, inputs.values["outage"][index]) * finite
    return sinr
