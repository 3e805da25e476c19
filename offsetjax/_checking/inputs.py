"""Input as hard as users bring: the correlated channels of an urban cell, in complex64."""

from typing import Any, NamedTuple

import jax
import numpy as np

from offsetjax import channels, reference
from offsetjax._api.predict import predict

SUBCARRIERS, CARRIER_TONES = 3264, 136  # 100 MHz, sounded once in two resource blocks
HISTORY, RANK, SOUNDING_NOISE = 16, 8, 10**-2.5
_MOST_DISTINCT, _TONES_IN_DROP, _PAIRS = 256, 16, 8


class Aged(NamedTuple):
    """The last sounding of users who walk, with the error that `learn_error` finds for it."""

    h: Any  # (batch, K, Nt)
    variance: Any  # (K,)
    factor: Any  # (K, RANK, Nt)


class Carriers(NamedTuple):
    forecast: Any
    sounding: Any  # the next, (batch, tone, K, Nt)


def urban(batch: int, users: int, antennas: int) -> np.ndarray:
    """`(batch, K, Nt)` on the host: the tones of some drops, repeated if need be."""
    drops = -(-min(batch, _MOST_DISTINCT) // _TONES_IN_DROP)
    h = channels.multipath(jax.random.key(0), (drops, 1, _TONES_IN_DROP, users, antennas))
    return _repeated(np.asarray(h).reshape(-1, users, antennas), batch)


def rayleigh(batch: int, users: int, antennas: int) -> np.ndarray:
    """`(batch, K, Nt)` on the host, for what an urban cell's channels do not suit."""
    parts = np.random.default_rng(0).standard_normal((batch, users, antennas, 2), np.float32)
    parts *= 0.5**0.5
    return parts.view(np.complex64)[..., 0]


def aged(batch: int, users: int, antennas: int) -> Aged:
    """The tones of one carrier, repeated if need be."""
    sounded = soundings(_PAIRS + 1, CARRIER_TONES, users, antennas)
    pairs = (x.reshape(-1, users, antennas) for x in (sounded[:-1], sounded[1:]))
    gain, variance, factor = reference.learn_error(*pairs, rank=min(RANK, antennas))
    h = (gain[:, None] * sounded[-1]).astype(np.complex64)
    return Aged(_repeated(h, batch), variance.astype(np.float32), factor.astype(np.complex64))


def driving(users: int, antennas: int) -> np.ndarray:
    """One carrier's series at 15 km/h, from a radio that is not locked."""
    motion = {"speed": 15 / 3.6, "drift": 0.05, "unlocked": True}
    return soundings(HISTORY + 1, CARRIER_TONES, users, antennas, **motion)


def carriers(count: int, series: np.ndarray) -> Carriers:
    """Copies of a series' forecast and of its last sounding."""
    one = Carriers(predict(series[:-1], sounding_noise=SOUNDING_NOISE), series[-1])
    return jax.tree.map(lambda x: _repeated(np.asarray(x)[None], count), one)  # type: ignore[no-any-return]


def soundings(times: int, tones: int, users: int, antennas: int, **motion: Any) -> np.ndarray:
    true = channels.multipath(jax.random.key(0), (times, tones, users, antennas), **motion)
    return np.asarray(channels.add_error(jax.random.key(1), true, error_variance=SOUNDING_NOISE))


def _repeated(array: np.ndarray, count: int) -> np.ndarray:
    return np.resize(array, (count, *array.shape[1:]))
