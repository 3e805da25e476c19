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
    misses: tuple[float, ...] = (0.0,) * 4
    worth: tuple[float, ...] = (0.0,) * 3
    order_vote: float = 0.0

    @property
    def unlocked(self) -> bool:
        return self.worth[0] > 0.3 + 2 / len(self.turn) or self.worth[1] > 4

    @property
    def steady(self) -> np.ndarray:
        return np.asarray(self.turn * phasor(self.rotation))

    def gain(self, periods: float) -> float:
        rules = self._rules(periods)
        return float(min(rules[np.argmin(self.misses)], 2 * max(self.gains[1], rules[0])))

    def _rules(self, periods: float) -> np.ndarray:
        last, before, earlier = self.gains[:3]
        line = last + periods * (last - before)
        parabola = line + periods * (periods + 1) / 2 * (last - 2 * before + earlier)
        median = min(np.median(self.gains), max(last, before), 1.4 * last)
        return np.array([median, last, *np.clip([line, parabola], last / 4, 2 * last)])

    def aligned(
        self,
        sounding: np.ndarray,
        forecast: np.ndarray,
        earlier: np.ndarray,
        used: np.ndarray,
        freedom: float,
        since: float,
        swapped: bool,
    ) -> tuple["Alignment", float, float]:
        """`since` its round opened. Also its gain, and the share of it that the forecast misses."""
        sounding, forecast = sounding * used[:, None], forecast * used[:, None]
        size, predicted = (np.sqrt(np.mean(abs(x[used]) ** 2)) for x in (sounding, forecast))
        overlaps = overlap(forecast, sounding / size)
        exchanged = np.fft.ifftshift(overlaps) if swapped else np.fft.fftshift(overlaps)
        turns = np.array([self.steady, _best_timing(overlaps), phasor(overlaps).conj()])
        matches = np.array([*(turns @ overlaps), exchanged @ _best_timing(exchanged)]).real
        scale = np.sqrt(energy(forecast).sum() * energy(sounding / size).sum())
        rho_steady, rho_timing, rho, rho_other = np.minimum(ratio(matches, scale), 1)

        last, level = (np.sqrt(np.mean(abs(earlier[x]) ** 2)) for x in (used, earlier.any(1)))
        likely = last * np.clip(ratio(predicted, last * rho, 1), 0.5, 2) ** (rho**4 / 2)
        likely *= (np.clip(level, 0.5, 2) / level) ** 0.2
        gain = self.gain(since) if since else self.gains[0]
        if not 1 / 3 <= size / gain / likely <= 3:
            gain = self.gains[1]
        over = [size / gain / likely, ratio(size / gain, predicted, 1)]
        jump, by_norm = np.log(np.clip(over, 1e-9, 1e9))
        unexplained = np.median([0, by_norm, by_norm + np.log(max(rho, 1e-9))])
        certain = abs(jump) > np.log(3)
        by_gain = 0 if certain else unexplained**2 - (unexplained - jump) ** 2
        removed = np.array([2 * (rho_timing - rho_steady), 2 * (rho - rho_timing), by_gain])
        remaining = np.array([2 * (1 - rho_timing), 2 * (1 - rho), 1 - rho**2]) + 1e-6
        thresholds = np.array([0.3 + 2 / len(used), 4, 0.3]) * (freedom - 1)
        removed *= ratio(thresholds, thresholds + np.array([8, 8, 16]))
        removed *= min(used.sum() / earlier.any(1).sum(), 1)
        worth = tuple(0.7 * np.array(self.worth) + 0.3 * np.clip(removed / remaining, -1, 20))
        vote = (rho_other - rho_timing) / (2 * rho - rho_other - rho_timing + 1e-5)
        vote += _seam_vote(sounding / size, np.flatnonzero(used), swapped)
        vote = 0.8 * self.order_vote + 0.2 * np.clip(vote, -1, 1)

        turn = turns[0]
        if dataclasses.replace(self, worth=worth).unlocked:
            turn = turns[2] if worth[1] > 4 or vote > 0.05 else turns[1]
        rotation = 0.7 * self.rotation + 0.3 * np.mean((turn / self.turn)[used])
        if (worth[2] > 0.3 and not since) or certain:
            gain = size / likely
        gains, misses = self.gains, self.misses
        if not since:
            missed_by = np.minimum(abs(self._rules(1) / gain - 1), 0.5)
            gains, misses = (gain, *gains[:-1]), tuple(0.8 * np.array(misses) + missed_by**2)
        return Alignment(turn, rotation, gains, misses, worth, vote), gain, 1 - rho**2


def _seam_vote(sounding: np.ndarray, used: np.ndarray, swapped: bool) -> float:
    """How much more alike the band's ends are than the tones on both sides of its middle."""
    lower, upper = np.split(used, [np.searchsorted(used, (len(sounding) + (not swapped)) // 2)])
    if not (len(lower) and len(upper)):
        return 0.0
    first, second = sounding[lower[[0, -1]]], sounding[upper[[-1, 0]]]
    ends, middle = ratio(abs(overlap(first, second)) ** 2, energy(first) * energy(second))
    return float((ends - middle) * max(1 - 2 / sounding.shape[1], 0))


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
