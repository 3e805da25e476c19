"""The design, one realization at a time."""

from typing import Any

import numpy as np
import scipy.special

from offsetjax import _arguments
from offsetjax._result import Precoder, Status
from offsetjax.reference._directions import named_directions
from offsetjax.reference._loading import load_power
from offsetjax.reference._moments import DEVIATIONS
from offsetjax.reference._problem import DesignFailure, Problem, unit_rows


def precode(
    h: Any,
    *,
    sinr_db: Any,
    noise_power: Any,
    error_variance: Any = None,
    error_nmse_db: Any = None,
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
    `"constant_offset"`, at targets above about 35 dB: those can end as `NOT_CONVERGED`.

    Returns:
        A `Precoder` of NumPy arrays.

    Raises:
        ValueError: A shape, option or value is wrong.
    """
    h = np.asarray(_arguments.check_channel(h), complex)
    shape = h.shape[:-1]
    w = np.zeros(h.mT.shape, complex)
    active = np.broadcast_to(_arguments.check_active(active, shape), shape)
    _arguments.check_option("outage_model", outage_model, _arguments.OUTAGE_MODELS)
    _arguments.check_option("loading", loading, _arguments.LOADINGS)
    if isinstance(directions, str):
        _arguments.check_option("directions", directions, _arguments.DIRECTIONS)
        _arguments.check_separable(directions, h.shape, active)
    else:
        directions = _arguments.check_beams("directions", directions, h.shape)
        directions = np.broadcast_to(np.asarray(directions, complex), w.shape)
    given = {
        "sinr_db": sinr_db,
        "noise_power": noise_power,
        **_arguments.exactly_one(error_variance=error_variance, error_nmse_db=error_nmse_db),
        **_arguments.exactly_one(outage=outage, offset=offset),
    }
    values = {
        name: np.broadcast_to(np.asarray(value, float), shape)
        for name, value in _arguments.check_values(given, shape, active).items()
    }

    offsets, served = np.zeros(shape), np.zeros(shape, bool)
    status = np.full(shape[:-1], Status.OK, np.int32)
    for index in np.ndindex(status.shape):
        if not active[index].any():
            continue
        rule = directions if isinstance(directions, str) else directions[index]
        try:
            users = _servable_users(h[index], rule, active[index])
            per_user = {name: value[index][users] for name, value in values.items()}
            problem, power_unit = _pose(h[index][users], per_user, outage_model)
            if isinstance(rule, str):
                u = named_directions(rule, problem)
            else:
                u = unit_rows(rule.T[users])[0].T
            power = load_power(problem, u, DEVIATIONS[loading])
        except DesignFailure as failure:
            status[index] = failure.status
            continue
        w[index][:, users] = u * np.sqrt(power * power_unit)
        offsets[index][users] = problem.offset
        served[index] = users
        status[index] = Status.OK if (users == active[index]).all() else Status.PARTIAL
    return Precoder(w, np.sum(abs(w) ** 2, axis=-2), offsets, served, status)


def _servable_users(h: np.ndarray, rule: str | np.ndarray, active: np.ndarray) -> np.ndarray:
    """The mask of active users whose channel, and direction if supplied, is not zero."""
    users = active
    for rows in [h] if isinstance(rule, str) else [h, rule.T]:
        if not np.isfinite(rows[active]).all():
            raise DesignFailure(Status.INVALID_INPUT)
        users = users & (rows != 0).any(axis=1)
    if not users.any():
        raise DesignFailure(Status.INFEASIBLE)
    return users


def _pose(h: np.ndarray, values: dict[str, np.ndarray], outage_model: str) -> tuple[Problem, float]:
    """The unit-free problem, and the unit in which its powers come out."""
    h, norms = unit_rows(h)
    with np.errstate(over="ignore"):
        noise = values["noise_power"] / norms / norms
        if "error_variance" in values:
            variance = values["error_variance"] / norms / norms
        else:
            variance = 10 ** (values["error_nmse_db"] / 10) / h.shape[1]
    if not (np.isfinite([noise, variance]).all() and noise.all()):
        raise DesignFailure(Status.INACCURATE)

    if "offset" in values:
        offset = values["offset"]
    elif outage_model == "gaussian":
        offset = abs(scipy.special.ndtri(values["outage"]))
    else:
        offset = np.sqrt(1 / values["outage"] - 1)
    target, power_unit = 10 ** (values["sinr_db"] / 10), noise.max()
    return Problem(h, target, noise / power_unit, variance, offset), power_unit
