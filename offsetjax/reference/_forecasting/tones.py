"""Which tones hold a channel."""

import numpy as np

from offsetjax.reference._forecasting.arithmetic import energy, overlap, ratio


class Tones:
    def __init__(self, count: int) -> None:
        self._sums = np.zeros((count, 5))  # weight, log power and three coherences

    def observe(self, sounding: np.ndarray, last: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """The tones that hold a channel, by all soundings so far."""
        antennas, padded = sounding.shape[1], np.pad(sounding, ((1, 1), (0, 0)))
        log_power = np.log(np.maximum(energy(sounding), 1e-16))
        found = [np.ones(len(sounding)), log_power - log_power[measured].mean()]
        for other in (padded[:-2], padded[2:], last):
            cosine = ratio(
                abs(overlap(sounding, other)) ** 2, energy(sounding) * energy(other), 1 / antennas
            )
            found.append((antennas * cosine - 1) / max(antennas - 1, 1))
        self._sums[measured] = 0.9 * self._sums[measured] + np.transpose(found)[measured]

        weight = self._sums[:, 0]
        if antennas == 1:
            return weight > 0
        log_power, tone_coherence = (
            ratio(self._sums[:, 1], weight),
            ratio(self._sums[:, 2:].max(1), weight),
        )
        band_coherence = tone_coherence[weight > 0].mean()
        by_chance = 3 / np.sqrt((antennas**2 - 1) * np.maximum(weight, 1))
        clearly = (tone_coherence < 0.3 * band_coherence) & (
            band_coherence - tone_coherence > by_chance
        )
        oddly = (
            ((log_power < -3) | (log_power > 1.8))
            & (tone_coherence < 0.6 * band_coherence)
            & (band_coherence > by_chance / 2)
        )
        return np.asarray((weight > 0) & ~((tone_coherence < 2 * by_chance) & (clearly | oddly)))
