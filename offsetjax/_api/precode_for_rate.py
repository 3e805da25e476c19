"""The most rate that a power budget can promise."""

from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.designs import pipeline
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks, options
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.method import Method
from offsetjax._problem.request import budget_values, check_request, with_antenna_power
from offsetjax._result import Precoder


@scalars_pass_guard
def precode_for_rate(
    h: Forecast | ArrayLike,
    *,
    total_power: ArrayLike | None = None,
    noise_power: ArrayLike,
    outage: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    antenna_group: int = 1,
    weights: ArrayLike = 1.0,
    objective: str = "sum",
    active: ArrayLike | None = None,
) -> Precoder:
    """Spend a power budget on the rates that can be promised, and say what they are.

    A user sent at `log2(1 + sinr)` bits a symbol fails with just the probability `outage`. The
    signal model and the errors are those of `precode`; the budget is that of
    `precode_within_budget`. The beams steer around a factor or a covariance.

    Args:
        h: `(..., K, Nt)` channel estimates, or a `Forecast`. K may exceed Nt.
        outage: Each user's probability of missing its `sinr`, in (0, 0.5].
        weights: `(..., K)`, of any scale. A user whose weight is zero is left out, and its
            channel and values are ignored.
        objective: `"sum"` seeks the largest sum of `weights * log2(1 + sinr)`, and leaves out users
            where that raises it; the optimum is a local one. `"fair"` gives the largest common SINR
            to all who have a channel and a weight, whatever its size.

    Returns:
        A `Precoder` with `sinr`, which is `assured_sinr` of its `w`. It is `PARTIAL` if an active
        user was left out, and `INFEASIBLE` if all were.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 6, 4))
        >>> link = dict(noise_power=1, error_variance=0.01, outage=0.1)
        >>> p = oj.precode_for_rate(h, **link, total_power=100)
        >>> bool(p.ok.all()), bool(((p.sinr > 0) == p.served).all())
        (True, True)
    """
    options.check_option("objective", objective, options.RATE_OBJECTIVES)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    h = checks.check_channel(h)
    values = budget_values(checks.check_budget(h.shape[:-2], total_power))
    values |= {"noise_power": noise_power, "outage": outage, "weights": weights}
    request = check_request(h, values, error, active)
    rule = options.chosen_directions(options.ERROR_AWARE, error)
    method = Method(rule, objective=objective, for_rate=True)
    return pipeline.run(with_antenna_power(request, antenna_power, antenna_group), method)
