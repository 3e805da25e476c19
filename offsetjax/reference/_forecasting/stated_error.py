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
    tests: Backtest, h: np.ndarray, served: np.ndarray, noise: float, growth: float, aliased: float
) -> Shape:
    (antennas, count), variances = tests.basis.shape, tests.means["variances"]
    beyond = variances[-1] / (antennas - count)
    noise, power = min(noise, beyond), energy(h[served]).mean()
    error_energy = max(variances.sum() - antennas * noise, 0.02 * antennas * noise)
    samples = tests.weight * min(len(h), 8)
    inflation = (1 + 2 / samples) * growth * tail_factor(tests.ratios)
    measured = np.array([*variances[:-1], beyond, 2 * tests.means["along"]])
    *within, floor, along = (
        np.maximum(measured - noise, 0.02 * noise) * inflation + (growth - 1) * noise
    )

    aliasing_factor = 1 + ratio(aliased * power, error_energy * inflation)
    floor *= 2 if antennas > count + 1 else 1
    floor = aliasing_factor * (floor + 0.3 * error_energy * inflation / samples**2 / tests.count)
    rows = (
        np.sqrt(np.maximum(aliasing_factor * np.array(within) - floor, 0))[:, None] * tests.basis.T
    )
    modelled = floor + ratio(energy(h @ rows.conj().T).sum(), energy(h).sum())
    along = ratio(max(along - modelled, 0), power) + 4 * tests.means["shortfall"] + aliased
    along += min(ratio(error_energy * (growth - 1), power), 1) ** 2

    errors, weights = (np.convolve(x * served, [1, 2, 1])[1:-1] for x in tests.by_tone)
    own = ratio(
        np.maximum(ratio(errors, weights), ratio(*tests.by_tone)) - antennas * noise,
        error_energy,
        1,
    )
    sizes = served * np.where(own > 1, own, (np.maximum(own, 0) + 1) / 2)
    return Shape(sizes, floor, rows, along)


def tail_factor(ratios: list[float]) -> float:
    kept = np.clip(sorted(x for x in ratios if x > 0)[:-1], 1e-3, 1e6)

    def excess(factor: float) -> float:
        return float(np.mean(0.01 ** (factor / kept)) - 0.01)

    return scipy.optimize.brentq(excess, 1, 2e6) if len(kept) and excess(1) > 0 else 1.0
