"""What is learnt from each sounding that a forecast had not seen."""

from typing import Any, NamedTuple

import numpy as np

from offsetjax._problem.forecast import TAIL_LENGTH, Sizes
from offsetjax.reference._forecasting.arithmetic import energy, overlap, phasor, ratio


class Claim(NamedTuple):
    """Each starts with the tones."""

    stated: np.ndarray
    held: np.ndarray
    filtered: np.ndarray
    growth: np.ndarray
    gain: np.ndarray


class Backtest:
    def __init__(self, sizes: Sizes) -> None:
        self.count, self.weight, self.ratios = 0, 0.0, list[float]()
        self.by_tone = np.zeros((2, sizes.tones))
        parts, n = sizes.directions + 1, np.arange(sizes.antennas)[:, None]
        self.means: dict[str, Any] = {"blend": np.zeros(2), "gains": np.zeros((2, parts))}
        self.means |= {"variances": np.zeros(parts), "along": 0.0, "shortfall": 0.0, "power": 0.0}
        turns = n * np.arange(parts - 1) / sizes.antennas + n**2 * (np.sqrt(5) - 1) / 2
        self.basis = np.exp(2j * np.pi * turns) / np.sqrt(sizes.antennas)

    def variances(self, live: int) -> np.ndarray:
        """In one direction each."""
        *within, rest = self.means["variances"]
        return np.array([*within, rest / max(live - len(within), 1)])

    def without_noise(
        self, sounding: np.ndarray, forecast: np.ndarray, noise: float, live: int
    ) -> Any:
        variances = self.variances(live)
        shares = np.minimum(ratio(noise or variances[-1], variances), 1)
        added = sounding - forecast * phasor(overlap(forecast, sounding))[:, None]
        return sounding - np.einsum("l,lfn->fn", shares, self._parts(added))

    def stated(self, filtered: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the last sounding, in phase with the filters' forecast."""
        held = last * phasor(overlap(last, filtered))[:, None]
        cross_power, forecast_power = self.means["gains"]
        prior = ratio(4 * forecast_power, self.weight * len(last))
        gains = np.clip(ratio(cross_power + prior, forecast_power + prior, 1), 0, 1)
        stated = np.einsum("l,lfn->fn", gains, self._parts(self._blended(held, filtered)))
        return stated, held

    def observe(
        self, claim: Claim, sounding: np.ndarray, used: np.ndarray, gain: float, trusted: bool
    ) -> None:
        stated, held, filtered, outcome = (x[used] for x in (*claim[:3], sounding))
        outcome = outcome * phasor(overlap(outcome, stated))[:, None]
        residuals, discount = outcome - stated, min(np.sqrt(claim.growth[used].max()), 3)
        error, usual = energy(residuals).mean() / discount, self.means["variances"].sum()
        if self.count >= 4:
            self.ratios = [float(ratio(error, usual, 1)), *self.ratios][:TAIL_LENGTH]
            discount *= max(self.ratios[0] / 4, 1)
        if not trusted:
            return
        residuals, forecast = (
            residuals / np.sqrt(discount),
            self._parts(self._blended(held, filtered)),
        )
        change, moved = filtered - held, outcome - held
        blend = overlap(change, moved).real, energy(change) + 1e-3 * energy(moved)
        credit = 1 / (min(error, energy(moved).mean()) + usual / sounding.size + 1e-6)
        found = {
            "blend": credit * np.mean(blend, 1),
            "gains": credit * np.mean([overlap(forecast, outcome).real, energy(forecast)], 2),
            "variances": energy(self._parts(residuals)).mean(1),
            "along": ratio(overlap(stated, residuals).real ** 2, energy(stated)).mean(),
            "power": energy(stated).mean(),
            "shortfall": np.clip(1 - gain / claim.gain[used].max(), 0, 0.5) ** 2,
        }
        forgetting = (1 - np.clip(len(used) / 80, 0.03, 0.2)) * (self.count / (self.count + 1)) ** 2
        image = self.basis * (forgetting * self.weight * self.means["variances"][:-1])
        image = image + residuals.T @ residuals.conj() @ self.basis / len(residuals)
        if image.size:
            image /= np.sqrt(max(energy(image.T).max(), 1e-24))
            self.basis = np.linalg.qr(image + 3e-3 * self.basis).Q
        self.count, self.weight = self.count + 1, forgetting * self.weight + 1
        self.means = {name: x + (found[name] - x) / self.weight for name, x in self.means.items()}
        self.by_tone[:, used] *= forgetting
        self.by_tone[:, used] += [energy(residuals), np.ones(len(residuals))]

    def _blended(self, held: np.ndarray, filtered: np.ndarray) -> Any:
        return held + np.clip(ratio(*self.means["blend"]), 0, 1) * (filtered - held)

    def _parts(self, x: np.ndarray) -> np.ndarray:
        """`(L + 1, tone, Nt)`: along each direction, and the rest."""
        within = np.einsum("fl,nl->lfn", x @ self.basis.conj(), self.basis)
        return np.concatenate([within, [x - within.sum(0)]])
