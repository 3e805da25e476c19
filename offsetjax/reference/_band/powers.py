"""One power for each user, by filling the costs of their SINRs to one level."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from offsetjax._problem.band import HEADROOM
from offsetjax.reference._band.scene import Mcs


class Model(NamedTuple):
    """SINR_k = gains_k p_k / (1 + coupling_k p), and no entry of `fills @ p` may pass 1."""

    weights: np.ndarray
    gains: np.ndarray
    coupling: np.ndarray
    prices: np.ndarray
    fills: np.ndarray


def load(
    mcs: Mcs, model: Model, power: np.ndarray, multipliers: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(steps):
        served = power > 0
        needed = (1 + model.coupling @ power) / model.gains
        price = model.prices + multipliers @ model.coupling
        budget = model.prices @ power / np.max(model.fills @ power)
        sinr = np.zeros(len(power))
        sinr[served] = _filled(
            mcs, (model.weights / needed / price)[served], (model.prices * needed / budget)[served]
        )
        power = sinr * needed / max(np.max(model.fills @ (sinr * needed)), 1)
        multipliers = sinr * price / model.gains
        multipliers *= model.prices @ power / multipliers.sum()
    return power, multipliers


def _filled(mcs: Mcs, slopes: np.ndarray, takes: np.ndarray) -> np.ndarray:
    """The SINRs that spend the budget, with a zero for the one user that has to go, if any."""
    lowest, top = HEADROOM * mcs.threshold[[0, -1]]

    def at(level: float) -> np.ndarray:
        return np.asarray(np.clip(level * slopes - mcs.gap, lowest, top))

    least, most = (lowest + mcs.gap) / slopes.max(), (top + mcs.gap) / slopes.min()
    too_many = takes @ at(least) > 1
    if too_many or takes @ at(most) <= 1:
        level = least if too_many else most
    else:
        level = scipy.optimize.brentq(lambda x: takes @ at(x) - 1, least, most, xtol=1e-15 * least)
    sinr = at(level)
    worth = level * slopes * np.log1p(sinr / mcs.gap) / sinr
    if len(sinr) > 1 and (too_many or worth.min() < 1):
        sinr[worth.argmin()] = 0
    return sinr
