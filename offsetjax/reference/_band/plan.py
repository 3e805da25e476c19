"""From a band to its beams, powers and MCS."""

import numpy as np

from offsetjax._problem.band import LAST_LOADINGS, LEAST_GAIN, LIMITED_ROUNDS, POWER_STEPS, ROUNDS
from offsetjax.reference._band import blocks, powers, selection
from offsetjax.reference._band.scene import Band, Mcs
from offsetjax.reference._directions.levelled import next_prices


def plan(band: Band, mcs: Mcs, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The users that were chosen, and their beams `(tone, Nt, .)`, powers and MCS (or -1)."""
    chosen = np.sort(selection.choose(band.sampled(), mcs, most))
    band = band.of_users(chosen)
    few = band.sampled()
    power, multipliers = band.weights, band.weights / selection.leakage(few)
    power, multipliers = power / power.sum(), multipliers / multipliers.sum()
    shares = np.ones(1) if band.limits is None else band.limits * len(band.limits)
    prices = np.where(shares > 0, np.minimum(shares, 1), 1) ** -0.5
    earlier = [few] * ROUNDS if band.limits is None else [band] * LIMITED_ROUNDS
    for tried, loadings in [
        *((each, [POWER_STEPS]) for each in earlier),
        (band, [1] * LAST_LOADINGS),
    ]:
        beams = _beams(tried.h, few.mean_covariances(), multipliers, prices)
        loads = np.mean(abs(beams) ** 2, 0).reshape(len(prices), -1, len(power)).sum(1)
        for steps in loadings:
            model = _model(tried, mcs, beams, power, loads, prices)
            power, multipliers = powers.load(mcs, model, power, multipliers, steps)
        if band.limits is not None:
            prices = next_prices(prices, loads @ power, np.minimum(band.limits, 1))

    power, index = power * (1 - 1e-10), np.full(len(power), -1)
    for user in np.flatnonzero(power).tolist():
        assured = blocks.assured(band, blocks.on_tones(band, beams, power, user), user, mcs.beta)
        if (reached := assured >= mcs.threshold).any():
            index[user] = np.argmax(mcs.efficiency * reached)
    return chosen, beams, power * (index >= 0), index


def _beams(
    h: np.ndarray, covariances: np.ndarray, multipliers: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """The uplink's MMSE receivers, by one antennas x antennas system on each tone."""
    metric = np.diag(np.repeat(prices, h.shape[-1] // len(prices)))
    metric = metric + np.tensordot(multipliers, covariances, 1) + h.conj().mT * multipliers @ h
    beams = np.linalg.solve(metric, h.conj().mT) * (multipliers > 0)
    lengths = np.linalg.norm(beams, axis=1, keepdims=True)
    return np.asarray(beams / np.where(lengths > 0, lengths, 1))


def _model(
    band: Band,
    mcs: Mcs,
    beams: np.ndarray,
    power: np.ndarray,
    loads: np.ndarray,
    prices: np.ndarray,
) -> powers.Model:
    gains, coupling = np.ones(len(power)), np.zeros((len(power), len(power)))
    for user in np.flatnonzero(power).tolist():
        tones = blocks.on_tones(band, beams, power, user)
        usual = np.mean(tones.signal / tones.disturbance)
        nearest = max(int(np.searchsorted(mcs.threshold, usual, "right")) - 1, 0)
        coupling[user] = tones.coupling.mean(0) * (np.arange(len(power)) != user)
        (assured,) = blocks.assured(band, tones, user, mcs.beta[[nearest]])
        gains[user] = assured * (1 + coupling[user] @ power) / power[user]
    usage = loads.sum(0, keepdims=True)
    if band.limits is not None:
        on = band.limits > 0
        usage = np.vstack([usage, loads[on] / np.minimum(band.limits[on], 1)[:, None]])
    gains = np.maximum(gains, LEAST_GAIN * mcs.threshold[0])
    return powers.Model(
        band.weights, gains, coupling, np.maximum(prices @ loads, LEAST_GAIN), usage
    )
