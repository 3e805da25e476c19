"""The effective SINR that one handset's block reaches with probability 1 - block_error."""

import numpy as np
import scipy.special

from offsetjax._problem import band_constants as constants
from offsetjax.reference._band.links import Links
from offsetjax.reference._band.scene import Band, Mcs


class Block:
    """Its arrays are `(point, layer)`, and its variances relative to the squared mean."""

    def __init__(
        self, band: Band, mcs: Mcs, links: Links, owner: np.ndarray, power: np.ndarray, u: int
    ) -> None:
        self.band, self.mcs, self.u, self.inside = band, mcs, u, links.inside
        others = power * (np.arange(len(power)) != u)
        weighted = links.errors * np.sqrt(np.outer(others[owner], others[owner]))
        deviation = np.linalg.norm(weighted, axis=(2, 3))
        if links.sample is not None:
            deviation[:] = deviation[links.sample].mean(0)
        deviation = np.sum(links.scale * deviation[:, None], -1)

        # A beam leans on the forecast's weak components, which are partly noise.
        white = band.h.shape[-1] * links.scale @ band.floor[u] / (links.energy + 1e-12)
        missed = np.maximum(links.energy * links.share - links.own, 0)
        kept = links.own / (links.own + constants.NOISE_BIAS * white * missed + 1e-12)
        signal = links.own * (1 if band.sharing is None else kept**2)
        own_leak = links.leaks[..., u] * links.share
        leaked = links.leaks @ others
        if band.sharing is not None:
            rejected = 1 + constants.REJECTION * links.spare * (deviation / (leaked + 1e-12)) ** 2
            leaked, deviation = leaked / rejected, deviation / rejected
        alike = constants.RANK_ERROR * own_leak / (links.own + own_leak + 1e-12)
        leaked += alike * links.leaks[..., u] * (1 - links.share) * power[u]
        disturbance = 1 + links.gains @ power + leaked

        self.sinr = power[u] * signal / disturbance
        relative = own_leak / np.maximum(signal, 1e-12 * (own_leak + 1e-12))
        self.signal_variance = (relative + band.along[u]) / 2
        self.linear = 2 * (links.gains @ others) * deviation / disturbance**2
        self.variance = (deviation / disturbance) ** 2 + self.linear
        self.leaked, self.white = leaked / disturbance, white
        reached = np.searchsorted(mcs.threshold, self.sinr[self.inside].mean(), "right")
        self.usual = max(int(reached) - 1, 0)

    def assured(self, index: int, in_code_blocks: bool) -> float:
        """At one MCS, less the handset's margin."""
        spans, beta, stated = self.mcs.spans, self.mcs.beta[index], self.band.sharing
        cases = (1, 1 / self.inside.sum()) if stated is None else (stated[self.u],)
        span = spans[self.sinr.shape[1] - 1, index] if spans is not None and in_code_blocks else 1
        found = []
        for sharing in cases:
            part = 1 if spans is None else min(spans[0, self.usual], 1)
            mean, spread = self._faded(min(sharing / part, 1))
            if spans is not None:
                following = np.roll(mean, -1, 0) + 1e-12
                mean /= 1 + constants.NEXT_TONE * np.maximum(mean / following - 1, 0)
            # E exp(-SINR / beta) of a gamma variable.
            exponents = (np.log1p(mean * spread / beta) / spread)[self.inside]
            terms = np.expm1(exponents.min() - exponents).mean(1)
            found.append(beta * (exponents.min() - np.log1p(_worst_stretch(terms, span))))
        return float(min(found) * (1 - 1e-8) / self.band.margin[self.u])

    def _faded(self, sharing: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the relative variance of each SINR, once the shared part has lowered it."""
        asked = self.band.block_error[self.u]
        amplitude, disturbance = sharing * self.signal_variance, sharing * self.variance
        if self.band.sharing is not None:
            amplitude += constants.AMPLITUDE_DEVIATION**2
            amplitude += constants.WHITE_VARIANCE * np.minimum(self.white, constants.MOST_WHITE)
            disturbance += (constants.LEAKAGE_DEVIATION * self.leaked) ** 2
        loss = -2 * np.log(np.maximum(1 + scipy.special.ndtri(asked) * np.sqrt(amplitude), 1e-12))
        rise = np.log1p(skewed_score(asked) * np.sqrt(disturbance))
        correlation = np.sqrt(self.linear / (self.variance + 1e-12))
        correlation = np.maximum(correlation, constants.LEAST_CORRELATION)
        fade = np.sqrt(loss**2 + rise**2 + 2 * correlation * loss * rise)
        mean = self.sinr / np.exp(fade) * (1 + (1 - sharing) * self.variance)
        return mean, np.maximum((1 - sharing) * (4 * self.signal_variance + self.variance), 1e-12)


def skewed_score(block_error: np.ndarray | float) -> np.ndarray:
    gaussian = -scipy.special.ndtri(block_error)
    return np.asarray(np.maximum(constants.SKEW * gaussian, -np.log(block_error) - 1))


def _worst_stretch(terms: np.ndarray, span: float) -> float:
    """The largest mean over `span` times the band, from any start and going round."""
    whole, part = divmod(span * len(terms), 1)
    stretches = terms[(np.arange(len(terms))[:, None] + np.arange(-1, int(whole) + 1)) % len(terms)]
    sums = stretches[:, 1:-1].sum(1) + part * stretches[:, [0, -1]].max(1)
    return float(sums.max() / (whole + part))
