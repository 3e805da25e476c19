"""The design under a power budget, with rescheduling, one realization at a time."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from offsetjax._problem import checks, options
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder, Status
from offsetjax.reference._directions.levelled import directions_within
from offsetjax.reference._inputs import Index, Inputs, check_inputs
from offsetjax.reference._power.budget import (
    OFFSET_CEILING,
    load_below_outage,
    load_budget,
    step_towards_average,
)
from offsetjax.reference._power.moments import DEVIATIONS, Deviation
from offsetjax.reference._power.rescheduling import directions_and_costs, users_to_drop
from offsetjax.reference._scene import DesignFailure, best_of

# A perfect estimate meets any offset, and reports this one.


class _Schedule(NamedTuple):
    users: np.ndarray
    w: np.ndarray
    offsets: np.ndarray
    costs: np.ndarray
    rank: tuple[int, float, float]  # lower is better


def precode_within_budget(
    h: Estimate | ArrayLike,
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
    """Design the most robust beamformers that a power budget allows.

    Takes the arguments of `offsetjax.precode_within_budget`, drops users by the same rules, and
    computes in float64 whatever `h` holds.

    Only `objective="average"` differs. Here it is the published step from the fair design, on a
    quadratic fit of the normal CDF over [1, 3]. The fit peaks at 2.61, so **above that offset
    the step points the wrong way** and raises the mean outage. It heeds neither `min_offset`
    nor `max_offset`, and `offset` reports what the returned `w` meets, even if negative. It is
    skipped if the fair design saves power, if it would make a power negative, and with
    `max_outage` or `antenna_power`.

    Returns:
        A `Precoder` of NumPy arrays, with `cost_share`.

    Raises:
        ValueError: A shape, option or value is wrong.
    """
    options.check_option("objective", objective, options.OBJECTIVES)
    options.check_option("loading", loading, options.LOADINGS)
    if isinstance(directions, str):
        options.check_fixed(directions, "precode_within_budget")
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    given = {"sinr_db": sinr_db, "noise_power": noise_power}
    inputs = check_inputs(h, active, directions, given, error)
    inputs = inputs.within(antenna_power, antenna_group, total_power)
    batch = inputs.h.shape[:-2]
    limits = {
        name: np.broadcast_to(np.asarray(value, float), batch)
        for name, value in checks.check_budget(
            batch, total_power, min_offset, max_offset, max_outage
        ).items()
    }

    deviation = DEVIATIONS[loading if max_outage is None else "full"]
    result = dataclasses.replace(inputs.blank_result(), cost_share=np.zeros(inputs.active.shape))
    assert result.cost_share is not None
    for index in inputs.realizations():
        own: dict[str, Any] = {name: float(value[index]) for name, value in limits.items()}
        schedule = functools.partial(
            _schedule,
            inputs,
            index,
            result.cost_share[index],
            deviation,
            objective,
            **own,
        )
        try:
            best = best_of(schedule, inputs.steers(index), lambda each: each.rank)
            budget = inputs.budget(index, own.get("total_power"))
            inputs.store(result, index, best.users, best.w, best.offsets, deviation, budget)
        except DesignFailure as failure:
            result.status[index] = failure.status
            continue
        result.cost_share[index] = best.costs
    return result


def _schedule(
    inputs: Inputs,
    index: Index,
    cost_share: np.ndarray,
    deviation: Deviation,
    objective: str,
    steer: bool,
    total_power: float | None = None,
    min_offset: float | None = None,
    max_offset: float = OFFSET_CEILING,
    max_outage: float | None = None,
) -> _Schedule:
    """Drop users until a design is acceptable. `cost_share` is left as the last attempt had it."""
    users, ceiling = inputs.servable_users(index), min(max_offset, OFFSET_CEILING)
    if max_outage is not None:
        min_offset = -scipy.special.ndtri(max_outage)
    if min_offset is None and users.sum() > inputs.h.shape[-1]:
        min_offset = 0.0
    while users.any():
        problem, power_unit = inputs.pose(index, users)
        budget, rule = inputs.budget(index, total_power) / power_unit, inputs.rule(index, users)
        choose = functools.partial(
            directions_within,
            rule=rule,
            steer=steer,
            deviation=deviation,
            budget=budget,
            goal=max(ceiling, min_offset or 0),
            stop_at_goal=max_outage is None,
        )
        u, costs = directions_and_costs(choose, rule, problem)
        shares = np.zeros(len(users))
        shares[users] = costs / costs.sum()
        cost_share[:] = cost_share if steer else shares
        try:
            if isinstance(u, DesignFailure):
                raise u
            if max_outage is None:
                power, offset = load_budget(problem, u, deviation, budget, ceiling)
                offsets = np.full(len(power), offset)
                if min_offset is not None and offset < min_offset:
                    raise DesignFailure(Status.INFEASIBLE)
            else:
                power, offsets = load_below_outage(problem, u, budget, max_outage, ceiling)
        except DesignFailure:
            if min_offset is None:
                raise
            users[users] = ~users_to_drop(
                problem, costs, budget, min_offset, max_outage is not None
            )
            continue
        least = min(offsets.min(), ceiling * (1 - 1e-12))
        plain = max_outage is None and problem.limits is None
        if objective == "average" and plain and offset < ceiling:
            power, offsets = step_towards_average(problem, u, deviation, power, offset)
        rank = (-len(power), -least, power.sum() * power_unit)
        return _Schedule(users, u * np.sqrt(power * power_unit), offsets, shares, rank)
    raise DesignFailure(Status.INFEASIBLE)
