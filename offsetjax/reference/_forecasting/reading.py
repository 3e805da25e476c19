"""The forecast at a time, on every tone, and its error."""

import math

import numpy as np

from offsetjax._problem.forecast import PAST
from offsetjax.reference._forecasting import taps
from offsetjax.reference._forecasting.arithmetic import energy, phasor
from offsetjax.reference._forecasting.between import SHIFTS, Spectrum
from offsetjax.reference._forecasting.stated_error import Shape, stated_error, tone_sizes
from offsetjax.reference._forecasting.step import User


def read(user: User, time: float, hold: float, antennas: np.ndarray) -> tuple[np.ndarray, Shape]:
    """On these `antennas`."""
    sizes, tests, live = user.sizes, user.backtest, int(user.schedule.live.sum())
    no_rows = np.zeros((sizes.directions, sizes.antennas))
    nothing = np.zeros_like(user.last), Shape(np.zeros(sizes.tones), 0.0, no_rows, 0.0)
    served = user.twice & (tests.by_tone[1] > 0) & (user.count > 0) & (user.missing <= 3)
    power = energy(user.claims.stated[0, served]).sum() / max(served.sum(), 1)
    along = max(tests.means["along"], 0.6 * tests.means["variances"].sum() / max(live, 1))
    chance = 7.5 * (1 + 16 / (max(tests.weight, 1) * sizes.tones)) * along
    least = min(power, tests.means["power"])
    if user.surprised or not (least > chance or 0 < 5 * live * user.noise < least):
        return nothing

    floor, period = tests.means["variances"].sum() / power, user.schedule.period
    noise = min(user.noise, tests.variances(live)[-1])
    h, missed = _in_time(user, time, hold, floor, noise * served.sum() / sizes.taps)
    h, by_tone = h * np.outer(served, antennas), tone_sizes(tests, served, live * noise)
    oldest = user.ages[served].max() + user.schedule.lags.max()
    progress = (oldest + time + hold / 2) / (period * user.reach)
    growth = max(user.claims.growth[0, served])
    if growth > 1:
        progress = max(progress, 1)

    stride = _fill_comb(user, floor, h, served, by_tone, missed)
    error = stated_error(tests, h, served, by_tone, missed, progress, growth, noise, live)
    if error is None:
        return nothing
    independent = user.fit.power.sum() ** 2 / np.sum(user.fit.power**2) * sizes.tones / sizes.taps
    gain = min(user.alignment.gain(user.since_gain + x / period) for x in (time, time + hold))
    given = np.fft.ifftshift(np.arange(sizes.tones)) if user.swapped else slice(None)
    sharing, rows = 1 / np.clip(independent / stride, 1, sizes.tones), gain * error.rows * antennas
    error = Shape(error.sizes[given], gain**2 * error.floor, rows, error.along, sharing)
    return gain * h[given], error


def _in_time(
    user: User, time: float, hold: float, floor: float, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each entry from its own turns, and the share that is missed on each tone."""
    period, rotation = user.schedule.period, np.angle(phasor(user.alignment.rotation)) / (2 * np.pi)
    powers = taps.doppler_powers(user.fit, SHIFTS, noise)
    spectrum = Spectrum(powers, floor, rotation, not user.alignment.unlocked)
    turns = np.concatenate([user.future[::-1], user.past])
    ages = np.add.outer(user.ages, user.schedule.lags)
    h, missed = np.zeros_like(user.last), np.zeros(ages.shape)
    for age in np.unique(ages):
        position = (age + time + hold / 2) / period
        newest = np.clip(math.ceil(position), 1, len(user.future))
        weights, missed[ages == age] = spectrum.weights(PAST + 1, position - newest)
        h[ages == age] = weights @ turns[len(user.future) - newest :][: PAST + 1, ages == age]
    h *= np.exp(-2j * np.pi * rotation * user.schedule.lags / period)
    return h, missed.max(1) + 0.8 * spectrum.change(hold / 2 / period)


def _fill_comb(
    user: User,
    floor: float,
    h: np.ndarray,
    served: np.ndarray,
    sizes: np.ndarray,
    missed: np.ndarray,
) -> int:
    """In place. Returns the comb's stride."""
    known, count = np.flatnonzero(served), user.sizes.taps
    stride = max(x for x in range(1, 13) if not np.any(np.diff(known) % x)) if len(h) >= 8 else 1
    bins = (32 * count - np.arange(count) * stride % count * 64) // count % 64
    explained = np.maximum(user.fit.power - user.fit.residual, 0)
    spectrum = Spectrum(np.bincount(bins, explained, 64), floor)
    breaks = (np.diff(known) != stride) | (np.diff(user.ages[known]) != 0)
    for run in (x for x in np.split(known, np.flatnonzero(breaks) + 1) if len(x) >= 4):
        cells = np.flatnonzero(np.isin(np.arange(len(h)) // stride, run // stride))
        for tone in np.setdiff1d(cells, run):
            own = run[run // stride == tone // stride][0]
            top = np.clip(np.searchsorted(run, tone) + 1, 3, len(run) - 1)
            weights, lost = spectrum.weights(4, (tone - run[top]) / stride)
            magnified = max(energy(weights), 1)
            h[tone], served[tone] = weights @ h[run[top - np.arange(4)]], True
            sizes[tone], missed[tone] = magnified * sizes[own], magnified * missed[own] + 2 * lost
    return stride
