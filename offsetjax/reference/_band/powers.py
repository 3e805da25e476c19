"""One power for each handset, by water-filling over the costs of their SINRs."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from offsetjax._problem.band_constants import HEADROOM
from offsetjax.reference._band.scene import Mcs


class Model(NamedTuple):
    """SINR_k = gains_k p_k / (1 + coupling_k p), and no entry of `usage @ p` may pass 1."""

    weights: np.ndarray
    top: np.ndarray  # the threshold of the fastest MCS that each can use
    gains: np.ndarray
    coupling: np.ndarray
    prices: np.ndarray
    usage: np.ndarray


def load(
    mcs: Mcs, model: Model, power: np.ndarray, multipliers: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(steps):
        served = power > 0
        power_per_sinr = (1 + model.coupling @ power) / model.gains
        price = model.prices + multipliers @ model.coupling
        budget = model.prices @ power / np.max(model.usage @ power)
        sinr = np.zeros(len(power))
        sinr[served] = _filled(
            mcs,
            HEADROOM * model.top[served],
            (model.weights / power_per_sinr / price)[served],
            (model.prices * power_per_sinr / budget)[served],
        )
        power = sinr * power_per_sinr / max(np.max(model.usage @ (sinr * power_per_sinr)), 1)
        multipliers = sinr * price / model.gains
        multipliers *= model.prices @ power / multipliers.sum()
    return power, multipliers


def _filled(mcs: Mcs, top: np.ndarray, slopes: np.ndarray, budget_shares: np.ndarray) -> np.ndarray:
    """The SINRs that spend the budget, with a zero for the one handset that has to go, if any."""
    lowest = HEADROOM * mcs.threshold[0]

    def at(level: float) -> np.ndarray:
        return np.asarray(np.clip(level * slopes - mcs.gap, lowest, top))

    least, most = (lowest + mcs.gap) / slopes.max(), np.max((top + mcs.gap) / slopes)
    too_many = budget_shares @ at(least) > 1
    if too_many or budget_shares @ at(most) <= 1:
        level = least if too_many else most
    else:
        level = scipy.optimize.brentq(
            lambda x: budget_shares @ at(x) - 1, least, most, xtol=1e-15 * least
        )
    sinr = at(level)
    benefit_to_cost = level * slopes * np.log1p(sinr / mcs.gap) / sinr
    if len(sinr) > 1 and (too_many or benefit_to_cost.min() < 1):
        sinr[benefit_to_cost.argmin()] = 0
    return sinr
