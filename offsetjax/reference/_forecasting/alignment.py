"""A radio's phase, timing and gain."""

import dataclasses

import numpy as np
import scipy.optimize

from offsetjax.reference._forecasting.arithmetic import energy, overlap, phasor, ratio


@dataclasses.dataclass(frozen=True)
class Alignment:
    turn: np.ndarray
    rotation: complex = 0
    gains: tuple[float, ...] = (1.0,) * 5
    amplitude: float = 1.0
    worth: tuple[float, ...] = (0.0,) * 3

    @property
    def unlocked(self) -> bool:
        return self.worth[0] > 0.3 + 2 / len(self.turn) or self.worth[1] > 4

    @property
    def gain(self) -> float:
        return min(float(np.median(self.gains)), max(self.gains[:2]))

    def coasted(self) -> "Alignment":
        return dataclasses.replace(self, turn=self.turn * phasor(self.rotation))

    def restarted(self, size: float) -> "Alignment":
        return Alignment(self.coasted().turn, gains=(size,) * 5)

    def aligned(
        self, sounding: np.ndarray, forecast: np.ndarray, used: np.ndarray, freedom: float
    ) -> tuple["Alignment", float]:
        """Also the share of the sounding that the forecast misses."""
        sounding, forecast = sounding * used[:, None], forecast * used[:, None]
        size, predicted = (np.sqrt(np.mean(abs(x[used]) ** 2)) for x in (sounding, forecast))
        overlaps = overlap(forecast, sounding / size)
        turns = self.coasted().turn, _best_timing(overlaps), phasor(overlaps).conj()
        scale = np.sqrt(energy(forecast).sum() * energy(sounding / size).sum())
        rho_steady, rho_timing, rho_each_tone = (
            min(ratio((overlaps @ turn).real, scale), 1) for turn in turns
        )

        amplitude, last = size / self.gains[0], self.amplitude
        likely = last * np.clip(ratio(predicted, last * rho_each_tone, 1), 0.5, 2) ** (
            rho_each_tone**4 / 2
        )
        likely *= (np.clip(last, 0.5, 2) / last) ** 0.2
        if not 1 / 3 <= amplitude / likely <= 3:
            amplitude = size / self.gains[1]
        jump, by_norm = np.log(
            np.clip([amplitude / likely, ratio(amplitude, predicted, 1)], 1e-9, 1e9)
        )
        unexplained = np.median([0, by_norm, by_norm + np.log(max(rho_each_tone, 1e-9))])
        certain = abs(jump) > np.log(3)
        by_gain = 0 if certain else unexplained**2 - (unexplained - jump) ** 2
        removed = np.array(
            [2 * (rho_timing - rho_steady), 2 * (rho_each_tone - rho_timing), by_gain]
        )
        remaining = (
            np.array([2 * (1 - rho_timing), 2 * (1 - rho_each_tone), 1 - rho_each_tone**2]) + 1e-6
        )
        thresholds = np.array([0.3 + 2 / len(used), 4, 0.3]) * (freedom - 1)
        removed *= ratio(thresholds, thresholds + np.array([8, 8, 16]))
        worth = tuple(0.7 * np.array(self.worth) + 0.3 * np.clip(removed / remaining, -1, 20))

        turn = turns[2 if worth[1] > 4 else int(dataclasses.replace(self, worth=worth).unlocked)]
        rotation = 0.7 * self.rotation + 0.3 * np.mean((turn / self.turn)[used])
        if worth[2] > 0.3 or certain:
            amplitude = likely
        gains = (size / amplitude, *self.gains[:-1])
        return Alignment(turn, rotation, gains, amplitude, worth), 1 - rho_each_tone**2


def _best_timing(overlaps: np.ndarray) -> np.ndarray:
    """By a search over the slope, first on a grid."""
    index, step = np.arange(len(overlaps)), np.pi / 2 / len(overlaps)

    def loss(slope: float) -> float:
        return -abs(overlaps @ np.exp(-1j * slope * index))

    near = min(step * np.arange(4 * len(overlaps)), key=loss)
    change = scipy.optimize.minimize_scalar(
        lambda x: loss(near + x), bounds=(-step, step), options={"xatol": 1e-12}
    ).x
    ramp = np.exp(-1j * (near + change) * index)
    return np.asarray(ramp * phasor(overlaps @ ramp).conj())
