"""One sounding into one user's forecast. `advance` takes these steps:

    tones      find the tones that hold a channel
    alignment  remove the radio's gain, phase and timing from the sounding
    backtest   compare it with the forecast that was made for it, and learn the error
    extension  continue the band beyond its edges; an inverse FFT then gives the delay taps
    taps       fit each tap's linear predictor, and run it to the horizon
    backtest   blend and shrink that prediction, and queue it for its own test

`conclude` reads the newest forecast, and the covariance of its error, from the state.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.forecasting import (
    alignment,
    backtest,
    between,
    extension,
    stated_error,
    taps,
    tones,
)
from offsetjax._kernels.forecasting.arithmetic import (
    MOST_COUNT,
    energy,
    mean_over,
    phasor,
    pushed,
    ratio,
)
from offsetjax._problem.forecast import ORDER, Sizes

# `mismatch` is the share of a sounding's power that its forecast misses, and its `odds` are
# mismatch / (1 - mismatch). An outlier has this many times the usual odds, and at least the second
# mismatch. One outlier is skipped. A second in a row means a new channel: the forecast restarts.
_OUTLIER_RATIO, _LEAST_OUTLIER_MISMATCH, _MISMATCH_MEMORY = 8.0, 0.1, 0.8
# A few independent entries can fade together, so the ratio grows by this over the error's number.
_OUTLIER_BY_CHANCE = 128.0
_MOST_SHORTFALL = 0.3  # of the radio's gain below the expected one, as a share


class Track(NamedTuple):
    length: Array  # soundings since the user's first, missing ones included
    missing: Array  # how many of the latest were missing or skipped
    surprised: Array  # whether the last measured one was skipped as an outlier
    mismatch: Array  # the running mean of the odds


class State(NamedTuple):
    track: Track
    tones: tones.Tones
    sounded: Array  # (tone,) in the last sounding that was taken
    twice: Array  # (tone,) those of the band that were in the one before too, and so can be tested
    alignment: alignment.Alignment
    profile: Array  # (tap,) the power delay profile
    taps: taps.Taps
    fit: taps.Fit
    last: Array  # (Nt, tone) the latest aligned sounding of each tone
    expected: Array  # (Nt, tap) the filters' forecast of the next sounding, on the extended band
    claims: backtest.Claim  # the forecasts not yet tested, one for each period of the horizon
    backtest: backtest.Backtest


def start(sizes: Sizes, dtype: jnp.dtype) -> State:
    real = jnp.finfo(dtype).dtype
    none, band = jnp.zeros((), jnp.int32), jnp.zeros((sizes.antennas, sizes.tones), dtype)
    queue, by_tap = jnp.zeros((sizes.steps, *band.shape), dtype), jnp.zeros(sizes.taps, real)
    return State(
        Track(none, none, jnp.zeros((), bool), jnp.zeros((), real)),
        tones.start(sizes.tones, real),
        jnp.zeros(sizes.tones, bool),
        jnp.zeros(sizes.tones, bool),
        alignment.start(sizes.tones, dtype),
        by_tap,
        taps.start(sizes, dtype),
        taps.Fit(jnp.zeros((ORDER, sizes.taps), dtype), by_tap, by_tap),
        band,
        jnp.zeros((sizes.antennas, sizes.taps), dtype),
        backtest.Claim(queue, queue, queue, jnp.ones(sizes.steps, real)),
        backtest.start(sizes, dtype),
    )


def advance(state: State, sounding: Array, sizes: Sizes) -> State:
    """`sounding` is `(Nt, tone)`, in the user's units. A tone of zeros or NaN is missing."""
    measured = jnp.isfinite(sounding).all(0) & (sounding != 0).any(0)
    sounding = jnp.where(measured, sounding, 0)
    peak = lax.stop_gradient(jnp.maximum(abs(sounding.real), abs(sounding.imag)).max())
    sounding *= 1 / jnp.where(peak > 0, peak, 1)
    known_tones = tones.observe(state.tones, sounding, state.last, measured)
    band = tones.holds_channel(known_tones, sizes.antennas)
    used = measured & band
    power = mean_over(used, energy(sounding)) / sizes.antennas
    sounding *= safe_rsqrt(power)
    size = jnp.where(used.any(), peak * safe_sqrt(power), state.alignment.gains[0])

    forecast, unknown = state.expected, state.track.length == 0
    freedom = taps.freedom(state.fit, sizes)
    aligned, mismatch = alignment.align(
        state.alignment, jnp.where(used, sounding, 0), size, forecast, used, freedom, unknown
    )
    all_tones = sounding * (aligned.turn * aligned.amplitude)
    sounding = jnp.where(used, all_tones, 0)
    odds = mismatch / (1.01 - mismatch) / _growth(state.fit, state.taps.guessed, 1)
    track, taken = _follow(state.track, used.any(), mismatch, odds, freedom)
    first = track.length == 1

    due = jax.tree.map(lambda queue: queue[-1], state.claims)
    shortfall = 1 - aligned.gains[0] / alignment.expected_gain(state.alignment)
    testable = used & (energy(due.stated) > 0) & (track.length > sizes.steps)
    tested = backtest.observe(
        state.backtest, due, sounding, testable, jnp.clip(shortfall, 0, _MOST_SHORTFALL), taken
    )
    tested = _choose(testable.any(), tested, state.backtest)
    tested = _choose(first, backtest.start(sizes, sounding.dtype), tested)

    earlier = jnp.where(first, 0, state.profile)
    profile = jnp.where(taken, extension.observe(earlier, sounding), earlier)
    expected = jnp.where(first, 0, state.expected)
    extended = extension.extend(sounding, used, band, expected, profile, sizes)
    newest = jnp.fft.ifft(jnp.where(taken, extended, expected), norm="ortho")
    guessed = jnp.where(taken, 0, taps.guess_error(state.fit, state.taps.guessed))
    history = taps.observe(state.taps, newest, guessed)
    fit = taps.fit(history, track.length, sizes)

    last = jnp.where(measured & taken, all_tones, jnp.where(first, 0, state.last))
    next_one, at_horizon = _forecasts(fit, history, sizes.steps)
    growth = _growth(fit, history.guessed, sizes.steps)
    made = backtest.claim(tested, at_horizon[:, : sizes.tones], last, growth)
    sounded = jnp.where(taken, measured, state.sounded)
    twice = jnp.where(taken, used & (state.sounded | first), state.twice)
    claims = jax.tree.map(pushed, made._replace(stated=made.stated * sounded), state.claims)
    aligned = _choose(taken, aligned, alignment.coast(state.alignment))
    return State(
        track,
        known_tones,
        sounded,
        twice,
        aligned,
        profile,
        history,
        fit,
        last,
        next_one,
        claims,
        tested,
    )


def conclude(state: State, noise: Array | None, sizes: Sizes) -> tuple[Array, Array, Any]:
    """The forecast `(Nt, tone)` at unit gain, that gain, and the shape of its error."""
    claim = jax.tree.map(lambda queue: queue[0], state.claims)
    forecast, aliased = claim.stated, jnp.zeros_like(claim.growth)
    if sizes.ahead < sizes.steps:
        unlocked = alignment.is_unlocked(state.alignment.worth, sizes.tones)
        rotation = phasor(state.alignment.rotation)
        coefficients, aliased = between.fractional_filter(
            state.fit, sizes.ahead, rotation, unlocked
        )
        filtered = _on_tones(taps.filtered(coefficients, state.taps.history), state.taps)
        forecast = backtest.claim(
            state.backtest, filtered[:, : sizes.tones], state.last, claim.growth
        ).stated
    gain = alignment.expected_gain(state.alignment)
    served = state.twice & (state.backtest.by_tone[1] > 0) & (state.track.length > 0)
    served &= backtest.beats_chance(state.backtest, mean_over(served, energy(claim.stated)))
    if noise is None:
        noise = taps.noise_floor(state.fit, served.sum().astype(gain.dtype) / sizes.taps)
        noise = jnp.where((state.track.length >= ORDER) & (sizes.tones >= 16), noise, 0)
    else:
        served &= (noise >= 0) & (noise < jnp.inf)
        noise = jnp.where(served.any(), noise, 0) / gain / gain
    forecast = jnp.where(served, forecast, 0)
    shape = stated_error.shape(state.backtest, forecast, served, noise, claim.growth, aliased)
    return forecast, gain, shape


def _follow(
    track: Track, present: Array, mismatch: Array, odds: Array, freedom: Array
) -> tuple[Track, Array]:
    """The new track, and whether the sounding is taken. `odds` allows for missing soundings."""
    mismatch, odds = lax.stop_gradient((mismatch, odds))
    outlier = odds > (_OUTLIER_RATIO + _OUTLIER_BY_CHANCE / freedom) * track.mismatch
    outlier &= mismatch > _LEAST_OUTLIER_MISMATCH
    outlier &= present & (track.length >= 3)
    restart = present & ((track.length == 0) | outlier & track.surprised)
    taken = present & ~outlier | restart
    missing = jnp.where(taken, 0, jnp.minimum(track.missing + 1, ORDER + 1))
    lost = (missing > ORDER) | ~taken & (track.length < 2)
    count = jnp.where(restart, 1, jnp.where(lost, 0, jnp.minimum(track.length + 1, MOST_COUNT)))
    memory = jnp.where(count > 2, _MISMATCH_MEMORY, 0)
    running = jnp.where(taken, odds + memory * (track.mismatch - odds), track.mismatch)
    return Track(count, missing, jnp.where(present, ~taken, track.surprised), running), taken


def _forecasts(fit: taps.Fit, state: taps.Taps, steps: int) -> tuple[Array, Array]:
    """One period on and `steps` on, over the extended band."""
    history = state.history
    next_one = newest = taps.bounded(taps.filtered(fit.filter, history), state)
    for _ in range(steps - 1):
        history = pushed(newest, history)
        newest = taps.bounded(taps.filtered(fit.filter, history), state)
    return jnp.fft.fft(next_one, norm="ortho"), jnp.fft.fft(newest, norm="ortho")


def _on_tones(forecast: Array, state: taps.Taps) -> Array:
    return jnp.fft.fft(taps.bounded(forecast, state), norm="ortho")


def _growth(fit: taps.Fit, guessed: Array, steps: int) -> Array:
    """The error `steps` on, over what it would be had no sounding been missing."""
    both = jnp.stack([guessed, jnp.zeros_like(guessed)], 1)
    for _ in range(steps):
        both = pushed(taps.guess_error(fit, both), both)
    with_gaps, without = abs2(both[0]).sum(1)
    return jnp.maximum(ratio(with_gaps, without), 1)


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
