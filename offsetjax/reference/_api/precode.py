"""The design for given offsets, one realization at a time."""

import dataclasses
import functools

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from offsetjax._problem import checks, options
from offsetjax._problem.estimate import Estimate, channel_and_error
from offsetjax._result import Precoder
from offsetjax.reference._directions.error_aware import error_aware_directions
from offsetjax.reference._directions.optimal import (
    certified_gap,
    load_by_newton,
    optimal_directions,
)
from offsetjax.reference._directions.regularized import choose_directions
from offsetjax.reference._inputs import check_inputs
from offsetjax.reference._power.exact import OutOfReach, load_exactly
from offsetjax.reference._power.loading import load_power
from offsetjax.reference._power.moments import DEVIATIONS
from offsetjax.reference._scene import DesignFailure, Problem, best_of


def precode(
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
    outage_model: str | None = None,
    directions: str | ArrayLike | None = None,
    loading: str = "full",
    active: ArrayLike | None = None,
) -> Precoder:
    """Design robust beamformers for `y = (h + error) @ w @ s + noise`.

    Takes the arguments of `offsetjax.precode`, and computes in float64 whatever `h` holds.
    The published iterations converge slowly at the edge of feasibility and, for
    `"constant_offset"` and `"one_shot"`, at targets above about 35 dB: those can end as
    `NOT_CONVERGED`. The true outage takes some K (K + 12) quadratures in each step.

    Returns:
        A `Precoder` of NumPy arrays.

    Raises:
        ValueError: A shape, option or value is wrong.
    """
    options.check_loading(loading, directions)
    outage_model = options.chosen_outage_model(outage_model, offset, loading)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    margin = checks.exactly_one(outage=outage, offset=offset)
    given = {"sinr_db": sinr_db, "noise_power": noise_power, **margin}
    inputs = check_inputs(h, active, directions, given, error)
    if isinstance(directions, str):
        options.check_separable(directions, inputs.h.shape, inputs.active)
    optimal = isinstance(directions, str) and directions == "optimal"

    result = inputs.blank_result()
    if optimal:
        result = dataclasses.replace(result, gap=np.zeros(result.status.shape))
    for index in inputs.realizations():
        try:
            users = inputs.servable_users(index)
            problem, power_unit = inputs.pose(index, users)
            outages = None if outage is None else inputs.values["outage"][index][users]
            if outages is None:
                offsets = inputs.values["offset"][index][users]
            else:
                offsets = _offset_for(outages, outage_model)
            problem = dataclasses.replace(problem, offset=offsets)
            exact = outages if outage_model == "exact" else None
            design = functools.partial(_design, problem, inputs.rule(index, users), loading, exact)
            u, power, offsets = best_of(design, inputs.steers(index), lambda x: x[1].sum())
            deviation = DEVIATIONS[loading if exact is None else "full"]
            inputs.store(result, index, users, u * np.sqrt(power * power_unit), offsets, deviation)
        except DesignFailure as failure:
            result.status[index] = failure.status
        else:
            if result.gap is not None:
                reached = dataclasses.replace(problem, offset=offsets)
                result.gap[index] = certified_gap(reached, u, power)
    return result


def _design(
    problem: Problem, rule: str | np.ndarray, loading: str, outages: np.ndarray | None, steer: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Directions, powers and offsets. `outages` are to be met exactly, if they are given."""
    if isinstance(rule, str) and rule == "optimal":
        u = optimal_directions(problem)
        if outages is not None:
            return _load_and_redesign(problem, u, outages)
        return u, load_by_newton(problem, u), problem.offset
    u = error_aware_directions(problem) if steer else choose_directions(rule, problem)
    if outages is not None:
        return u, *load_exactly(problem, u, outages)
    return u, load_power(problem, u, DEVIATIONS[loading]), problem.offset


def _load_and_redesign(
    problem: Problem, u: np.ndarray, outage: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Directions, powers and offsets, after a second design at the offsets that `u` needs."""
    try:
        offset = load_exactly(problem, u, outage)[1]
    except OutOfReach as failure:
        offset = failure.offset
    second = optimal_directions(dataclasses.replace(problem, offset=np.maximum(offset, 0)))
    try:
        return second, *load_exactly(problem, second, outage)
    except DesignFailure:
        return u, *load_exactly(problem, u, outage)


def _offset_for(outage: np.ndarray, model: str) -> np.ndarray:
    return np.sqrt(1 / outage - 1) if model == "cantelli" else abs(scipy.special.ndtri(outage))
