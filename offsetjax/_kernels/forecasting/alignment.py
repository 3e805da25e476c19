"""Taking a radio's phase, timing and gain out of a sounding.

A radio reports y_f = g exp(j (phase + slope f)) h_f on tone f. The sounding is divided by g and
multiplied by phasors turn_f, whose correlation with the forecast x is

    rho = Re sum_f turn_f x_f^H y_f / (|x| |y|)

There are three candidates for `turn`: `steady` goes on rotating at the rate that it had, `timing`
has the best phase and slope, and `each_tone` the best phase for every tone. A fit also absorbs some
of the channel's own change, so it is used only while its worth is above a threshold. That is the
running mean of the mismatch that it removes over the mismatch that it leaves:

    worth_0 = (rho_timing - rho_steady) / (1 - rho_timing)
    worth_1 = (rho_each_tone - rho_timing) / (1 - rho_each_tone)

and worth_2 likewise for a new g. Otherwise the soundings count as locked: they keep their g, and
take the `steady` phasors.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.forecasting.arithmetic import (
    NEGLIGIBLE,
    energy,
    mean_over,
    overlap,
    phasor,
    pushed,
    ratio,
)

_MEMORY = 0.7
# The worth above which each correction is used.
_TIMING_THRESHOLD, _TONE_PHASE_THRESHOLD, _GAIN_THRESHOLD = 0.3, 4.0, 0.3
# Any fit removes some of an error of n independent entries by chance, so each threshold is
# higher by one of these over n - 1. Else a fade at a few antennas would pass for the radio's gain.
_BY_CHANCE = (8.0, 8.0, 16.0)
# A change of gain by more than 3 times is the radio's. The others are for `_likely_amplitude`.
_CERTAIN_JUMP, _FORECAST_WEIGHT, _PULL_TO_ONE = math.log(3), 0.5, 0.2
_OVERSAMPLING, _NEWTON_STEPS, _GAINS_KEPT = 4, 2, 5


class Alignment(NamedTuple):
    turn: Array  # (tone,) the phasors that the last sounding was multiplied by
    rotation: Array  # the running mean of the phasor from one turn to the next
    gains: Array  # (5,) what the last soundings were divided by, newest first
    amplitude: Array  # the last sounding's root mean square, after that
    worth: Array  # (3,) running, of the timing, of a phase for each tone, and of the gain


def start(tones: int, dtype: jnp.dtype) -> Alignment:
    real = jnp.finfo(dtype).dtype
    ones = jnp.ones(_GAINS_KEPT, real)
    return Alignment(
        jnp.ones(tones, dtype), jnp.zeros((), dtype), ones, ones[0], jnp.zeros(3, real)
    )


def align(
    state: Alignment,
    sounding: Array,
    size: Array,
    forecast: Array,
    used: Array,
    freedom: Array,
    first: Array,
) -> tuple[Alignment, Array]:
    """The state, whose turn and amplitude align the sounding, and the share of its power that the
    forecast misses.

    `sounding` has unit power on the `used` tones and is zero on the others. `size` is its root mean
    square before that scaling. `forecast` is on the extended band, and `freedom` is how many
    independent entries its error has.
    """
    taps, forecast = forecast.shape[1], forecast[:, : len(used)]
    overlaps = overlap(forecast, sounding)
    expected = jnp.where(used, energy(forecast), 0).sum()
    scale = safe_sqrt(expected * len(sounding) * used.sum().astype(expected.dtype))
    timing = _best_timing(overlaps, _OVERSAMPLING * taps)
    each_tone, steady = phasor(overlaps).conj(), coast(state).turn
    rho_steady, rho_timing, rho_each_tone = (
        jnp.minimum(ratio((overlaps * turn).real.sum(), scale), 1)
        for turn in (steady, timing, each_tone)
    )
    missed = 1 - rho_each_tone**2

    forecast_amplitude = safe_sqrt(mean_over(used, energy(forecast)) / len(sounding))
    likely = _likely_amplitude(state.amplitude, forecast_amplitude, rho_each_tone)
    # After one stray sounding, the gain is back at the one before.
    strayed = abs(_log(size / state.gains[0] / likely)) > _CERTAIN_JUMP
    gain = jnp.where(strayed, state.gains[1], state.gains[0])
    amplitude = size / gain
    jump = _log(amplitude / likely)
    certain = abs(jump) > _CERTAIN_JUMP
    unexplained = _unexplained_gain(ratio(amplitude, forecast_amplitude, 1), rho_each_tone)
    by_gain = jnp.where(certain, 0, jump * (2 * unexplained - jump))
    removed = jnp.stack([2 * (rho_timing - rho_steady), 2 * (rho_each_tone - rho_timing), by_gain])
    thresholds = [_timing_threshold(len(used)), _TONE_PHASE_THRESHOLD, _GAIN_THRESHOLD]
    scaled = (freedom - 1) * jnp.array(thresholds, freedom.dtype)
    removed *= scaled / (scaled + jnp.array(_BY_CHANCE, freedom.dtype))
    remaining = jnp.stack([2 * (1 - rho_timing), 2 * (1 - rho_each_tone), missed]) + 1e-6
    worth = _MEMORY * state.worth + (1 - _MEMORY) * jnp.clip(removed / remaining, -1, 20)
    worth = lax.stop_gradient(jnp.where(first, 0, worth))

    turn = jnp.where(is_unlocked(worth, len(used)), timing, steady)
    turn = jnp.where(worth[1] > _TONE_PHASE_THRESHOLD, each_tone, turn)
    rotation = _MEMORY * state.rotation + (1 - _MEMORY) * mean_over(used, turn * state.turn.conj())
    rotation = jnp.where(first, 0, rotation)
    jumped = (worth[2] > _GAIN_THRESHOLD) | certain
    amplitude = jnp.where(first, 1, jnp.where(jumped, likely, amplitude))
    gain = jnp.where(first | jumped, size / amplitude, gain)
    gains = jnp.where(first, gain, pushed(gain, state.gains))
    return Alignment(turn, rotation, gains, amplitude, worth), missed


def coast(state: Alignment) -> Alignment:
    """One period on, with no sounding."""
    return state._replace(turn=phasor(state.turn * phasor(state.rotation)))


def is_unlocked(worth: Array, tones: int) -> Array:
    return (worth[0] > _timing_threshold(tones)) | (worth[1] > _TONE_PHASE_THRESHOLD)


def expected_gain(state: Alignment) -> Array:
    """The median, which one stray sounding does not move; or less, once two soundings say so."""
    return jnp.minimum(jnp.sort(state.gains)[_GAINS_KEPT // 2], state.gains[:2].max())


def _timing_threshold(tones: int) -> float:
    """On few tones, a fit removes more by chance."""
    return _TIMING_THRESHOLD + 2 / tones


def _likely_amplitude(last: Array, forecast: Array, correlation: Array) -> Array:
    """The aligned sounding's expected amplitude: last * (forecast / (last rho))^(rho^4 / 2).

    For a good forecast this moves towards the amplitude at which the sounding's regression on it is
    1, and for a poor one it stays the last. That alone would let the scale wander without end, so
    beyond 6 dB it is drawn back to 1.
    """
    change = jnp.clip(ratio(forecast, last * correlation, 1), 0.5, 2)
    drift = jnp.log(last / jnp.clip(last, 0.5, 2))
    return last * jnp.exp(
        _FORECAST_WEIGHT * correlation**4 * jnp.log(change) - _PULL_TO_ONE * drift
    )


def _unexplained_gain(over_forecast: Array, correlation: Array) -> Array:
    """The log of the gain that no error of the forecast explains: 0 unless the ratio of the norms
    and the regression on the forecast agree in sign."""
    by_norm = _log(over_forecast)
    by_regression = by_norm + jnp.log(jnp.maximum(correlation, 1e-9))
    return jnp.maximum(by_regression, 0) + jnp.minimum(by_norm, 0)


def _log(x: Array) -> Array:
    return jnp.log(jnp.clip(x, 1e-9, 1e9))


def _best_timing(overlaps: Array, points: int) -> Array:
    """The turn_f = exp(-j (phase + slope f)) that maximises Re sum_f turn_f overlaps_f.

    The peak of an FFT of `points` gives the slope, and Newton's steps refine it.
    """
    tones, real = len(overlaps), overlaps.real.dtype
    index = jnp.arange(tones, dtype=real) - (tones - 1) / 2
    peak = abs2(jnp.fft.fft(lax.stop_gradient(overlaps), points)).argmax()
    step = 2 * math.pi / points
    slope = step * ((peak + points // 2) % points - points // 2).astype(real)
    for _ in range(_NEWTON_STEPS if tones > 1 else 0):
        turned = overlaps * jnp.exp(-1j * slope * index)
        total, first, second = ((turned * (index / tones) ** power).sum() for power in range(3))
        curvature = (total.conj() * second).real - abs2(first)
        change = ratio((total.conj() * first).imag, jnp.maximum(curvature, NEGLIGIBLE)) / tones
        slope += jnp.clip(change, -step, step)
    ramp = jnp.exp(-1j * slope * index)
    return ramp * phasor((overlaps * ramp).sum()).conj()
