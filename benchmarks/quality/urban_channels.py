"""Drops of 3GPP TR 38.901 channels, from Sionna."""

import functools

import numpy as np

USERS, ANTENNAS, TONES = 8, 64, 64
CARRIER, BANDWIDTH, INTERVAL = 3.5e9, 100e6, 5e-3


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
    import sionna.phy
    from sionna.phy import channel
    from sionna.phy.channel import tr38901

    sionna.phy.config.seed = seed
    model = getattr(tr38901, scenario)(
        carrier_frequency=CARRIER,
        o2i_model="low",
        ut_array=tr38901.Antenna("single", "V", "omni", CARRIER),
        bs_array=tr38901.AntennaArray(4, ANTENNAS // 8, "dual", "cross", "38.901", CARRIER),
        direction="downlink",
    )
    frequencies = channel.subcarrier_frequencies(TONES, bandwidth / TONES)
    placing = {"min_ut_velocity": kmh / 3.6, "max_ut_velocity": kmh / 3.6}
    placing |= {"indoor_probability": 0.0} if direct else {}
    h = np.empty((drops, times, TONES, USERS, ANTENNAS), np.complex64)
    for drop in h:
        topology = channel.gen_single_sector_topology(1, USERS, scenario.lower(), **placing)
        model.set_topology(*topology, **{"los": True} if direct else {})
        gains, delays = (x.cpu().numpy() for x in model(times, 1 / INTERVAL))
        per_path = np.exp(-2j * np.pi * frequencies.cpu().numpy()[:, None] * delays[0, :, 0, None])
        drop[:] = (per_path[:, None] @ gains[0, :, 0, 0]).transpose(3, 2, 0, 1)
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=(1, 2, 4), keepdims=True))
