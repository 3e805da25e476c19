"""The largest common assured SINR, with the directions of `precode`. The budget is 1."""

import dataclasses

import numpy as np
import scipy.special

from offsetjax._result import Status
from offsetjax.reference._directions.levelled import directions_within
from offsetjax.reference._power.budget import OFFSET_CEILING
from offsetjax.reference._power.moments import full_deviation
from offsetjax.reference._rates.approximate import error_size, receive
from offsetjax.reference._rates.assured import assured
from offsetjax.reference._scene import DesignFailure, Problem

_TARGET_ROUNDS, _BALANCING_ROUNDS, _SETTLED, _TOLERANCE = 12, 200, 3e-4, 1e-7


def fairest(problem: Problem, steer: bool) -> np.ndarray:
    """The beamformers. Each round designs for the SINR that the last one reached."""
    h, users = problem.h, len(problem.h)
    # Started at the worst SINR of an uplink in which the error is noise, and all are as strong.
    level = np.sum(problem.noise + error_size(problem))
    mmse = level * np.diagonal(np.linalg.inv(h @ h.conj().T + level * np.eye(users))).real
    target, common, best = max(1 / mmse.max() - 1, 1 / (level + users)), 0.0, None
    for _ in range(_TARGET_ROUNDS):
        asked = dataclasses.replace(problem, target=np.full(users, target), offset=np.zeros(users))
        try:
            u = directions_within(
                asked, "constant_offset", steer, full_deviation, 1, OFFSET_CEILING, False
            )
        except DesignFailure:
            if best is not None:
                break
            target /= 4
            continue
        reached = _balance(problem, u, exact=False)[1]
        if reached <= common:
            break
        best, common, settled = u, reached, abs(reached / target - 1) <= _SETTLED
        if settled:
            break
        target = reached
    if best is None:
        raise DesignFailure(Status.INFEASIBLE)
    power, _ = _balance(problem, best, exact=True)
    return np.asarray(best * np.sqrt(power))


def _balance(problem: Problem, u: np.ndarray, exact: bool) -> tuple[np.ndarray, float]:
    """Each step is the coupling's Perron vector, with the noise folded in by the tightest limit."""
    usage, power = problem.usage(u, 1), problem.noise
    for step in range(_BALANCING_ROUNDS):
        power = power / (usage @ power).max()
        sinr, _, crosstalk, _ = receive(problem, u, power)
        if exact:
            sinr = assured(problem, u * np.sqrt(power), scipy.special.ndtr(-problem.offset))
        if np.ptp(sinr) <= _TOLERANCE * sinr.min():
            return power, sinr.min()
        gain = sinr * (crosstalk @ power + problem.noise) / power
        values, vectors = np.linalg.eig(
            (crosstalk + problem.noise[:, None] * usage[:, None]) / gain[:, None]
        )
        limit, index = np.unravel_index(values.real.argmax(), values.shape)
        perron = abs(vectors[limit, :, index])
        # Users who share most of their error overshoot, and need half steps.
        power = perron if step < 10 else np.sqrt(perron * power)
    raise DesignFailure(Status.NOT_CONVERGED)
