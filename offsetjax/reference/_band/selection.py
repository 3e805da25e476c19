"""Whom to serve, and with how many layers: every next set is tried with an inverse of its own."""

import numpy as np
import scipy.special

from offsetjax._problem.band import MOST_RANK
from offsetjax._problem.band_constants import FORECAST_LEAKAGE, HEADROOM, OWN_LEAKAGE, RANK_LOSS
from offsetjax.reference._band.beams import strongest, unit
from offsetjax.reference._band.blocks import skewed_score
from offsetjax.reference._band.scene import Band, Mcs


def choose(band: Band, tones: list[int], mcs: Mcs, most: int) -> np.ndarray:
    """`(U,)` ranks that add up to `most` at most. Layer l of handset u is number u * depth + l."""
    disturbance, (handsets, receive, antennas) = band.leakage(tones), band.h.shape[1:]
    multipliers, depth = band.weights / band.weights.sum() / disturbance, min(receive, MOST_RANK)
    metric = np.tensordot(multipliers, np.eye(antennas) + band.mean_covariances(tones), 1)
    h = np.array([[strongest(x, depth) @ x for x in band.h[f]] for f in tones])
    h = (h / np.sqrt(disturbance)[:, None, None]).reshape(len(tones), -1, antennas)
    gram = h @ np.linalg.solve(metric, h.conj().mT) + most * np.eye(h.shape[1])
    owner = np.arange(handsets).repeat(depth)
    kept = (_signal_kept(band, tones) / band.margin)[owner]

    def gains(members: list[int]) -> np.ndarray:
        inverse = np.linalg.inv(gram[:, members][:, :, members])
        each = 1 / np.diagonal(inverse.real, axis1=1, axis2=2) - most
        return np.asarray(np.maximum(each, 0).mean(0) * kept[members])

    wanted = np.flatnonzero(band.weights[owner]).tolist()
    alone = {k: gains([k])[0] * disturbance[owner[k]] for k in wanted}
    best = max(wanted[::depth], key=alone.__getitem__)
    candidates = [k for k in wanted if alone[k] >= mcs.threshold[0] or k == best]
    chosen, rate, count = list[int](), -np.inf, 0
    while len(chosen) < most:
        ready = [k for k in candidates if k not in chosen and (k % depth == 0 or k - 1 in chosen)]
        trials = [[*chosen, k] for k in ready]
        rates = [_sum_rate(band, mcs, gains(x), owner[x], disturbance) for x in trials]
        if rates and max(rates) > rate:
            rate, count = max(rates), len(chosen) + 1
        elif not rates or band.sharing is not None:
            break
        chosen = trials[int(np.argmax(rates))]
    return np.bincount(owner[chosen[:count]], minlength=handsets)


def _signal_kept(band: Band, tones: list[int]) -> np.ndarray:
    directions = unit(band.h[tones], -1)
    along = np.einsum("furn,furnm,furm->fur", directions, band.shape[tones], directions.conj())
    energy = np.sum(abs(band.h[tones]) ** 2, (0, 2, 3))
    variance = np.sum(band.scale[tones] * along.real, (0, 2)) / np.maximum(2 * energy, 1e-30)
    if band.sharing is not None:
        variance = band.sharing * (variance + band.along / 2)
    amplitude = 1 + scipy.special.ndtri(band.block_error) * np.sqrt(variance)
    return np.asarray(np.maximum(amplitude, 0) ** 2)


def _sum_rate(
    band: Band, mcs: Mcs, gains: np.ndarray, owner: np.ndarray, disturbance: np.ndarray
) -> float:
    """Of a set of layers. Each array in it has an entry for each."""
    siblings = owner[:, None] == owner
    ranks, weights, disturbance = siblings.sum(1), band.weights[owner], disturbance[owner]
    gains, most_rate = gains * RANK_LOSS ** (ranks - 1), band.most_rate[owner] * np.log(2) / ranks
    top = np.clip(HEADROOM * mcs.gap * np.expm1(np.minimum(most_rate, 40)), *mcs.threshold[[0, -1]])

    saturated = gains * weights / weights.sum() > top
    shares = np.where(saturated, top / np.maximum(gains, 1e-30), 0)
    shares[~saturated] = (1 - shares.sum()) * weights[~saturated] / weights[~saturated].sum()
    leaks = (1 - (1 - OWN_LEAKAGE * (1 - 1 / ranks)) * (siblings @ shares)) * (disturbance - 1)
    if band.sharing is None:
        leaks *= 1 + skewed_score(band.block_error[owner]) / np.sqrt(max(len(owner) - 1, 1))
    else:
        leaks *= FORECAST_LEAKAGE
    sinr = np.where(saturated, top, np.minimum(shares * gains * disturbance / (1 + leaks), top))
    sinr = ranks / (siblings @ (1 / np.maximum(sinr, 1e-30)))
    rates = np.minimum(np.log1p(sinr / mcs.gap), most_rate)
    return float(weights @ (rates * (sinr >= (1 - 1e-5) * mcs.threshold[0])))
