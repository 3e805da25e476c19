"""Each tap's predictor, fitted to the soundings themselves."""

from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem.forecast import ORDER, Sizes
from offsetjax.reference._forecasting.arithmetic import at_most, energy, phasor, ratio

RIDGE = 1e-5


class Fit(NamedTuple):
    filter: np.ndarray  # (tap, p)
    power: np.ndarray
    residual: np.ndarray


def fit(history: list[np.ndarray], count: int, sizes: Sizes) -> Fit:
    """`history` holds `(tap, Nt)`, newest first."""
    order = min(count // 2, max(count * sizes.antennas // (sizes.antennas + 4), 1), ORDER)
    rows, weights = [], []
    for age in range(min(sizes.windows, count - order)):
        window = np.stack(history[age : age + order + 1], -1)
        rows += [window, window[..., ::-1].conj()]
        weights += [share * (1 - 2 / sizes.windows) ** age for share in (1, 0.5)]
    scales = np.sqrt(np.array(weights) / sum(weights) / sizes.antennas)
    data = np.concatenate([scale * row for scale, row in zip(scales, rows, strict=True)], 1)
    coefficients, powers = np.zeros((sizes.taps, ORDER), complex), energy(data.mT)
    if not order:
        coefficients[:, 0] = 1
        return Fit(coefficients, powers[:, 0], powers[:, 0])
    ridge = np.sqrt(RIDGE * powers.max(1))[:, None, None] * np.eye(order + 1)[1:]
    data = np.concatenate([data, ridge], 1)
    found = np.linalg.pinv(data[..., 1:]) @ data[..., :1]
    coefficients[:, :order] = found[..., 0]
    residual = energy((data[..., :1] - data[..., 1:] @ found)[..., 0])
    return Fit(coefficients, powers[:, 0], np.maximum(residual, RIDGE * powers[:, 0]))


def ahead(coefficients: np.ndarray, history: list[np.ndarray], steps: int = 1) -> np.ndarray:
    """On the tones of the extended band."""
    most, history = 2 * energy(np.array(history[:ORDER])).max(0), history[:ORDER]
    for _ in range(steps):
        history = [at_most(np.einsum("ti,itn->tn", coefficients, history), most), *history[:-1]]
    return np.fft.fft(history[0], axis=0, norm="ortho")


def doppler_powers(fit: Fit, shifts: np.ndarray, noise: float) -> Any:
    past = np.exp(-2j * np.pi * np.outer(np.arange(1, ORDER + 1), shifts))
    spectrum = (abs(1 - fit.filter @ past) ** 2 + 1e-6) ** -1.25
    spectrum *= (fit.power / spectrum.sum(1))[:, None]
    return np.maximum(spectrum - noise / len(shifts), 0).sum(0)


def guess_error(fit: Fit, guessed: list[np.ndarray]) -> Any:
    inherited = np.einsum("ti,it->t", fit.filter, guessed[:ORDER])
    return phasor(inherited) * np.minimum(
        abs(inherited) + np.sqrt(fit.residual), np.sqrt(2 * fit.power)
    )


def growth(fit: Fit, guessed: list[np.ndarray], steps: int) -> float:
    def error(entries: list[np.ndarray]) -> Any:
        for _ in range(steps):
            entries = [guess_error(fit, entries), *entries]
        return energy(entries[0])

    return max(float(ratio(error(guessed), error([0 * x for x in guessed]))), 1.0)


def freedom(fit: Fit, sizes: Sizes) -> float:
    spread = ratio(1, np.sum(ratio(fit.residual, fit.residual.sum()) ** 2))
    return sizes.antennas * max(float(spread) * sizes.tones / sizes.taps, 1)


def noise_floor(fit: Fit, measured_share: float) -> float:
    quiet = fit.power <= np.sort(fit.power)[len(fit.power) // 4]
    power, residual = fit.power[quiet].mean(), fit.residual[quiet].mean()
    empty = residual > power / 2 and power < fit.power.mean() / 4
    return float(residual / measured_share) if empty else 0.0
