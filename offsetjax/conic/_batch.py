"""Arguments -> a design for each realization -> one result."""

from typing import Any

import numpy as np

from offsetjax._problem import checks, options
from offsetjax._problem.error import Error, check_error
from offsetjax._result import Precoder, Status
from offsetjax.conic import _programs
from offsetjax.conic._constraints import Constraint, Offset, deviation, mean
from offsetjax.conic._problem import Beams, Problem, pose
from offsetjax.reference._inputs import spread_out
from offsetjax.reference._scene import DesignFailure, unit_rows

_RANK_ONE = 1 - 1e-5


def design(
    kind: type[Constraint],
    h: Any,
    active: Any,
    given: dict[str, Any],
    error: Error,
    outage_model: str = "gaussian",
    directions: Any = None,
    loading: str = "full",
) -> Precoder:
    """Load `directions`, or without them solve the relaxation, under one kind of constraint."""
    options.check_option("outage_model", outage_model, ("gaussian", "cantelli"))
    options.check_option("loading", loading, options.LOADINGS)
    h = np.asarray(checks.check_channel(h), complex)
    shape = h.shape[:-1]
    active = np.broadcast_to(checks.check_active(active, shape), shape)
    values = spread_out(h, active, given, check_error(error, h.shape, active))
    if directions is not None:
        directions = np.asarray(checks.check_beams("directions", directions, h.shape), complex)
        values["directions"] = np.broadcast_to(directions.mT, h.shape)

    w = np.zeros(h.mT.shape, complex)
    offset, share, served = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    status = np.full(shape[:-1], Status.OK, np.int32)
    for index in np.ndindex(status.shape):
        if not active[index].any():
            continue
        try:
            own = {name: value[index] for name, value in values.items()}
            users = _servable(h[index], own, active[index])
            own = {name: value[users] for name, value in own.items()}
            problem = pose(h[index][users], own, outage_model)
            constraints = [kind(problem, user) for user in range(users.sum())]
            if directions is None:
                spectrum, u = _programs.relax(problem, constraints)
                power = spectrum[:, -1]
                share[index][users] = power / np.maximum(spectrum.sum(1), np.finfo(float).tiny)
            else:
                u, share[index][users] = unit_rows(own["directions"])[0].T, 1
            beams = Beams(problem, u, loading)
            if directions is not None or share[index][users].min() < _RANK_ONE:
                power = _programs.load(problem, constraints, beams)
            power = _programs.tighten(problem, constraints, beams, power)
        except DesignFailure as failure:
            status[index] = failure.status
            continue
        w[index][:, users] = u * np.sqrt(power) * np.sqrt(problem.power_unit)
        offset[index][users] = problem.offset if kind is Offset else _met(problem, beams, power)
        served[index] = users
        status[index] = Status.OK if (users == active[index]).all() else Status.PARTIAL
    return Precoder(w, np.sum(abs(w) ** 2, axis=-2), offset, served, status, rank_one_share=share)


def _servable(h: np.ndarray, values: dict[str, np.ndarray], active: np.ndarray) -> np.ndarray:
    """The mask of active users whose channel, and direction if supplied, is not zero."""
    arrays = [h, *(value for value in values.values() if value.ndim > 1)]
    if not all(np.isfinite(array[active]).all() for array in arrays):
        raise DesignFailure(Status.INVALID_INPUT)
    users = active & (h != 0).any(1) & (values.get("directions", h) != 0).any(1)
    if not users.any():
        raise DesignFailure(Status.INFEASIBLE)
    return users


def _met(problem: Problem, beams: Beams, power: np.ndarray) -> np.ndarray:
    """Mean over full deviation. Without an error every offset is met: report the one asked for."""
    forms = [beams.form(user, power) for user in range(len(power))]
    means, deviations = np.array([(mean(form), deviation(form)) for form in forms]).T
    return np.divide(means - problem.noise, deviations, problem.offset.copy(), where=deviations > 0)
