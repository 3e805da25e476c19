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

What was taken for g may be a fade, so g is forecast too, by whichever rule has lately done best:
its median, its last value, or a line or a parabola through the last ones. Only the step that opens
a round sets g. Later hops are divided by its forecast, so their tests see what the user was given.

Each sounding also votes, from -1 to 1, for exchanging the halves of the band, as an FFT's order
needs: if `timing` would then do better, or if the band's ends are more alike than its middle tones.
"""

import math
from typing import NamedTuple

import jax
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

_MEMORY, _SLOW_MEMORY = 0.7, 0.8
# The worth above which each correction is used.
_TIMING_THRESHOLD, _TONE_PHASE_THRESHOLD, _GAIN_THRESHOLD = 0.3, 4.0, 0.3
# A timing in the wrong order would spoil the next vote, so in doubt each tone has its own phase.
_ORDER_IN_DOUBT, _EARLY_ORDER, _ORDER_THRESHOLD, _LOCKED_ORDER = 0.05, 0.07, 0.4, 0.7
# Any fit removes some of an error of n independent entries by chance, so each threshold is
# higher by one of these over n - 1. Else a fade at a few antennas would pass for the radio's gain.
_BY_CHANCE = (8.0, 8.0, 16.0)
# A change of gain by more than 3 times is the radio's. The others are for `_likely_amplitude`.
_CERTAIN_JUMP, _FORECAST_WEIGHT, _PULL_TO_ONE = math.log(3), 0.5, 0.2
_OVERSAMPLING, _NEWTON_STEPS, _GAINS_KEPT = 4, 2, 5
# One stray sounding must not decide between the rules, but one that is weak may be a blockage.
_MOST_MISS, _MOST_OVER_LAST = 0.5, 1.4
EARLY_ROUNDS = 10  # in which the order of the tones is still in doubt


class Alignment(NamedTuple):
    turn: Array  # (tone,) the phasors that each tone's last sounding was multiplied by
    rotation: Array  # the running mean of the phasor from one turn to the next
    gains: Array  # (5,) what the last rounds were divided by, newest first
    misses: Array  # (4,) the running squared error of each rule for the gain
    worth: Array  # (3,) running, of the timing, a phase for each tone and the gain
    order_vote: Array  # running


class Sounding(NamedTuple):
    values: Array  # of unit power on the `used` tones
    size: Array  # their root mean square before that scaling
    used: Array  # (tone,) measured now, and holding a channel
    swapped: Array  # whether its halves were exchanged
    since: Array  # the periods since its round opened


def start(tones: int, dtype: jnp.dtype) -> Alignment:
    real = jnp.finfo(dtype).dtype
    gains, misses, worth = jnp.ones(_GAINS_KEPT, real), jnp.zeros(4, real), jnp.zeros(3, real)
    return Alignment(jnp.ones(tones, dtype), jnp.zeros((), dtype), gains, misses, worth, worth[0])


def align(
    state: Alignment, given: Sounding, forecast: Array, last: Array, freedom: Array
) -> tuple[Alignment, Array, Array]:
    """The state with the sounding's turn, its gain, and the share of it that the forecast misses.

    `forecast` is on the extended band, and `freedom` is how many independent entries its error has.
    `last` is the aligned sounding before.
    """
    size, used, opens, taps = given.size, given.used, given.since == 0, forecast.shape[1]
    forecast, count = forecast[:, : len(used)], used.sum().astype(size.dtype)
    overlaps = jnp.where(used, overlap(forecast, given.values), 0)
    exchanged = jnp.where(given.swapped, jnp.fft.ifftshift(overlaps), jnp.fft.fftshift(overlaps))
    both_orders = jnp.stack([overlaps, exchanged])
    timing, other = jax.vmap(_best_timing, (0, None))(both_orders, _OVERSAMPLING * taps)
    each_tone, steady = phasor(overlaps).conj(), coasted(state)
    turned = jnp.stack([*(overlaps * x for x in (steady, timing, each_tone)), exchanged * other])
    predicted = safe_sqrt(mean_over(used, energy(forecast)) / len(last))
    rhos = ratio(turned.real.sum(1), predicted * len(last) * count)
    rho_steady, rho_timing, rho, rho_other = jnp.minimum(rhos, 1)

    likely = _likely_amplitude(energy(last) / len(last), used, predicted, rho)
    gain = jnp.where(opens, state.gains[0], expected_gain(state, given.since))
    # After one stray sounding, the gain is back at the one before.
    gain = jnp.where(abs(_log(size / gain / likely)) > _CERTAIN_JUMP, state.gains[1], gain)
    jump = _log(size / gain / likely)
    certain = abs(jump) > _CERTAIN_JUMP
    unexplained = _unexplained_gain(ratio(size / gain, predicted, 1), rho)
    by_gain = jnp.where(certain, 0, jump * (2 * unexplained - jump))
    removed = jnp.stack([2 * (rho_timing - rho_steady), 2 * (rho - rho_timing), by_gain])
    thresholds = [_timing_threshold(len(used)), _TONE_PHASE_THRESHOLD, _GAIN_THRESHOLD]
    scaled = (freedom - 1) * jnp.array(thresholds, size.dtype)
    removed *= scaled / (scaled + jnp.array(_BY_CHANCE, size.dtype))
    # A fit to one hop removes more of the channel's own change.
    removed *= jnp.minimum(ratio(count, (energy(last) > 0).sum().astype(size.dtype)), 1)
    remaining = jnp.stack([2 * (1 - rho_timing), 2 * (1 - rho), 1 - rho**2]) + 1e-6
    worth = _MEMORY * state.worth + (1 - _MEMORY) * jnp.clip(removed / remaining, -1, 20)
    vote = (rho_other - rho_timing) / (2 * rho - rho_other - rho_timing + 1e-5)
    vote = jnp.clip(vote + _seam_vote(given), -1, 1)
    vote = _SLOW_MEMORY * state.order_vote + (1 - _SLOW_MEMORY) * vote

    by_tone = (worth[1] > _TONE_PHASE_THRESHOLD) | (vote > _ORDER_IN_DOUBT)
    turn = jnp.where(is_unlocked(worth, len(used)), jnp.where(by_tone, each_tone, timing), steady)
    rotation = _MEMORY * state.rotation + (1 - _MEMORY) * mean_over(used, turn * state.turn.conj())
    is_the_radios = (worth[2] > _GAIN_THRESHOLD) & opens | certain
    gain = jnp.where(is_the_radios, ratio(size, likely, gain), gain)
    gains = jnp.where(opens, pushed(gain, state.gains), state.gains)
    missed_by = jnp.minimum(abs(_gain_rules(state.gains, 1) / gain - 1), _MOST_MISS)
    misses = jnp.where(opens, _SLOW_MEMORY * state.misses + missed_by**2, state.misses)
    misses, worth, vote, mismatch = lax.stop_gradient((misses, worth, vote, 1 - rho**2))
    return Alignment(turn, rotation, gains, misses, worth, vote), gain, mismatch


def coasted(state: Alignment) -> Array:
    """The turn one period on, with no sounding."""
    return phasor(state.turn * phasor(state.rotation))


def is_unlocked(worth: Array, tones: int) -> Array:
    return (worth[0] > _timing_threshold(tones)) | (worth[1] > _TONE_PHASE_THRESHOLD)


def is_out_of_order(state: Alignment, early: Array, antennas: int) -> Array:
    """An exchange starts the forecast anew, which costs little if that is `early`. Locked soundings
    have no timing to show a wrong exchange, so they need a clear vote."""
    tones = len(state.turn)
    lower = _EARLY_ORDER + _ORDER_THRESHOLD / antennas + 1 / tones
    unlocked = jnp.where(early, lower, _ORDER_THRESHOLD)
    return state.order_vote > jnp.where(is_unlocked(state.worth, tones), unlocked, _LOCKED_ORDER)


def expected_gain(state: Alignment, periods: Array | float) -> Array:
    """That many periods after the newest. One stray sounding can at most double it."""
    rules = _gain_rules(state.gains, periods)
    return jnp.minimum(rules[state.misses.argmin()], 2 * jnp.maximum(state.gains[1], rules[0]))


def _gain_rules(gains: Array, periods: Array | float) -> Array:
    """The median gives way to two soundings that are both weaker, and partly to one."""
    a, b, c, d, e = gains  # a sort would take a GPU three launches more
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    median = jnp.clip(e, jnp.minimum(low, high), jnp.maximum(low, high))
    median = jnp.minimum(median, jnp.clip(b, a, _MOST_OVER_LAST * a))
    line = a + periods * (a - b)
    parabola = line + periods * (periods + 1) / 2 * (a - 2 * b + c)
    trends = jnp.clip(jnp.stack([a, line, parabola]), a / 4, 2 * a)
    return jnp.concatenate([median[None], trends])


def _seam_vote(given: Sounding) -> Array:
    """The vectors of two antennas are often alike by chance."""
    (antennas, count), index = given.values.shape, jnp.arange(len(given.used))
    upper = index >= (count + ~given.swapped) // 2
    among = given.used & jnp.stack([index >= 0, upper, index >= 0, ~upper])
    nearest = jnp.where(among, jnp.stack([-index, -index, index, index]), -count).argmax(1)
    first, second = jnp.split(given.values[:, nearest], 2, 1)
    ends, middle = ratio(abs2(overlap(first, second)), energy(first) * energy(second))
    return jnp.where(among.any(1).all(), ends - middle, 0) * max(1 - 2 / antennas, 0)


def _timing_threshold(tones: int) -> float:
    """On few tones, a fit removes more by chance."""
    return _TIMING_THRESHOLD + 2 / tones


def _likely_amplitude(powers: Array, used: Array, forecast: Array, correlation: Array) -> Array:
    """The aligned sounding's expected amplitude: last * (forecast / (last rho))^(rho^4 / 2).

    For a good forecast this moves towards the amplitude at which the sounding's regression on it is
    1, and for a poor one it stays the last. That alone would let the scale wander without end, so
    the whole band's level is drawn back to 1 from beyond 6 dB. `powers` are the last sounding's.
    """
    last, level = (safe_sqrt(mean_over(x, powers)) for x in (used, powers > 0))
    change = jnp.clip(ratio(forecast, last * correlation, 1), 0.5, 2)
    drift = _log(level / jnp.clip(level, 0.5, 2))
    towards_forecast = _FORECAST_WEIGHT * correlation**4 * jnp.log(change)
    return last * jnp.exp(towards_forecast - _PULL_TO_ONE * drift)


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
