"""From the caller's arguments to one problem for each realization, and back to a result."""

import dataclasses
from typing import Any

import numpy as np

from offsetjax._problem import checks, options
from offsetjax._problem.error import Error, check_error
from offsetjax._result import Precoder, Status
from offsetjax.reference._final_check import check_design
from offsetjax.reference._power.moments import Deviation
from offsetjax.reference._scene import DesignFailure, Problem, unit_rows

Index = tuple[int, ...]

_MATRIX = "error_covariance"


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Checked arguments, each broadcast to the whole batch."""

    h: np.ndarray
    active: np.ndarray
    directions: str | np.ndarray
    values: dict[str, np.ndarray]
    shaped: np.ndarray  # for each realization: whether its error is not white
    antenna_power: np.ndarray | None = None  # (..., groups)

    def within(self, power: Any, group: Any, total_power: Any) -> "Inputs":
        """With limits on the antennas. Those that are off reach nobody."""
        power = checks.check_antenna_power(power, group, total_power, self.h.shape)
        if power is None:
            return self
        power = np.broadcast_to(np.asarray(power, float), (*self.h.shape[:-2], power.shape[-1]))
        on, values = np.repeat(power > 0, group, -1)[..., None, :], dict(self.values)
        if "error_nmse_db" in values:
            entry_power = np.mean(abs(np.where(on | np.isfinite(self.h), self.h, 0)) ** 2, -1)
            values["error_variance"] = 10 ** (values.pop("error_nmse_db") / 10) * entry_power
        if _MATRIX in values:
            values[_MATRIX] = np.where(on[..., None] & on[..., None, :], values[_MATRIX], 0)
        beams = self.directions
        beams = beams if isinstance(beams, str) else np.where(on.mT, beams, 0)
        return Inputs(np.where(on, self.h, 0), self.active, beams, values, self.shaped, power)

    def budget(self, index: Index, total_power: float | None) -> float:
        """The most that can be sent in all."""
        limits = np.inf if self.antenna_power is None else self.antenna_power[index].sum()
        return float(min(limits, np.inf if total_power is None else total_power))

    def realizations(self) -> list[Index]:
        """The indices at which somebody is active."""
        return [index for index in np.ndindex(self.h.shape[:-2]) if self.active[index].any()]

    def servable_users(self, index: Index) -> np.ndarray:
        """The mask of active users whose channel, and any direction or weight, is not zero."""
        active = self.active[index]
        if "weights" in self.values:
            active = active & (self.values["weights"][index] > 0)
        users = active
        vectors = [self.h[index]]
        if not isinstance(self.directions, str):
            vectors.append(self.directions[index].T)
        given = vectors + [value[index] for name, value in self.values.items() if name == _MATRIX]
        if not all(np.isfinite(array[active]).all() for array in given):
            raise DesignFailure(Status.INVALID_INPUT)
        for rows in vectors:
            users = users & (rows != 0).any(axis=1)
        if not users.any():
            raise DesignFailure(Status.INFEASIBLE)
        return users

    def rule(self, index: Index, users: np.ndarray) -> str | np.ndarray:
        """The name of the direction rule, or these users' supplied directions as unit columns."""
        if not isinstance(self.directions, str):
            return unit_rows(self.directions[index].T[users])[0].T
        return "constant_offset" if self.directions == options.ERROR_AWARE else self.directions

    def steers(self, index: Index) -> list[bool]:
        """For each design to try here, whether it steers around the error in place of `rule`."""
        aware = isinstance(self.directions, str) and self.directions == options.ERROR_AWARE
        return [False, True] if aware and self.shaped[index] else [False]

    def pose(self, index: Index, users: np.ndarray) -> tuple[Problem, float]:
        """The unit-free problem, and the unit in which its powers come out."""
        values = {name: value[index][users] for name, value in self.values.items()}
        h, norms = unit_rows(self.h[index][users])
        with np.errstate(over="ignore", invalid="ignore"):
            noise = values["noise_power"] / norms / norms
            if _MATRIX in values:
                error = values[_MATRIX] / norms[:, None, None] / norms[:, None, None]
                error = error if self.shaped[index] else error.diagonal(0, 1, 2).real.max(1)
            elif "error_variance" in values:
                error = values["error_variance"] / norms / norms
            else:
                error = 10 ** (values["error_nmse_db"] / 10) / h.shape[1]
        if not (np.isfinite(noise).all() and np.isfinite(error).all() and noise.all()):
            raise DesignFailure(Status.INACCURATE)
        zeros, power_unit = np.zeros(len(h)), noise.max()
        target = 10 ** (values.get("sinr_db", zeros) / 10)
        limits = None if self.antenna_power is None else self.antenna_power[index] / power_unit
        return Problem(h, target, noise / power_unit, error, zeros, limits), power_unit

    def blank_result(self) -> Precoder:
        """A result that serves nobody, for `store` to fill."""
        shape = self.active.shape
        status = np.full(shape[:-1], Status.OK, np.int32)
        w = np.zeros(self.h.mT.shape, complex)
        return Precoder(w, np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), status)

    def store(
        self,
        result: Precoder,
        index: Index,
        users: np.ndarray,
        w: np.ndarray,
        offset: np.ndarray,
        deviation: Deviation,
        budget: float = np.inf,
        sinr: np.ndarray | None = None,
    ) -> None:
        """The one place that grants `OK`. `sinr` stands for the targets in a design for rates."""
        problem, unit = self.pose(index, users)
        target = problem.target if sinr is None else sinr
        problem = dataclasses.replace(problem, target=target, offset=offset)
        check_design(problem, w / np.sqrt(unit), deviation, budget / unit)
        if self.antenna_power is not None:  # rounding leaves traces on an antenna that is off
            limits = self.antenna_power[index]
            w = w * np.repeat(limits > 0, len(w) // len(limits))[:, None]
        result.w[index][:, users] = w
        result.power[index][users] = np.sum(abs(w) ** 2, axis=0)
        result.offset[index][users] = offset
        result.served[index] = users
        result.status[index] = Status.OK if (users == self.active[index]).all() else Status.PARTIAL


def check_inputs(
    h: Any, active: Any, directions: Any, given: dict[str, Any], error: Error
) -> Inputs:
    """Check the channel, the directions, the error and the per-user values in `given`."""
    h = np.asarray(checks.check_channel(h), complex)
    shape = h.shape[:-1]
    active = np.broadcast_to(checks.check_active(active, shape), shape)
    counted = checks.counted_users(active, given.get("weights", 1), shape)
    error = check_error(error, h.shape, counted)
    directions = options.chosen_directions(directions, error)
    if not isinstance(directions, str):
        directions = checks.check_beams("directions", directions, h.shape)
        directions = np.broadcast_to(np.asarray(directions, complex), h.mT.shape)
    shaped = np.full(shape[:-1], not error.is_white)
    if error.factor is not None:
        shaped = (np.asarray(error.factor).any((-2, -1)) & counted).any(-1)
    return Inputs(h, active, directions, spread_out(h, counted, given, error), shaped)


def spread_out(
    h: np.ndarray, active: np.ndarray, given: dict[str, Any], error: Error
) -> dict[str, np.ndarray]:
    """The per-user values and a checked error, by name, each broadcast to the whole batch."""
    shape = h.shape[:-1]
    numbers = checks.check_values(given, shape, active)
    if error.is_white:
        numbers |= error.arguments()
    values = {name: np.broadcast_to(np.asarray(x, float), shape) for name, x in numbers.items()}
    if not error.is_white:
        values[_MATRIX] = np.broadcast_to(dense_covariance(error, h), (*h.shape, h.shape[-1]))
    return values


def dense_covariance(error: Error, h: np.ndarray) -> np.ndarray:
    if error.covariance is not None:
        return np.asarray(error.covariance, complex)
    error = error.map(lambda x: np.asarray(x, float), lambda x: np.asarray(x, complex))
    with np.errstate(invalid="ignore"):
        white = np.asarray(error.white_variance(np.mean(abs(h) ** 2, axis=-1)))
        shaped = 0 if error.factor is None else error.factor.conj().mT @ error.factor
        return shaped + white[..., None, None] * np.eye(h.shape[-1])
