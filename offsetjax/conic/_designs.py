"""The public designs."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem.checks import exactly_one
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder
from offsetjax.conic._batch import design
from offsetjax.conic._constraints import Bernstein, Offset, SmallErrorOffset, Sphere


def relaxation(
    h: Estimate | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    outage_model: str = "gaussian",
    active: ArrayLike | None = None,
) -> Precoder:
    """The semidefinite relaxation of the least power at which mean >= offset * deviation.

    Where every `rank_one_share` is 1, no beamformers meet that constraint with less power.

    Example:
        >>> from offsetjax import conic
        >>> p = conic.relaxation([[1, 1j]], sinr_db=0, noise_power=1, error_variance=0, offset=2)
        >>> p.power.round(6).tolist(), p.rank_one_share.round(4).tolist()
        ([0.5], [1.0])
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"sinr_db": sinr_db, "noise_power": noise_power}
    values |= exactly_one(outage=outage, offset=offset)
    return design(Offset, h, active, values, error, outage_model)


def small_error_relaxation(
    h: Estimate | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    outage_model: str = "gaussian",
    active: ArrayLike | None = None,
) -> Precoder:
    """`relaxation` without the part of the deviation that is quadratic in the error.

    `OK` refers to that easier constraint. The result's `offset` is the one met with the full
    deviation, so it is below the one asked for.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"sinr_db": sinr_db, "noise_power": noise_power}
    values |= exactly_one(outage=outage, offset=offset)
    return design(SmallErrorOffset, h, active, values, error, outage_model)


def load(
    h: Estimate | ArrayLike,
    *,
    directions: ArrayLike,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    outage_model: str = "gaussian",
    loading: str = "full",
    active: ArrayLike | None = None,
) -> Precoder:
    """The least powers for `(..., Nt, K)` directions, as a second-order cone program.

    This is the problem that `offsetjax.precode` solves for the same directions and offset.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"sinr_db": sinr_db, "noise_power": noise_power}
    values |= exactly_one(outage=outage, offset=offset)
    if directions is None or isinstance(directions, str):
        raise ValueError(
            "directions must be an array (..., antennas, users), such as offsetjax.directions "
            f"returns, but got {directions!r}"
        )
    return design(Offset, h, active, values, error, outage_model, directions, loading)


def sphere_bounding(
    h: Estimate | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike,
    active: ArrayLike | None = None,
) -> Precoder[np.ndarray]:
    """Meet each target for every error in a ball of probability 1 - `outage`.

    The true outage is at most `outage`, and usually far less (Wang et al., arXiv:1108.0982).
    The result's `offset` is the mean over the deviation that this leads to.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"sinr_db": sinr_db, "noise_power": noise_power}
    return design(Sphere, h, active, values | {"outage": outage}, error)


def bernstein(
    h: Estimate | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike,
    active: ArrayLike | None = None,
) -> Precoder[np.ndarray]:
    """Hold a Bernstein-type bound on each user's outage at `outage`.

    As safe as `sphere_bounding`, and usually cheaper in power (Wang et al., arXiv:1108.0982).
    The result's `offset` is the mean over the deviation that this leads to.
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"sinr_db": sinr_db, "noise_power": noise_power}
    return design(Bernstein, h, active, values | {"outage": outage}, error)
