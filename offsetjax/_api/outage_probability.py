"""The exact outage of any precoder."""

from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.judges import outage_and_sinr
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.request import check_request
from offsetjax._result import Precoder, beamformers


@scalars_pass_guard
def outage_probability(
    h: Forecast | ArrayLike,
    w: ArrayLike | Precoder,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> Array:
    """Each user's exact probability of missing its SINR under a Gaussian error, `(..., K)`.

    The arguments are those of `precode`, and `w` is any beamformers. An unserved user, or one with
    invalid input, gets 1. The relative error is below 1% down to 1e-9, or 1e-6 in complex64.
    `sinr_db` has no range here, and a beam always meets a target of `-inf`. complex64 resolves
    SINRs from -330 to 350 dB.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 4, 32))
        >>> link = dict(sinr_db=6, noise_power=0.01, error_variance=0.01)
        >>> p = oj.precode(h, **link, outage=0.01)
        >>> round(float(oj.outage_probability(h, p.w, **link).mean()), 2)
        0.01
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {checks.JUDGED_SINR_DB: sinr_db, "noise_power": noise_power}
    request = check_request(h, values, error, w=beamformers(w))
    return outage_and_sinr.exact_outage(request)
