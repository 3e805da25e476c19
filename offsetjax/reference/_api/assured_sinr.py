"""The SINR that any precoder can promise."""

from typing import Any

import numpy as np

from offsetjax._problem.estimate import channel_and_error
from offsetjax.reference._api.outage_probability import check_link, pose_link
from offsetjax.reference._rates.assured import assured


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
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    inputs, w = check_link(h, w, error, outage=outage, noise_power=noise_power)
    sinr = np.zeros(inputs.active.shape)
    for index in inputs.realizations():
        problem, beams, finite = pose_link(inputs, index, w[index])
        sinr[index] = assured(problem, beams, inputs.values["outage"][index]) * finite
    return sinr
