"""The error that a design is given."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from offsetjax.reference._forecasting.arithmetic import energy, ratio
from offsetjax.reference._forecasting.backtest import Backtest


class Shape(NamedTuple):
    """On tone f the covariance is sizes_f (floor I + rows^H rows) + along h_f^H h_f."""

    sizes: np.ndarray
    floor: float
    rows: np.ndarray
    along: float
    sharing: float = 1.0  # the part of a tone's variance that all tones have in common

    def on_each_tone(self, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The white variance and the factor."""
        rows = np.sqrt(self.sizes)[:, None, None] * self.rows
        return self.sizes * self.floor, np.concatenate([rows, np.sqrt(self.along) * h[:, None]], 1)

    def floor_in_a_block(self, h: np.ndarray) -> float:
        """Less than single tones need, unless it is a large share of the forecast `h`."""
        count, antennas = self.rows.shape
        if antennas <= count + 1 or not h.any():
            return self.floor
        white = antennas * self.floor / energy(h[h.any(-1)]).mean()
        return float(self.floor * (0.5 + np.sqrt(min(white, 0.4))))


def stated_error(
    tests: Backtest,
    h: np.ndarray,
    served: np.ndarray,
    sizes: np.ndarray,
    missed: np.ndarray,
    progress: float,
    growth: float,
    noise: float,
    live: int,
) -> Shape | None:
    """None if the forecast is not clear of it."""
    (antennas, count), power = tests.basis.shape, energy(h[served]).mean()
    error_energy, margin = _energy(tests, live * noise), 2 if antennas > count + 1 else 1
    samples = max(tests.weight, 1) * min(len(h), 8)
    inflation = (1 + 2 / samples) * growth * tail_factor(tests.ratios)
    measured = np.array([*tests.variances(live), 2 * tests.means["along"]]) - noise
    corrected = np.maximum(measured, _left(tests) * noise) * inflation + (growth - 1) * noise
    isotropic = 0.3 * error_energy * inflation / samples**2 / tests.count
    floor = margin * corrected[-2] + isotropic
    extra, lost = np.maximum(corrected[:-2] - floor, 0), missed[served].mean()
    shares = ratio(energy((h @ tests.basis.conj()).T), energy(h).sum())
    along = max(corrected[-1] - floor - extra @ shares, 0)
    extra, along = (
        progress * x + max(1 - progress, 0) * np.minimum(x, noise) for x in (extra, along)
    )
    white = noise or tests.variances(live)[-1]
    floor -= max(1 - progress, 0) * max(floor - white - isotropic, 0)
    along = ratio(along, power) + 4 * tests.means["shortfall"]
    along += (ratio(error_energy * (growth - 1), power) + lost / 2) ** 2

    tested, outside = live * floor + extra.sum(), max(1 - shares.sum(), 0)
    extra = extra + lost * power * np.maximum(shares, ratio(extra, tested))
    floor += lost * power * outside * margin / max(live - count, 1)
    along += lost * outside
    if floor + extra @ shares + along * power >= 2 * power:
        return None
    sizes = served * ratio(sizes * tested + missed * power, tested + lost * power, 1)
    return Shape(sizes, floor, np.sqrt(extra)[:, None] * tests.basis.T, along)


def tone_sizes(tests: Backtest, served: np.ndarray, noise: float) -> np.ndarray:
    errors, weights = (np.convolve(x * served, [1, 2, 1])[1:-1] for x in tests.by_tone)
    worst = np.maximum(ratio(errors, weights), ratio(*tests.by_tone))
    own = ratio(worst - noise, _energy(tests, noise), 1)
    return np.asarray(served * np.where(own > 1, own, (np.maximum(own, 0) + 1) / 2))


def _energy(tests: Backtest, noise: float) -> float:
    return float(max(tests.means["variances"].sum() - noise, _left(tests) * noise))


def _left(tests: Backtest) -> float:
    return float(max((tests.weight * tests.by_tone.shape[1]) ** -0.5, 0.02))


def tail_factor(ratios: list[float]) -> float:
    kept = np.clip(sorted(x for x in ratios if x > 0)[:-1], 1e-3, 1e6)

    def excess(factor: float) -> float:
        return float(np.mean(0.01 ** (factor / kept)) - 0.01)

    return scipy.optimize.brentq(excess, 1, 2e6) if len(kept) and excess(1) > 0 else 1.0
