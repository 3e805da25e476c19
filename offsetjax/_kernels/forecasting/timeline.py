"""The best estimate of each tone at its own turns: its last few, and its next ones to the horizon.

Interpolating it gives all tones and antennas at one time, whatever their turns.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.forecasting import between
from offsetjax._kernels.forecasting.arithmetic import energy, pushed
from offsetjax._problem.forecast import MOST_PERIOD, PAST, Sizes


class Timeline(NamedTuple):
    past: Array  # (5, Nt, tone) newest first
    future: Array  # (periods, Nt, tone) nearest first
    ages: Array  # (tone,) the steps since its last turn


def start(sizes: Sizes, dtype: jnp.dtype) -> Timeline:
    past, future = (jnp.zeros((x, sizes.antennas, sizes.tones), dtype) for x in (PAST, sizes.steps))
    return Timeline(past, future, jnp.zeros(sizes.tones, jnp.int32))


def moved_on(line: Timeline, estimate: Array, future: Array, due: Array) -> Timeline:
    """By one step. A tone's first estimate stands in for those before it."""
    past = jnp.where(energy(line.past[0]) > 0, pushed(estimate, line.past), estimate)
    past, future = jnp.where(due, past, line.past), jnp.where(due, future, line.future)
    return Timeline(past, future, jnp.where(due, 0, line.ages + 1))


def at(
    line: Timeline, spectrum: between.Spectrum, time: Array, period: Array, lags: Array
) -> tuple[Array, Array]:
    """`time` steps on, and the share of each tone's power that is missed. Each antenna was measured
    its lag before the tone's turn. Entries of one age share their weights."""
    positions = (jnp.arange(2 * MOST_PERIOD, dtype=time.dtype) + time) / period
    newest = jnp.clip(jnp.ceil(positions), 1, len(line.future))
    found, missed = between.weights(spectrum, PAST + 1, positions - newest)
    sample = newest.astype(int) - jnp.arange(len(line.future), -PAST, -1)[:, None]
    by_turn = jnp.take_along_axis(found, jnp.clip(sample, 0, PAST), 0)
    by_turn = jnp.where((sample >= 0) & (sample <= PAST), by_turn, 0)
    ages, values = lags[:, None] + line.ages, jnp.concatenate([line.future[::-1], line.past])
    return (by_turn[:, ages] * values).sum(0), missed[ages].max(0)
