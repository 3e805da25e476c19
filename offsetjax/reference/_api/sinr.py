"""What a precoder achieves on a known channel."""

import numpy as np
from numpy.typing import ArrayLike

from offsetjax._problem import checks
from offsetjax._problem.estimate import Estimate, channel_of
from offsetjax._result import Precoder, beamformers


def sinr(h: Estimate | ArrayLike, w: Precoder | ArrayLike, *, noise_power: ArrayLike) -> np.ndarray:
    """Each user's linear SINR under `y = h @ w @ s + noise`, with symbols of unit power.

    Args:
        h: `(..., K, Nt)` channels.
        w: `(..., Nt, K)` beamformers, power included.
        noise_power: Broadcasts to `(..., K)`.

    Returns:
        `(..., K)` in float64.
    """
    h = np.asarray(checks.check_channel(channel_of(h)), complex)
    w = np.asarray(checks.check_beams("w", beamformers(w), h.shape), complex)
    checked = checks.check_values({"noise_power": noise_power}, h.shape[:-1])
    received = abs(h @ w) ** 2
    signal = np.diagonal(received, axis1=-2, axis2=-1)
    interference = np.sum(received, axis=-1, where=~np.eye(h.shape[-2], dtype=bool))
    return signal / (interference + np.asarray(checked["noise_power"], float))
