"""The band, continued beyond its edges."""

import numpy as np

from offsetjax._problem.forecast import Sizes
from offsetjax.reference._forecasting.arithmetic import at_most, energy


def extend(
    sounding: np.ndarray,
    used: np.ndarray,
    band: np.ndarray,
    forecast: np.ndarray,
    profile: np.ndarray,
    sizes: Sizes,
) -> np.ndarray:
    filled = forecast.copy()
    filled[: sizes.tones][used] = sounding[used]
    if sizes.added_tones:
        lowest, highest = np.flatnonzero(band)[[0, -1]]
        outside = np.arange(highest + 1, lowest + sizes.taps)
        distance = np.minimum(outside - highest, lowest + sizes.taps - outside)
        innovation = filled - 0.6 * forecast
        fading = 0.6 * _taper(distance, (sizes.taps - sizes.tones) // 2)
        filled[outside % sizes.taps] = fading[:, None] * forecast[outside % sizes.taps]

        correlation = np.fft.fft(profile / profile.sum())
        inward = np.arange(min(sizes.edge_tones, highest - lowest + 1))
        outward = np.arange(1, sizes.added_tones + 1)
        for end, sign in ((highest, 1), (lowest, -1)):
            edge, added = end - sign * inward, end + sign * outward
            r_ee = correlation[edge[:, None] - edge] + 1e-3 * np.eye(len(edge))
            r_oe = correlation[(added[:, None] - edge) % sizes.taps]
            continued = r_oe @ np.linalg.solve(r_ee, innovation[edge])
            filled[added % sizes.taps] += _taper(outward, sizes.added_tones)[:, None] * continued
    return at_most(filled, 2 * energy(sounding[used]).max())


def _taper(distance: np.ndarray, length: int) -> np.ndarray:
    return np.sqrt(np.cos(np.pi / 2 * np.minimum(distance, length) / (length + 1))) * (
        distance <= length
    )
