"""The SINR that any precoder can promise."""

from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.judges import outage_and_sinr
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.request import check_request
from offsetjax._result import Precoder, beamformers


@scalars_pass_guard
def assured_sinr(
    h: Forecast | ArrayLike,
    w: ArrayLike | Precoder,
    *,
    outage: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
) -> Array:
    """The SINR, linear, that each user misses with just the probability `outage`, `(..., K)`.

    It inverts `outage_probability`. The arguments are those of `precode`, and `w` is any
    beamformers. A user with no beam, or with invalid input, gets 0. One with a perfect estimate
    gets its SINR, lowered by what rounding may have added.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 4, 32))
        >>> w, link = oj.directions.rzf(h, 0.1), dict(noise_power=1, error_variance=0.01)
        >>> sinr_db = 10 * jax.numpy.log10(oj.assured_sinr(h, w, outage=0.1, **link))
        >>> round(float(oj.outage_probability(h, w, sinr_db=sinr_db, **link).mean()), 3)
        0.1
    """
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {"outage": outage, "noise_power": noise_power}
    return outage_and_sinr.assured_sinr(check_request(h, values, error, w=beamformers(w)))
