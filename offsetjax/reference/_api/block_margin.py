"""Whether a plan's blocks arrive on a known channel."""

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from offsetjax._problem.band import (
    check_judged,
    check_judged_noise,
    code_block_shares,
    nearest_tones,
)
from offsetjax._problem.estimate import Estimate
from offsetjax._result import BandPlan


def block_margin(h: Estimate | ArrayLike, plan: BandPlan, *, noise_power: ArrayLike) -> np.ndarray:
    """Each block's effective SINR in dB over its threshold, as in `offsetjax.block_margin`."""
    h = np.asarray(check_judged(h, plan), complex)
    noise = np.broadcast_to(check_judged_noise(noise_power, h.shape, plan), h.shape[:-1])
    batch, (tones, rows, _) = h.shape[:-3], h.shape[-3:]
    handsets, axes = plan.served.shape[-1], plan.served.ndim - 1
    known = np.isfinite(h).all(-1, keepdims=True) & (noise > 0)[..., None]
    h = np.where(known, h, 0) / np.sqrt(np.where(known, noise[..., None], 1))
    arrays = {name: np.asarray(x) for name, x in vars(plan).items() if x is not None}

    margin = np.full((*batch, handsets), -np.inf)
    for band in np.ndindex(batch):
        own = {name: np.broadcast_to(x, batch + x.shape[axes:])[band] for name, x in arrays.items()}
        group = own.get("group", np.arange(tones))
        group = group[nearest_tones(tones, len(group))]
        carried = (group >= 0) & own["w"][group].any((1, 2))
        gains = h[band][carried] @ own["w"][group[carried]]
        for u in np.flatnonzero(own["served"]):
            its = np.arange(rows).reshape(handsets, -1)[u]
            sinr = [_sinr(gains[:, its], k) for k in its if own["w"][..., k].any()]
            cuts = (own["code_blocks"][u], own["symbols"]) if "symbols" in own else (1, 1)
            if np.any(sinr):
                worst = _worst_code_block(np.array(sinr), float(own["beta"][u]), *cuts)
                with np.errstate(divide="ignore"):
                    margin[band][u] = 10 * np.log10(max(worst, 0)) - own["threshold_db"][u]
    return margin


def _sinr(gains: np.ndarray, layer: int) -> np.ndarray:
    """On each tone, g^H (I + the other layers' covariance)^-1 g."""
    others, own = np.delete(gains, layer, -1), gains[..., [layer]]
    disturbance = np.eye(gains.shape[1]) + others @ others.conj().mT
    return np.asarray((own.conj().mT @ np.linalg.solve(disturbance, own))[:, 0, 0].real)


def _worst_code_block(sinr: np.ndarray, beta: float, blocks: int, symbols: int) -> float:
    """Its effective SINR, from `(layer, tone)`."""
    shares = code_block_shares(sinr.shape[1], blocks, symbols) / len(sinr)
    return float(-beta * max(scipy.special.logsumexp(-sinr / beta, b=x) for x in shares))
