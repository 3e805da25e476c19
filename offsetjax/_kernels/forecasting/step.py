"""One step of one user's forecast. `advance` goes through these:

    schedule   find what is new, and the period
    tones      find those that hold a channel
    alignment  remove the radio's gain, phase and timing from the sounding
    backtest   compare it with the forecast that was made for it, and learn the error
    extension  continue the band beyond its edges; an inverse FFT then gives the delay taps
    taps       fit each tap's linear predictor, and run it to the horizon
    backtest   blend and shrink that prediction, and queue it for its own test

The taps take one band for each round. Until the round closes, the tones whose turn is still to come
hold their forecast, and the taps keep nothing of it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_rsqrt, safe_sqrt
from offsetjax._kernels.forecasting import (
    alignment,
    backtest,
    extension,
    schedule,
    taps,
    timeline,
    tones,
)
from offsetjax._kernels.forecasting.arithmetic import (
    MOST_COUNT,
    choose,
    energy,
    mean_over,
    pushed,
    ratio,
    within_one,
)
from offsetjax._problem.forecast import ORDER, Sizes

# `mismatch` is the share of a sounding's power that its forecast misses, and its `odds` are
# mismatch / (1 - mismatch). An outlier has this many times the usual odds, and at least the second
# mismatch. One outlier is skipped. A second in a row means a new channel: the forecast restarts.
_OUTLIER_RATIO, _LEAST_OUTLIER_MISMATCH, _MISMATCH_MEMORY = 8.0, 0.1, 0.8
# A few independent entries can fade together, so the ratio grows by this over the error's number.
_OUTLIER_BY_CHANCE = 128.0
_MOST_NOISE = 1e9
_OF_A_TRACK = "sounded", "profile", "last", "expected", "claims", "backtest", "timeline"


class Track(NamedTuple):
    length: Array  # rounds since the user's first, missing ones included
    missing: Array  # how many of the latest were missing or skipped
    clock: Array  # the steps since this round opened
    surprised: Array  # whether the last sounding was skipped as an outlier
    mismatch: Array  # the running mean of the odds


class State(NamedTuple):
    """Beyond the schedule, tones are by rising frequency."""

    schedule: schedule.Schedule
    swapped: Array  # whether the band's upper half is given first
    track: Track
    tones: tones.Tones
    sounded: Array  # (tone,) at its last turn, unless the whole round was missing
    twice: Array  # (tone,) those of the band that were at the one before too, and so can be tested
    alignment: alignment.Alignment
    profile: Array  # (tap,) the power delay profile
    taps: taps.Taps
    fit: taps.Fit
    last: Array  # (Nt, tone) the latest aligned sounding of each tone
    expected: Array  # (Nt, tap) the filters' forecast of the next step, on the extended band
    claims: backtest.Claim  # the forecasts not yet tested, one for each period of the horizon
    backtest: backtest.Backtest
    timeline: timeline.Timeline
    noise: Array  # in an aligned entry: 0 if it is not known, and -1 if it was given out of range


def start(sizes: Sizes, dtype: jnp.dtype) -> State:
    real, shape = jnp.finfo(dtype).dtype, (sizes.antennas, sizes.tones)
    none, no, zero = jnp.zeros((), jnp.int32), jnp.zeros((), bool), jnp.zeros((), real)
    queue = jnp.zeros((sizes.steps, *shape), dtype)
    ones = jnp.ones((sizes.steps, sizes.tones), real)
    by_tap = jnp.zeros(sizes.taps, real)
    return State(
        schedule.start(sizes, dtype),
        no,
        Track(none, none, none, no, zero),
        tones.start(sizes.tones, real),
        jnp.zeros(sizes.tones, bool),
        jnp.zeros(sizes.tones, bool),
        alignment.start(sizes.tones, dtype),
        by_tap,
        taps.start(sizes, dtype),
        taps.Fit(jnp.zeros((ORDER, sizes.taps), dtype), by_tap, by_tap),
        queue[0],
        jnp.zeros((sizes.antennas, sizes.taps), dtype),
        backtest.Claim(queue, queue, queue, ones, ones),
        backtest.start(sizes, dtype),
        timeline.start(sizes, dtype),
        zero,
    )


def advance(state: State, given: Array, noise: Array | None, sizes: Sizes) -> State:
    """`given` is `(Nt, tone)`. It and its `noise` are in the user's units."""
    blank = start(sizes, given.dtype)
    state, values = _scheduled(state, given, blank)
    period = state.schedule.period
    measured, (values, peak) = (values != 0).any(0), within_one(values)
    known_tones = tones.observe(state.tones, values, state.last, measured)
    band = tones.holds_channel(known_tones, sizes.antennas)
    # A comb's first sounding in a new hop resembles nothing, and would stay junk for ever.
    band |= measured & (energy(state.last) == 0) & ~(measured & band).any()
    used = measured & band
    power = mean_over(used, energy(values)) / sizes.antennas
    size = jnp.where(used.any(), peak * safe_sqrt(power), state.alignment.gains[0])
    since = ((state.track.clock + 1) % period).astype(size.dtype) / period.astype(size.dtype)
    sounding = alignment.Sounding(values * safe_rsqrt(power), size, used, state.swapped, since)

    aligned, gain, mismatch = _aligned(state, sounding, sizes)
    track, taken, first = _tracked(state, sounding, mismatch, sizes)
    measured &= taken
    due = measured | (state.timeline.ages + 1 >= period) | first
    all_tones = sounding.values * (aligned.turn * (size / gain))
    values, aligned = jnp.where(used, all_tones, 0), choose(taken, aligned, state.alignment)
    turn = jnp.where(measured, aligned.turn, alignment.coasted(state.alignment))
    aligned = aligned._replace(turn=jnp.where(due, turn, state.alignment.turn))
    state = state._replace(track=track, tones=known_tones, alignment=aligned)
    state = _forgetting(state, first, blank, _OF_A_TRACK)

    claim = jax.tree.map(lambda queue: queue[reach(period, sizes) - 1], state.claims)
    testable = used & (energy(claim.stated) > 0)
    tested = backtest.observe(state.backtest, claim, values, testable, gain, taken)
    estimate = _estimate(state, values, claim.stated, taken & used, testable)
    counts = due & (track.missing == 0)
    state = state._replace(
        sounded=jnp.where(counts, measured, state.sounded),
        twice=jnp.where(counts, used & measured & state.sounded, state.twice),
        profile=jnp.where(taken, extension.observe(state.profile, values), state.profile),
        last=jnp.where(measured, all_tones, state.last),
        backtest=choose(testable.any(), tested, state.backtest),
    )
    extended = extension.extend(values, used, band, state.expected, state.profile, sizes)
    state = _forecast(state, jnp.where(taken, extended, state.expected), estimate, due, sizes)
    return state._replace(noise=_noise(state, noise, sizes))


def reach(period: Array, sizes: Sizes) -> Array:
    """The periods from a tone's turn to the horizon of the last step before its next."""
    return (period + sizes.steps - 2) // period + 1


def periods_since_gain(state: State) -> Array:
    """Since the step that opened the last round with a sounding, and so set the gain."""
    track, period, real = state.track, state.schedule.period, state.noise.dtype
    return track.missing.astype(real) + track.clock.astype(real) / period.astype(real)


def _scheduled(state: State, given: Array, blank: State) -> tuple[State, Array]:
    """And what is passed on. If earlier soundings are void, the user has no track."""
    opens = state.track.clock + 1 >= state.schedule.period
    now, void = schedule.observe(state.schedule, given, opens)
    early = (state.track.length <= alignment.EARLY_ROUNDS) & ~state.swapped
    wrong = alignment.is_out_of_order(state.alignment, early, len(given))
    swapped, fields = state.swapped ^ wrong, ("track", "tones", "alignment")
    state = _forgetting(state._replace(schedule=now, swapped=swapped), void | wrong, blank, fields)
    values = schedule.passed_on(now)
    return state, jnp.where(swapped, jnp.fft.fftshift(values, -1), values)


def _forgetting(state: State, condition: Array, blank: State, fields: tuple[str, ...]) -> State:
    forgotten = {x: choose(condition, getattr(blank, x), getattr(state, x)) for x in fields}
    return state._replace(**forgotten)


def _aligned(
    state: State, sounding: alignment.Sounding, sizes: Sizes
) -> tuple[alignment.Alignment, Array, Array]:
    """A tone's first sounding has nothing to be aligned with, and keeps the user's gain."""
    freedom, has_track = taps.freedom(state.fit, sizes), state.track.length > 0
    found = alignment.align(state.alignment, sounding, state.expected, state.last, freedom)
    anew = alignment.start(sizes.tones, sounding.values.dtype)
    kept = choose(has_track, state.alignment, anew._replace(gains=anew.gains * sounding.size))
    known = has_track & (sounding.used & (energy(state.last) > 0)).any()
    return choose(known, found, (kept, kept.gains[0], jnp.zeros_like(freedom)))


def _tracked(
    state: State, sounding: alignment.Sounding, mismatch: Array, sizes: Sizes
) -> tuple[Track, Array, Array]:
    """The track, whether the sounding is taken, and whether it is the track's first."""
    track, present, opens = state.track, sounding.used.any(), sounding.since == 0
    odds = mismatch / (1.01 - mismatch) / lax.stop_gradient(state.claims.growth[0].max())
    most = (_OUTLIER_RATIO + _OUTLIER_BY_CHANCE / taps.freedom(state.fit, sizes)) * track.mismatch
    outlier = (odds > most) & (mismatch > _LEAST_OUTLIER_MISMATCH) & present & (track.length >= 3)
    first = present & ((track.length == 0) | outlier & track.surprised)
    taken = present & ~outlier | first
    missing = jnp.where(taken, 0, jnp.minimum(track.missing + opens, ORDER + 1))
    lost = (missing > ORDER) | ~taken & (track.length < 1 + opens)
    length = jnp.where(first, 1, jnp.where(lost, 0, jnp.minimum(track.length + opens, MOST_COUNT)))
    memory = jnp.where(length > 2, _MISMATCH_MEMORY, 0)
    running = jnp.where(taken, odds + memory * (track.mismatch - odds), track.mismatch)
    clock = jnp.where(opens | first, 0, track.clock + 1)
    surprised = jnp.where(present, ~taken, track.surprised)
    return Track(length, missing, clock, surprised, running), taken, first


def _estimate(
    state: State, sounding: Array, forecast: Array, taken: Array, testable: Array
) -> Array:
    """Of the channel now. Where the noise is not known, it is the error's white floor."""
    live = schedule.live_count(state.schedule, state.noise.dtype)
    variances = backtest.variances(state.backtest, live)
    noise = jnp.where(state.noise > 0, state.noise, variances[-1])
    shares = jnp.minimum(ratio(noise, variances), 1)
    cleaned = backtest.without_noise(state.backtest, sounding, forecast, shares)
    return jnp.where(taken, jnp.where(testable, cleaned, sounding), state.timeline.future[0])


def _forecast(state: State, band: Array, estimate: Array, due: Array, sizes: Sizes) -> State:
    """From this round's extended `band`. The tones that are `due` move on by one turn."""
    period = state.schedule.period
    guessed = jnp.where(state.track.missing > 0, taps.guess_error(state.fit, state.taps.guessed), 0)
    history = taps.observe(state.taps, jnp.fft.ifft(band, norm="ortho"), guessed)
    fit, closes = taps.fit(history, state.track.length, sizes), state.track.clock + 1 >= period
    filtered = jnp.fft.fft(taps.ahead(fit, history, sizes.steps), norm="ortho")
    expected, filtered = filtered[0], filtered[..., : sizes.tones]
    future, held = jax.vmap(backtest.stated, (None, 0, None))(state.backtest, filtered, state.last)

    at = reach(period, sizes) - 1
    periods_on = periods_since_gain(state) + (at + 1).astype(fit.power.dtype)
    gain = jnp.full(sizes.tones, alignment.expected_gain(state.alignment, periods_on))
    growth = jnp.full(sizes.tones, _growth(fit, history.guessed, sizes.steps)[at])
    stated, change = future[at] * state.sounded, filtered[at] - held[at]
    claim = backtest.Claim(stated, held[at], change, growth, gain)
    claims = choose(due, jax.tree.map(pushed, claim, state.claims), state.claims)
    line = timeline.moved_on(state.timeline, estimate, future, due)
    history, expected = choose(closes, (history, expected), (state.taps, band))
    return state._replace(taps=history, fit=fit, expected=expected, claims=claims, timeline=line)


def _noise(state: State, given: Array | None, sizes: Sizes) -> Array:
    if given is None:
        found = taps.noise_floor(
            state.fit, state.twice.sum().astype(state.noise.dtype) / sizes.taps
        )
        return jnp.where((state.track.length >= ORDER) & (sizes.tones >= 16), found, 0)
    gain, valid = alignment.expected_gain(state.alignment, 0.0), (given >= 0) & (given < jnp.inf)
    return jnp.where(valid, jnp.minimum(jnp.where(valid, given, 0) / gain / gain, _MOST_NOISE), -1)


def _growth(fit: taps.Fit, guessed: Array, steps: int) -> Array:
    """The error at each of `steps` periods on, over what it would be with no sounding missing."""
    both, errors = jnp.stack([guessed, jnp.zeros_like(guessed)], 1), []
    for _ in range(steps):
        both = pushed(taps.guess_error(fit, both), both)
        errors.append(abs2(both[0]).sum(1))
    return jnp.maximum(ratio(*jnp.stack(errors, 1)), 1)
