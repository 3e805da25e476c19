"""Improving any precoder at the same total power."""

from jax import Array
from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.designs import refinement
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.request import check_request
from offsetjax._result import Precoder, beamformers


@scalars_pass_guard
def refine(
    h: Forecast | ArrayLike,
    w: ArrayLike | Precoder,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    steps: int = 100,
    learning_rate: float = 0.1,
) -> Precoder[Array]:
    """Lower the exact mean outage of any beamformers, at the same total power.

    Optax's Adam moves the directions and the powers of the users that have a beam; a zero column
    stays zero. The best point visited is returned, so the result is never worse than `w`. If the
    power is too little for all, some users are given up; their `offset` is then negative. The
    other arguments are those of `outage_probability`.

    Args:
        h: `(..., K, Nt)` channel estimates, or a `Forecast`.
        w: `(..., Nt, K)` beamformers, or a `Precoder`.
        steps: Each costs one exact outage and its gradient. A derivative passes through them all.
        learning_rate: The first step, in log power and, for a direction, in relative channel
            errors. It decays to zero.

    Returns:
        A `Precoder` whose `offset` is each user's mean over deviation, which may be negative. A
        realization with no beam is `INFEASIBLE`. One with some zero columns is `PARTIAL`, as is
        one where a user without error misses its target; that user keeps its beam.
    """
    steps = checks.check_count("steps", steps)
    rate = checks.check_values({"learning_rate": learning_rate}, ())["learning_rate"]
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    values = {checks.JUDGED_SINR_DB: sinr_db, "noise_power": noise_power}
    request = check_request(h, values, error, w=beamformers(w))
    return refinement.refine(request, steps=steps, rate=float(rate))
