"""Whether a plan's blocks arrive on a known channel."""

from typing import Any

import numpy as np

from offsetjax._problem.band import check_judged, check_judged_noise
from offsetjax._result import BandPlan
from offsetjax.reference._api.sinr import sinr
from offsetjax.reference._band.blocks import effective_sinr


def block_margin(h: Any, plan: BandPlan, *, noise_power: Any) -> np.ndarray:
    """Each user's effective SINR in dB over its threshold, as `offsetjax.block_margin` gives it."""
    h = check_judged(h, plan)
    noise = check_judged_noise(noise_power, h.shape, plan)
    ratios = sinr(h, plan.w, noise_power=np.where(np.any(plan.w, -2), noise, 1))
    ratios = np.where(np.isfinite(ratios), ratios, 0)
    margin = np.full((*h.shape[:-3], h.shape[-2]), -np.inf)
    carried = np.broadcast_to(np.asarray(plan.w).any((-2, -1)), h.shape[:-2])
    served, threshold_db, beta = (
        np.broadcast_to(x, margin.shape) for x in (plan.served, plan.threshold_db, plan.beta)
    )
    for *band, user in np.argwhere(served):
        own = (*band, user)
        heard = ratios[*band, carried[*band], user]
        if heard.any():
            effective = effective_sinr(heard, beta[own].astype(float))
            margin[own] = 10 * np.log10(effective) - threshold_db[own]
    return margin
