"""What each step brings that is new, and the user's period.

An entry is new if it is finite and no repeat. Once the channel has been seen to change, a tone or
an antenna whose values all repeat bit for bit was not measured. A tone is passed on when all of its
live antennas are new, so antennas that take turns arrive together, each with a lag. The period is
the largest, up to 16, that divides the last few gaps between two soundings of a tone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.forecasting.arithmetic import NEVER, older, pushed
from offsetjax._problem.forecast import MOST_PERIOD, Sizes

_GAPS_KEPT = 4
# Relative. A simulator's still channel may differ by rounding from one step to the next.
_LEAST_CHANGE = 1e-3


class Schedule(NamedTuple):
    values: Array  # (Nt, tone) the latest of each entry, as it was given
    waiting: Array  # (Nt, tone) for the tone's other antennas
    changing: Array  # whether any entry has changed
    silence: Array  # (Nt,) the steps since each antenna was measured; NEVER unless it is live
    lags: Array  # (Nt,) the same, when a tone was last passed on
    ages: Array  # (tone,) the steps since each was passed on
    gaps: Array  # (4,) newest first
    period: Array  # 1 if the gaps fit none; the steps between soundings then count as missing ones


def start(sizes: Sizes, dtype: jnp.dtype) -> Schedule:
    shape = sizes.antennas, sizes.tones
    silence, ages = (jnp.full(size, NEVER, jnp.int32) for size in shape)
    values, flags = jnp.zeros(shape, dtype), jnp.zeros(shape, bool)
    gaps = jnp.zeros(_GAPS_KEPT, jnp.int32)
    return Schedule(values, flags, flags[0, 0], silence, 0 * silence, ages, gaps, gaps[0] + 1)


def observe(state: Schedule, sounding: Array, opens: Array) -> tuple[Schedule, Array]:
    """The state, and whether earlier soundings are void. A round `opens` with its first step."""
    given = jnp.isfinite(sounding)
    given &= (given & (sounding != 0)).any(0)
    differs = given & (sounding != state.values)
    size, moved = (abs(x.real) + abs(x.imag) for x in (state.values, sounding - state.values))
    changing = state.changing | (differs & (size > 0) & (moved > _LEAST_CHANGE * size)).any()
    new = given & (differs.any(0) & differs.any(1)[:, None] | ~changing)

    has_news, silence = new.any(1), older(state.silence)
    # An antenna is dead once the others have had two turns without it.
    dead = silence > 2 * jnp.where(has_news, silence, NEVER).min()
    silence = jnp.where(has_news, 0, jnp.where(dead, NEVER, silence))
    live, waiting = silence < NEVER, state.waiting | new
    complete = new.any(0) & (waiting | ~live[:, None]).all(0)
    lags = jnp.where(complete.any(), jnp.minimum(silence * live, MOST_PERIOD), state.lags)

    gap = jnp.where(complete, older(state.ages), NEVER).min()
    # One gap for each round, or a band that hops would fill the queue with one lost round.
    counts = (gap < NEVER) & (opens | (gap % state.period != 0))
    gaps = jnp.where(counts, pushed(gap, state.gaps), state.gaps)
    periods = jnp.arange(1, MOST_PERIOD + 1, dtype=jnp.int32)
    period = jnp.where((gaps[:, None] % periods == 0).all(0) & (gaps[0] > 0), periods, 1).max()

    values, ages = jnp.where(new, sounding, state.values), jnp.where(complete, 0, older(state.ages))
    now = Schedule(values, waiting & ~complete, changing, silence, lags, ages, gaps, period)
    took_repeats = ~state.changing & (given & ~new).any()
    return now, took_repeats | (period != state.period) | (live != is_live(state)).any()


def passed_on(state: Schedule) -> Array:
    """The sounding of this step, with zeros for what it lacks."""
    return jnp.where(is_live(state)[:, None] & (state.ages == 0), state.values, 0)


def is_live(state: Schedule) -> Array:
    return state.silence < NEVER


def live_count(state: Schedule, real: jnp.dtype) -> Array:
    return is_live(state).sum().astype(real)
