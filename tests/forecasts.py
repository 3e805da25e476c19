"""Series of soundings in one shape, so that the forecast's tests share two programs."""

import functools

import jax
import numpy as np
from support import gaussian

import offsetjax as oj

DROPS, TIMES, TONES, USERS, ANTENNAS = SERIES = (4, 26, 32, 3, 16)
NOISE = 0.01


@functools.cache
def _moving(speed, times, interval):
    motion = {"speed": speed, "interval": interval, "drift": 0.05, "bandwidth": TONES * 360e3}
    with jax.enable_x64(False):
        return np.asarray(
            oj.channels.multipath(jax.random.key(3), (DROPS, times, *SERIES[2:]), **motion)
        )


def moving(speed=4.0, times=TIMES, interval=5e-3):
    return _moving(speed, times, interval).copy()


def sounded(rng, h, unlocked=False):
    soundings = h + NOISE**0.5 * gaussian(rng, h.shape, h.dtype)
    each = (*h.shape[:2], 1, h.shape[3], 1)
    turns = rng.random(each) + rng.normal(0, 0.01, each) * np.arange(h.shape[2])[:, None, None]
    return soundings * np.exp(2j * np.pi * turns * unlocked).astype(h.dtype)


def each_forecast(soundings, library=oj, noise=NOISE, **options):
    """Entry t is the forecast of sounding t, from those before it."""
    if noise is not None:
        noise = np.broadcast_to(noise, (len(soundings), soundings.shape[3]))
    found = [None, None, library.predict(soundings[:, :2], sounding_noise=noise, **options)]
    for time in range(2, soundings.shape[1] - 1):
        found.append(found[-1].update(soundings[:, time]))
    return found


def energy(x):
    return np.sum(abs(np.asarray(x, complex)) ** 2, -1)


def missed(estimate, true):
    """On each tone, up to its phase."""
    overlap = np.vecdot(np.asarray(estimate, complex), true.astype(complex))
    return energy(estimate) + energy(true) - 2 * abs(overlap)


def stated(forecast):
    error = forecast.error
    white = np.asarray(error["error_variance"], float) * forecast.h.shape[-1]
    return white + energy(error["error_factor"]).sum(-1)


def decibels(ratio):
    return 10 * np.log10(ratio)
