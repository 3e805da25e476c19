"""Drops of 3GPP TR 38.901 channels, from Sionna."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.interpolate

USERS, ANTENNAS, TONES = 8, 64, 64
CARRIER, BANDWIDTH, INTERVAL = 3.5e9, 100e6, 5e-3
# For one sample in each interval. A spline through them then errs by -59 dB.
_MOST_KMH = 15

# From times in intervals and frequencies in hertz to `(time, tone, K, Nt)`.
Response = Callable[[np.ndarray, np.ndarray], np.ndarray]


@functools.lru_cache(maxsize=1)
def draw(
    scenario: str,
    kmh: float,
    direct: bool,
    drops: int,
    times: int,
    seed: int,
    bandwidth: float = BANDWIDTH,
) -> np.ndarray:
    """`(drop, time, tone, user, antenna)`, with each user's gain taken out.

    With `direct`, all users are outdoors with a line of sight; else the scenario decides.
    """
    frequencies = (np.arange(TONES) - TONES // 2) * bandwidth / TONES
    h = np.empty((drops, times, TONES, USERS, ANTENNAS), np.complex64)
    each = _paths(scenario, kmh, direct, 1, seed, times, 1)
    for drop, (gains, delays) in zip(h, each, strict=False):
        drop[:] = _on_tones(gains, delays, frequencies)
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=(1, 2, 4), keepdims=True))


def responses(kmh: float, receive: int, intervals: int, seed: int) -> Iterator[Response]:
    """Urban macro cells without end, at any time up to `intervals`. Handsets have a gain of 1."""
    rate = max(math.ceil(kmh / _MOST_KMH), 1)
    for gains, delays in _paths("UMa", kmh, False, receive, seed, rate * intervals + 1, rate):
        gains /= np.sqrt(np.sum(abs(gains) ** 2, 3, keepdims=True).mean((1, 2, 4), keepdims=True))
        times = np.arange(gains.shape[-1]) / rate
        spline = scipy.interpolate.make_interp_spline(times, gains, k=5, axis=-1)
        yield lambda t, f, spline=spline, delays=delays: _on_tones(spline(t), delays, f)


def _on_tones(gains: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    turns = np.exp(-2j * np.pi * frequencies[:, None] * delays[:, None]).astype(np.complex64)
    h = np.einsum("ufp,urnpt->tfurn", turns, gains.astype(np.complex64), optimize=True)
    return h.reshape(*h.shape[:2], -1, ANTENNAS)


def _paths(
    scenario: str, kmh: float, direct: bool, receive: int, seed: int, times: int, rate: int
) -> Iterator[tuple[Any, Any]]:
    """Gains `(handset, its antenna, antenna, path, time)`, `rate` to an interval, and delays."""
    import sionna.phy
    from sionna.phy import channel
    from sionna.phy.channel import tr38901

    sionna.phy.config.seed = seed
    elements = (receive // 2, "dual", "VH") if receive > 1 else (1, "single", "V")
    model = getattr(tr38901, scenario)(
        carrier_frequency=CARRIER,
        o2i_model="low",
        ut_array=tr38901.AntennaArray(1, *elements, "omni", CARRIER),
        bs_array=tr38901.AntennaArray(4, ANTENNAS // 8, "dual", "cross", "38.901", CARRIER),
        direction="downlink",
    )
    placing = {"min_ut_velocity": kmh / 3.6, "max_ut_velocity": kmh / 3.6}
    placing |= {"indoor_probability": 0.0} if direct else {}
    while True:
        topology = channel.gen_single_sector_topology(1, USERS, scenario.lower(), **placing)
        model.set_topology(*topology, **{"los": True} if direct else {})
        gains, delays = (x.cpu().numpy() for x in model(times, rate / INTERVAL))
        yield gains[0, :, :, 0], delays[0, :, 0]
