"""The forecast at any time of the horizon, on every tone, and the shape of its error."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.forecasting import (
    alignment,
    backtest,
    between,
    comb,
    schedule,
    stated_error,
    taps,
    timeline,
)
from offsetjax._kernels.forecasting.arithmetic import energy, mean_over, phasor, ratio
from offsetjax._kernels.forecasting.step import State, periods_since_gain, reach
from offsetjax._problem.forecast import Sizes

# Nine of ten held slots meet less than this share of the change from their middle to their end.
_HELD_SHARE = 0.8
# A sounding's SNR from which its forecast needs no other proof.
_STRONG = 5.0
# Rotated to any forecast, noise seems to agree with it: the power is then 3.7 times the squared
# error along it. The ratio must exceed the first of these, and more by the second over the samples.
# And that error counts as at least the third times an antenna's, or lucky users would be served.
_OVER_CHANCE, _LUCKY_SAMPLES, _LEAST_ALONG = 7.5, 16.0, 0.6
# After more rounds with no sounding, a blockage may have begun and deepened unseen.
_MOST_MISSING = 3


class Asked(NamedTuple):
    time: Array  # in steps after the last
    hold: Array
    valid: Array  # whether those were in range; they are zero if not
    antennas: Array  # (Nt,) that may be used


def read(state: State, asked: Asked, sizes: Sizes) -> tuple[Array, Array, stated_error.Shape]:
    """The forecast `(Nt, tone)` at unit gain, that gain, and its error."""
    tests, real = state.backtest, state.noise.dtype
    live = schedule.live_count(state.schedule, real)
    noise = jnp.clip(state.noise, 0, backtest.variances(tests, live)[-1])
    served = state.twice & (tests.by_tone[1] > 0) & asked.valid & (state.noise >= 0)
    # A sounding that was skipped may have been the first of a new channel.
    served &= (
        (state.track.length > 0) & (state.track.missing <= _MOST_MISSING) & ~state.track.surprised
    )
    power = mean_over(served, energy(state.claims.stated[0]))
    served &= _is_no_noise(state, jnp.minimum(power, tests.means.power), live)
    floor = ratio(tests.means.variances.sum(), power)

    h, missed = _in_time(state, asked, floor, noise * served.sum().astype(real) / sizes.taps)
    tones = stated_error.Tones(served, stated_error.tone_sizes(tests, served, live * noise), missed)
    stride = comb.stride_of(served)
    h, tones = comb.filled(h * served, tones, stride, state.timeline.ages, state.fit, floor)
    sharing = stated_error.sharing(state.fit.power, sizes.tones, stride.astype(real))
    age = _age(state, asked, served, sizes)
    error = stated_error.shape(tests, h, tones, age, noise, live, sharing)

    ends = jnp.stack([asked.time, asked.time + asked.hold])
    ends = periods_since_gain(state) + ends / state.schedule.period.astype(real)
    gain = jax.vmap(alignment.expected_gain, (None, 0))(state.alignment, ends).min()

    def as_given(x: Array) -> Array:
        return jnp.where(state.swapped, jnp.fft.ifftshift(x, -1), x)

    h = as_given(jnp.where(error.sizes > 0, h, 0))
    return h, gain, error._replace(sizes=as_given(error.sizes), rows=error.rows * asked.antennas)


def _is_no_noise(state: State, power: Array, antennas: Array) -> Array:
    means, samples = state.backtest.means, jnp.maximum(state.backtest.weight, 1) * len(state.twice)
    along = jnp.maximum(means.along, _LEAST_ALONG * ratio(means.variances.sum(), antennas))
    strong = (state.noise > 0) & (power > _STRONG * antennas * state.noise)
    return strong | (power > _OVER_CHANCE * (1 + _LUCKY_SAMPLES / samples) * along)


def _in_time(state: State, asked: Asked, floor: Array, noise: Array) -> tuple[Array, Array]:
    """The tones that are sounded, and the share of each that is missed. `noise` is a tap's."""
    period, lags = state.schedule.period.astype(floor.dtype), state.schedule.lags
    rotation = jnp.angle(phasor(state.alignment.rotation)) / (2 * math.pi)
    locked = ~alignment.is_unlocked(state.alignment.worth, len(state.twice))
    powers = taps.doppler_powers(state.fit, between.SHIFTS, noise)
    spectrum = between.unwrapped(powers, rotation, locked, floor)
    h, missed = timeline.at(state.timeline, spectrum, asked.time + asked.hold / 2, period, lags)
    # The alignment went on turning while an antenna waited for the others.
    back = jnp.exp(-2j * math.pi * rotation * lags.astype(period.dtype) / period) * asked.antennas
    held = _HELD_SHARE * between.change(spectrum, asked.hold / 2 / period)
    return h * back[:, None], missed + held


def _age(state: State, asked: Asked, served: Array, sizes: Sizes) -> stated_error.Age:
    period, real = state.schedule.period, asked.time.dtype
    tested_at = (period * reach(period, sizes)).astype(real)
    oldest = jnp.where(served, state.timeline.ages, 0).max() + state.schedule.lags.max()
    progress = (oldest.astype(real) + asked.time + asked.hold / 2) / tested_at
    growth = jnp.where(served, state.claims.growth[0], 1).max()
    return stated_error.Age(jnp.where(growth > 1, jnp.maximum(progress, 1), progress), growth)
