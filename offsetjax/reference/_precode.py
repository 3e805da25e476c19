"""The design for given offsets, one realization at a time."""

import dataclasses
from typing import Any

import numpy as np
import scipy.special

from offsetjax import _arguments
from offsetjax._result import Precoder
from offsetjax.reference._directions import choose_directions
from offsetjax.reference._inputs import check_inputs
from offsetjax.reference._loading import load_power
from offsetjax.reference._moments import DEVIATIONS
from offsetjax.reference._problem import DesignFailure


def precode(
    h: Any,
    *,
    sinr_db: Any,
    noise_power: Any,
    error_variance: Any = None,
    error_nmse_db: Any = None,
    error_covariance: Any = None,
    outage: Any = None,
    offset: Any = None,
    outage_model: str = "gaussian",
    directions: Any = "constant_offset",
    loading: str = "full",
    active: Any = None,
) -> Precoder:
    """Design robust beamformers for `y = (h + error) @ w @ s + noise`.

    Takes the arguments of `offsetjax.precode`, and computes in float64 whatever `h` holds.
    The published iterations converge slowly at the edge of feasibility and, for
    `"constant_offset"` and `"one_shot"`, at targets above about 35 dB: those can end as
    `NOT_CONVERGED`.

    Returns:
        A `Precoder` of NumPy arrays.

    Raises:
        ValueError: A shape, option or value is wrong.
    """
    _arguments.check_option("outage_model", outage_model, _arguments.OUTAGE_MODELS)
    _arguments.check_option("loading", loading, _arguments.LOADINGS)
    error = _arguments.exactly_one(
        error_variance=error_variance,
        error_nmse_db=error_nmse_db,
        error_covariance=error_covariance,
    )
    margin = _arguments.exactly_one(outage=outage, offset=offset)
    given = {"sinr_db": sinr_db, "noise_power": noise_power, **error, **margin}
    inputs = check_inputs(h, active, directions, given)
    if isinstance(directions, str):
        _arguments.check_separable(directions, inputs.h.shape, inputs.active)

    result = inputs.blank_result()
    for index in inputs.realizations():
        try:
            users = inputs.servable_users(index)
            problem, power_unit = inputs.pose(index, users)
            if outage is None:
                offsets = inputs.values["offset"][index][users]
            else:
                offsets = _offset_for(inputs.values["outage"][index][users], outage_model)
            problem = dataclasses.replace(problem, offset=offsets)
            u = choose_directions(inputs.rule(index, users), problem)
            power = load_power(problem, u, DEVIATIONS[loading])
        except DesignFailure as failure:
            result.status[index] = failure.status
        else:
            inputs.store(result, index, users, u * np.sqrt(power * power_unit), offsets)
    return result


def _offset_for(outage: np.ndarray, model: str) -> np.ndarray:
    return abs(scipy.special.ndtri(outage)) if model == "gaussian" else np.sqrt(1 / outage - 1)
