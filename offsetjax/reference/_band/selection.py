"""Whom to serve: every next set is tried with an inverse of its own."""

import numpy as np
import scipy.special

from offsetjax.reference._band.blocks import skewed_score
from offsetjax.reference._band.scene import Band, Mcs


def leakage(band: Band) -> np.ndarray:
    return np.asarray(1 + np.trace(band.mean_covariances().real, 0, 1, 2) / band.h.shape[-1])


def choose(band: Band, mcs: Mcs, most: int) -> np.ndarray:
    """The indices of at most `most` users, in the order in which they joined."""
    disturbance, (users, antennas) = leakage(band), band.h.shape[1:]
    multipliers = band.weights / band.weights.sum() / disturbance
    metric = np.tensordot(multipliers, np.eye(antennas) + band.mean_covariances(), 1)
    h = band.h / np.sqrt(disturbance)[:, None]
    gram = h @ np.linalg.solve(metric, h.conj().mT) + most * np.eye(users)
    kept = np.array([_signal_kept(band, user) for user in range(users)]) / band.margin

    tails = skewed_score(band.block_error) * (band.sharing is None)

    def gains(members: list[int]) -> np.ndarray:
        inverse = np.linalg.inv(gram[:, members][:, :, members])
        each = 1 / np.diagonal(inverse.real, axis1=1, axis2=2) - most
        return np.asarray(np.maximum(each, 0).mean(0) * kept[members])

    alone = np.array([gains([user])[0] for user in range(users)]) * disturbance
    candidates = sorted({*np.flatnonzero(alone >= mcs.threshold[0]).tolist(), int(alone.argmax())})
    chosen, rate, count = list[int](), -np.inf, 0
    while candidates and len(chosen) < most:
        trials = [[*chosen, user] for user in candidates]
        rates = [
            _sum_rate(mcs, gains(each), band.weights[each], disturbance[each], tails[each])
            for each in trials
        ]
        if max(rates) > rate:
            rate, count = max(rates), len(chosen) + 1
        elif band.sharing is not None:
            break
        chosen.append(candidates.pop(int(np.argmax(rates))))
    return np.array(chosen[:count])


def _signal_kept(band: Band, user: int) -> float:
    along = [
        band.scale[tone, user]
        * (h @ band.covariance(tone, user) @ h.conj()).real
        / (h @ h.conj()).real
        for tone, h in enumerate(band.h[:, user])
        if h.any()
    ]
    variance = sum(along) / max(2 * np.sum(abs(band.h[:, user]) ** 2), 1e-30)
    if band.sharing is not None:
        variance = band.sharing[user] * (variance + band.along[user] / 2)
    return float(max(1 + scipy.special.ndtri(band.block_error[user]) * np.sqrt(variance), 0) ** 2)


def _sum_rate(
    mcs: Mcs, gains: np.ndarray, weights: np.ndarray, disturbance: np.ndarray, tails: np.ndarray
) -> float:
    top = mcs.threshold[-1]
    saturated = gains * weights / weights.sum() > top
    share = (1 - np.sum(top / gains[saturated])) * weights[~saturated] / weights[~saturated].sum()
    sinr = np.full(len(gains), top)
    leaks = (1 - share) * ((disturbance - 1) * (1 + tails / np.sqrt(max(len(gains) - 1, 1))))[
        ~saturated
    ]
    sinr[~saturated] = np.minimum(share * (gains * disturbance)[~saturated] / (1 + leaks), top)
    return float(weights @ (np.log1p(sinr / mcs.gap) * (sinr >= mcs.threshold[0])))
