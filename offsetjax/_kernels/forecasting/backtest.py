"""What a forecast learns from each sounding that it had not seen.

Each tone of the sounding is first turned to the forecast, since no SINR depends on its phase. Then
running means give the best blend of the filters' forecast with the last sounding, the best gain in
each direction, and the variance of what is still missed: by direction, by tone, and along the
forecast itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.forecasting import directions
from offsetjax._kernels.forecasting.arithmetic import (
    MOST_COUNT,
    energy,
    mean_over,
    overlap,
    phasor,
    pushed,
    ratio,
)
from offsetjax._problem.forecast import TAIL_LENGTH, Sizes

# A residual counts in the means as at most this many times the usual one. The tail has the rest.
_MOST_RATIO = 4.0
# After missing soundings, a residual is divided by at most this.
_MOST_EXCUSED = 3.0
# Backtests before there is a usual residual.
_SETTLED = 4
# A gain is drawn towards 1 as by this many samples.
_GAIN_PRIOR = 4.0
# Where the filters only hold the sounding, the blend must not follow their rounding.
_BLEND_RIDGE = 1e-3
# The share of the means that a backtest replaces, with 16 tones or more and with one.
_RENEWAL, _LEAST_RENEWAL = 0.2, 0.03
# Turned to a forecast, noise seems to agree with it in about 1 / Nt of its power.
_OVER_CHANCE, _FEWEST_TO_TELL = 1.5, 4


class Claim(NamedTuple):
    """A forecast that waits for its sounding. Each is `(Nt, tone)`."""

    stated: Array
    held: Array  # the sounding that it was made at, with each tone turned to the filters' forecast
    change: Array  # the filters' forecast, less that
    growth: Array  # () its error over the usual, after missing soundings


class Means(NamedTuple):
    """Of one tone. By direction, the last entry is the sum over all that the basis leaves out."""

    blend: Array  # (2,) the numerator and the denominator
    gains: Array  # (2, L + 1) likewise
    variances: Array  # (L + 1,)
    along: Array  # () the squared error along the forecast
    shortfall: Array  # () the squared share by which the radio's gain fell short


class Backtest(NamedTuple):
    done: Array  # how many backtests
    weight: Array  # of all backtests so far, where the last has 1
    means: Means
    by_tone: Array  # (2, tone) running sums of the error's energy, and of 1
    basis: Array  # (Nt, L)
    ratios: Array  # (128,) of each residual's energy to the mean before it, newest first


def start(sizes: Sizes, dtype: jnp.dtype) -> Backtest:
    def zeros(*shape: int) -> Array:
        return jnp.zeros(shape, jnp.finfo(dtype).dtype)

    parts = sizes.directions + 1
    means = Means(zeros(2), zeros(2, parts), zeros(parts), zeros(), zeros())
    basis = directions.start(sizes.antennas, sizes.directions, dtype)
    done = jnp.zeros((), jnp.int32)
    return Backtest(done, zeros(), means, zeros(2, sizes.tones), basis, zeros(TAIL_LENGTH))


def claim(state: Backtest, filtered: Array, last: Array, growth: Array) -> Claim:
    held = last * phasor(overlap(last, filtered))
    blended = held + _blend(state) * (filtered - held)
    gains = _gains(state, filtered.shape[1])
    beyond = (gains[:-1, None] - gains[-1]) * directions.components(state.basis, blended)
    stated = gains[-1] * blended + einsum("nl,lf->nf", state.basis, beyond)
    return Claim(stated, held, filtered - held, growth)


def observe(
    state: Backtest, claim: Claim, sounding: Array, used: Array, shortfall: Array, trusted: Array
) -> Backtest:
    """A sounding that is not `trusted` counts in the tail alone."""
    outcome = sounding * phasor(overlap(sounding, claim.stated))
    residuals = jnp.where(used, outcome - claim.stated, 0)
    blended = claim.held + _blend(state) * claim.change
    missed, forecast, arrived = (
        directions.components(state.basis, x) for x in (residuals, blended, outcome)
    )

    def by_direction(within: Array, whole: Array) -> Array:
        return mean_over(used, jnp.concatenate([within, (whole - within.sum(0))[None]]))

    # The growth errs high, so dividing by all of it would make later errors too small.
    errors, growth = energy(residuals), jnp.minimum(jnp.sqrt(claim.growth), _MOST_EXCUSED)
    moved = outcome - claim.held
    blend = overlap(claim.change, moved).real, energy(claim.change) + _BLEND_RIDGE * energy(moved)
    agreed = by_direction((forecast.conj() * arrived).real, overlap(blended, outcome).real)
    along = ratio(overlap(claim.stated, residuals).real ** 2, energy(claim.stated))
    found = Means(
        mean_over(used, jnp.stack(blend)),
        jnp.stack([agreed, by_direction(abs2(forecast), energy(blended))]),
        jnp.maximum(by_direction(abs2(missed), errors), 0) / growth,
        mean_over(used, along) / growth,
        shortfall**2,
    )
    over_usual = ratio(found.variances.sum(), state.means.variances.sum(), 1)
    ratios = jnp.where(state.done >= _SETTLED, pushed(over_usual, state.ratios), state.ratios)

    clipping = jnp.where(
        state.done >= _SETTLED, _MOST_RATIO / jnp.maximum(over_usual, _MOST_RATIO), 1
    )
    found = found._replace(variances=clipping * found.variances, along=clipping * found.along)
    kept = _memory(state.done, len(used), errors.dtype)
    weight = kept * state.weight + 1
    means = jax.tree.map(lambda old, new: old + (new - old) / weight, state.means, found)
    by_tone = jnp.stack([clipping * errors / growth, jnp.ones_like(errors)])
    by_tone = jnp.where(used, kept * state.by_tone + by_tone, state.by_tone)
    earlier = kept * state.weight * state.means.variances[:-1]
    share = clipping / growth / jnp.maximum(used.sum(), 1).astype(errors.dtype)
    basis = directions.follow(state.basis, earlier, residuals, share * missed)
    done = jnp.minimum(state.done + 1, MOST_COUNT)
    learnt = Backtest(done, weight, means, by_tone, basis, ratios)
    return jax.tree.map(lambda new, old: jnp.where(trusted, new, old), learnt, state)._replace(
        ratios=ratios
    )


def beats_chance(state: Backtest, power: Array) -> Array:
    """Whether a forecast of this power explains more of a sounding than it would of noise alone."""
    antennas, whole = len(state.basis), power + state.means.variances.sum()
    return (antennas * power > _OVER_CHANCE * whole) | (antennas < _FEWEST_TO_TELL)


def _memory(count: Array, tones: int, real: jnp.dtype) -> Array:
    """The first forecasts are poor, so they fade faster. Few tones need a longer memory."""
    tested = count.astype(real)
    return (1 - max(_RENEWAL * min(tones / 16, 1), _LEAST_RENEWAL)) * (tested / (tested + 1)) ** 2


def _blend(state: Backtest) -> Array:
    return jnp.clip(ratio(*state.means.blend), 0, 1)


def _gains(state: Backtest, tones: int) -> Array:
    agreed, claimed = state.means.gains
    prior = ratio(_GAIN_PRIOR * claimed, state.weight * tones)
    return jnp.clip(ratio(agreed + prior, claimed + prior, 1), 0, 1)
