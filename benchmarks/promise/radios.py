"""Moving users, and their soundings as radios and schedulers give them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import offsetjax as oj

HISTORY, JUDGED = 20, 6  # periods
_PERIODS = HISTORY + JUDGED + 1
_SAMPLES = 6  # of the channel in each period, between which it is smooth
_PERIOD, _WAVELENGTH = 5e-3, 0.0857
# Tones, users and antennas.
SIZES = ((1, 1, 1), (24, 1, 1), (1, 2, 4), (24, 2, 4), (1, 2, 16), (32, 3, 16), (24, 4, 64))
MOVEMENTS = ("steady", "braking", "blocked")
CHANNELS = {
    "rich": {},
    "line of sight": {"line_of_sight": 0.9},
    "flat": {"clusters": 1, "delay_spread": 1e-8, "angle_spread": 0.02},
}


class Draw(NamedTuple):
    true: Callable[[float], np.ndarray]  # (drop, tone, K, Nt) at a time in steps
    soundings: np.ndarray  # (drop, step, tone, K, Nt)
    period: int
    snr_db: np.ndarray  # (drop,) of a sounding's entry


def _unlocked(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    each = (*y.shape[:2], 1, y.shape[3], 1)
    turns = rng.random(each) + rng.normal(0, 0.01, each) * np.arange(y.shape[2])[:, None, None]
    y *= np.exp(2j * np.pi * turns)


def _gain_control(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    y *= 10 ** (rng.normal(0, 1, (*y.shape[:2], 1, y.shape[3], 1)) / 20)


def _garbled(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    drop, step, user = np.nonzero(rng.random((*y.shape[:2], y.shape[3])) < 0.03)
    y[drop, step, :, user] = _gaussian(rng, y[drop, step, :, user].shape)


def _null_tones(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    if y.shape[2] > 8:
        y[:, :, [0, 1, -2, -1]] = 3 * np.exp(2j * np.pi * rng.random((4, 1, 1)))


def _lost(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    y.swapaxes(2, 3)[rng.random((*y.shape[:2], y.shape[3])) < 0.1] = np.nan


def _dead_antenna(rng: np.random.Generator, y: np.ndarray, _: int) -> None:
    """For all users or for one."""
    if y.shape[-1] > 1:
        y[..., : rng.choice([1, y.shape[3]]), rng.integers(y.shape[-1])] = np.nan


def _frozen(rng: np.random.Generator, y: np.ndarray, period: int) -> None:
    since = (HISTORY + rng.integers(-4, 4)) * period
    for step in range(since, y.shape[1]):
        y[:, step] = y[:, step - period]


def _logged_again(_: np.random.Generator, y: np.ndarray, __: int) -> None:
    """Where nothing was measured, the log holds the value before."""
    for step in range(1, y.shape[1]):
        y[:, step] = np.where(np.isnan(y[:, step]), y[:, step - 1], y[:, step])


# Each changes the soundings in place, in this order. The pattern comes after the first four.
FAULTS = {
    "unlocked": _unlocked,
    "gain control": _gain_control,
    "garbled": _garbled,
    "null tones": _null_tones,
    "lost soundings": _lost,
    "dead antenna": _dead_antenna,
    "frozen": _frozen,
    "logged again": _logged_again,
    "order of an FFT": None,
}
# From the indices of tone, user and antenna, and the period, to each entry's turn.
PATTERNS: dict[str, Callable[..., np.ndarray]] = {
    "all at once": lambda tone, user, antenna, period: 0 * user,
    "users in turn": lambda tone, user, antenna, period: user * 3 % period,
    "hopping": lambda tone, user, antenna, period: (
        (tone * min(period, 4) // tone.size + user) % period
    ),
    "combs": lambda tone, user, antenna, period: np.where((tone + user) % min(tone.size, 2), -1, 0),
    "antennas in turn": lambda tone, user, antenna, period: antenna * 2 // antenna.size % period,
}


def draw(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    movement: str,
    channel: str,
    pattern: str,
    faults: list[str],
) -> Draw:
    """`shape` is (drop, tone, K, Nt)."""
    in_turn = pattern not in ("all at once", "combs") or "logged again" in faults
    period = int(rng.choice([2, 4, 16], p=[0.45, 0.45, 0.1])) if in_turn else 1
    at_period = _moving(
        rng, shape, movement, CHANNELS[channel], 60e3 if pattern == "combs" else 240e3
    )
    steps, snr_db = np.arange((_PERIODS - 1) * period), rng.uniform(-10, 50, shape[0])
    y = np.moveaxis(at_period(steps / period), 0, 1)
    y = y + np.float32(10 ** (-snr_db / 20)).reshape(-1, 1, 1, 1, 1) * _gaussian(rng, y.shape)
    turns = PATTERNS[pattern](*np.ogrid[: shape[1], : shape[2], : shape[3]], period)
    for number, (name, fault) in enumerate(FAULTS.items()):
        if number == 4:
            y[:, steps[:, None, None, None] % period != turns + np.zeros(shape[1:])] = np.nan
        if fault and name in faults:
            fault(rng, y, period)
    order = np.roll(np.arange(shape[1]), shape[1] // 2 * ("order of an FFT" in faults))
    return Draw(
        lambda step: at_period(step / period)[:, order], y[:, :, order].astype("c8"), period, snr_db
    )


def _moving(
    rng: np.random.Generator, shape: tuple[int, ...], movement: str, channel: dict, spacing: float
) -> Callable[[np.ndarray | float], np.ndarray]:
    """The channel at times in periods. Doppler shifts reach 0.01 to 0.45 cycles in a period."""
    drops, tones, users, _ = shape
    speed = np.exp(rng.uniform(np.log(0.01), np.log(0.45), (drops, users))) * _WAVELENGTH / _PERIOD
    h = oj.channels.multipath(
        jax.random.key(rng.integers(2**31)),
        (drops, _PERIODS * _SAMPLES, *shape[1:]),
        speed=speed,
        interval=_PERIOD / _SAMPLES,
        bandwidth=tones * spacing,
        drift=0.05,
        **channel,
    )
    along = functools.partial(_interpolated, np.moveaxis(np.asarray(h), 1, 0))
    # Nobody can foresee the start of a blockage, so that lies before the soundings that are judged.
    start, fall_db = HISTORY - rng.uniform(2, 5), rng.uniform(0.5, 2, (drops, 1, users, 1))

    def at(time: np.ndarray | float) -> np.ndarray:
        since = np.clip(time - start, 0, None)
        if movement == "braking":  # to a halt in ten periods
            return along(time - since + np.minimum(since, 10) * (1 - np.minimum(since, 10) / 20))
        fallen = np.multiply.outer(since * (movement == "blocked"), fall_db)
        return along(time) * np.float32(10 ** (-fallen / 20))

    return at


def _interpolated(samples: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """By Lagrange's polynomial through the six nearest samples."""
    place, nodes = np.asarray(time * _SAMPLES), range(6)
    first = np.clip(np.floor(place).astype(int) - 2, 0, len(samples) - 6)
    weights = [np.prod([(place - first - j) / (i - j) for j in nodes if j != i], 0) for i in nodes]
    by_node = np.float32(weights)[..., None, None, None, None]
    return np.asarray(sum(x * samples[first + i] for i, x in enumerate(by_node)))


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] * np.float32(0.5**0.5)
