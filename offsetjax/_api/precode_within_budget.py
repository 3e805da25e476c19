"""The most robust design that a power budget allows."""

from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.designs import pipeline
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks, options
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.method import Method, direction_rule
from offsetjax._problem.request import budget_values, check_request, with_antenna_power
from offsetjax._result import Precoder


@scalars_pass_guard
def precode_within_budget(
    h: Forecast | ArrayLike,
    *,
    total_power: ArrayLike | None = None,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    antenna_group: int = 1,
    min_offset: ArrayLike | None = None,
    max_offset: ArrayLike | None = None,
    max_outage: ArrayLike | None = None,
    objective: str = "fair",
    directions: str | ArrayLike | None = None,
    loading: str = "full",
    active: ArrayLike | None = None,
) -> Precoder:
    """Find the largest common offset under a power budget, dropping users if asked to.

    The signal model and the other arguments are those of `precode`. `total_power` and the
    limits on offset and outage broadcast to the batch shape `(...)` and may be traced.

    Args:
        h: `(..., K, Nt)` channel estimates, or a `Forecast`.
        total_power: The budget, in the unit of `noise_power`. It is never exceeded.
        antenna_power: With `total_power` or in its place, the most that each antenna may send, in
            the same unit. It broadcasts to `(..., Nt / antenna_group)`, and is never exceeded. Zero
            switches an antenna off. Named directions bend to spare the hottest antennas.
        antenna_group: The limit is on the sum over each run of this many antennas, such as one
            access point.
        min_offset: While the offset is below this, or no design exists, drop the costliest user
            and design again; the status is then `PARTIAL`. None drops nobody, and a budget short
            of offset 0 is `INFEASIBLE`. With more active users than antennas, None acts as 0.
        max_offset: Spend only what this offset needs. The default, 1e9, is what a perfect
            estimate reports. Equal to `min_offset`, it serves whoever can get that offset. A user
            who needs more for `max_outage` gets more.
        max_outage: In place of `min_offset`, in (0, 0.5]: drop users until the true outage of each
            who is left is at most this. Spare power then raises all offsets together.
        objective: `"fair"` gives all users one offset. `"average"` then trades offsets, within the
            two limits, for the least mean Gaussian outage; it is never worse than `"fair"`.
        directions: As in `precode`, but not `"one_shot"` or `"optimal"`, which need the offset.

    Returns:
        A `Precoder` whose `offset` is what each served user gets, with `cost_share`.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 6, 4))
        >>> p = oj.precode_within_budget(
        ...     h, total_power=1, min_offset=2, sinr_db=6, noise_power=0.01, error_variance=0.01
        ... )
        >>> bool(p.ok.all()), bool((p.offset[p.served] >= 2).all())
        (True, True)
    """
    options.check_option("objective", objective, options.OBJECTIVES)
    options.check_option("loading", loading, options.LOADINGS)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    rule, supplied = direction_rule(directions, error)
    options.check_fixed(rule, "precode_within_budget")
    h = checks.check_channel(h)
    limits = checks.check_budget(h.shape[:-2], total_power, min_offset, max_offset, max_outage)
    values = budget_values(limits) | {"sinr_db": sinr_db, "noise_power": noise_power}
    exact = max_outage is not None
    method = Method(
        rule,
        "full" if exact else loading,
        "exact" if exact else "gaussian",
        objective,
        reschedule=exact or min_offset is not None or h.shape[-2] > h.shape[-1],
    )
    request = check_request(h, values, error, active, **supplied)
    return pipeline.run(with_antenna_power(request, antenna_power, antenna_group), method)
