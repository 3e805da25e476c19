"""The outage of any precoder, by Monte Carlo."""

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
def simulate_outage(
    key: Array,
    h: Forecast | ArrayLike,
    w: ArrayLike | Precoder,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    samples: int = 10_000,
) -> Array:
    """The share of `samples` random channel errors at which each user misses its SINR, `(..., K)`.

    The arguments are those of `outage_probability`. An unserved user, or one with invalid input,
    gets 1. The error is drawn as the K beams see it, so the cost does not grow with the antennas.
    """
    samples = checks.check_count("samples", samples)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {checks.JUDGED_SINR_DB: sinr_db, "noise_power": noise_power}
    request = check_request(h, values, error, w=beamformers(w))
    return outage_and_sinr.sampled_outage(request, key, samples=samples)
