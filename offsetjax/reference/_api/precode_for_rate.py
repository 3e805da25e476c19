"""The design for rates, one realization at a time."""

import dataclasses

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from offsetjax._problem import checks, options
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder
from offsetjax.reference._inputs import Index, Inputs, check_inputs
from offsetjax.reference._power.budget import OFFSET_CEILING
from offsetjax.reference._power.moments import full_deviation, mean_matrix
from offsetjax.reference._rates.assured import assured
from offsetjax.reference._rates.balance import fairest
from offsetjax.reference._rates.sum_rate import largest_sum
from offsetjax.reference._scene import DesignFailure, best_of


def precode_for_rate(
    h: Estimate | ArrayLike,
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
    """Spend a power budget on the rates that can be promised.

    Takes the arguments of `offsetjax.precode_for_rate`, follows the same rounds, and computes in
    float64 whatever `h` holds.

    Returns:
        A `Precoder` of NumPy arrays, with `sinr`.

    Raises:
        ValueError: A shape, option or value is wrong.
    """
    options.check_option("objective", objective, options.RATE_OBJECTIVES)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    given = {"noise_power": noise_power, "outage": outage, "weights": weights}
    inputs = check_inputs(h, active, options.ERROR_AWARE, given, error)
    inputs = inputs.within(antenna_power, antenna_group, total_power)
    batch = inputs.h.shape[:-2]
    totals = np.broadcast_to(
        checks.check_budget(batch, total_power).get("total_power", np.inf), batch
    )

    result = dataclasses.replace(inputs.blank_result(), sinr=np.zeros(inputs.active.shape))
    for index in inputs.realizations():
        try:
            _design(inputs, index, inputs.budget(index, totals[index]), objective, result)
        except DesignFailure as failure:
            result.status[index] = failure.status
    return result


def _design(inputs: Inputs, index: Index, budget: float, objective: str, result: Precoder) -> None:
    weights, outage = (inputs.values[name][index] for name in ("weights", "outage"))
    users = inputs.servable_users(index)
    problem, unit = inputs.pose(index, users)
    problem = dataclasses.replace(
        problem,
        noise=problem.noise * unit / budget,
        offset=abs(scipy.special.ndtri(outage[users])),
        limits=None if problem.limits is None else problem.limits * unit / budget,
    )

    def design(steer: bool) -> tuple[np.ndarray, np.ndarray]:
        w = largest_sum(problem, weights[users]) if objective == "sum" else fairest(problem, steer)
        return w, assured(problem, w, outage[users])

    steers = [False] if objective == "sum" else inputs.steers(index)
    w, sinr = best_of(design, steers, lambda each: -each[1].min())
    users[users] = served = sinr > 0
    problem = dataclasses.replace(problem, target=sinr).among(served)
    w, ones = w[:, served], np.ones(served.sum())
    mean, spread = mean_matrix(problem, w) @ ones - problem.noise, full_deviation(problem, w, ones)
    offset = np.divide(mean, spread, out=ones * OFFSET_CEILING, where=spread > 0)
    inputs.store(
        result, index, users, w * np.sqrt(budget), offset, full_deviation, budget, sinr[served]
    )
    assert result.sinr is not None
    result.sinr[index][users] = sinr[served]
