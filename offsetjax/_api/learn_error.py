"""The channel error, from what was known and what turned out to be."""

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from offsetjax._engine.estimates.learn_error import Samples, learn
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks
from offsetjax._problem.request import cast, precision
from offsetjax._result import LearntError


@scalars_pass_guard
def learn_error(
    estimates: ArrayLike, outcomes: ArrayLike, *, rank: int | None = None
) -> LearntError[Array]:
    """Learn how each user's channel strays from its estimate, for `error_factor`.

    The model is `outcome = gain * estimate + e`, with a circular Gaussian `e` of covariance
    `error_variance * I + error_factor^H error_factor`. Design for `gain[..., None] * latest`.

    The sizes are measured on samples that did not shape the directions, so few samples give a
    larger error and not a false promise. For that, keep samples that resemble each other together,
    as soundings in order of time and tone are. Noise in the outcomes counts as error.

    Args:
        estimates: `(..., samples, K, Nt)` what was known, such as a sounding.
        outcomes: The same shape: what the channel turned out to be, such as the next sounding.
        rank: How many directions to keep for each user, at most Nt. By default 8, or Nt if less.

    Returns:
        A named tuple of the complex `gain` `(..., K)`, `error_variance` `(..., K)` and
        `error_factor` `(..., K, rank, Nt)`. A user's sample is left out if either side of it is all
        zeros or not finite. A user with none left gets zeros, and so is not served.

    Raises:
        ValueError: For a wrong shape, no samples, or a rank out of range.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.multipath(jax.random.key(0), (9, 16, 4, 32))  # (time, tone, K, Nt)
        >>> before, after = h[:-1].reshape(-1, 4, 32), h[1:].reshape(-1, 4, 32)
        >>> gain, variance, factor = oj.learn_error(before, after)
        >>> factor.shape, bool((abs(gain) > 0.9).all())
        ((4, 8, 32), True)
    """
    estimates, outcomes, rank = checks.check_samples(estimates, outcomes, rank)
    dtype = np.result_type(precision(estimates.dtype, "estimates"), np.complex64)
    *batch, samples, users, antennas = np.shape(estimates)
    rows = (
        cast(x, dtype).reshape(*batch, samples * users, antennas) for x in (estimates, outcomes)
    )
    return learn(Samples(*rows), users=users, rank=rank)
