"""Testing each forecast against the sounding y that it was made for, and learning from the result.

On each tone, the predictor's output is blended with the last sounding, and then shrunk by a gain
along each of the error's L leading directions q_l, and by one more in all other directions:

    blended = held + blend change,    change = filtered - held
    stated  = gain_rest blended + sum_l (gain_l - gain_rest) q_l q_l^H blended

The weights are least-squares fits, clipped to [0, 1], from running means over tones and tests:

    blend  = mean Re(change^H (y - held)) / mean |change|^2
    gain_l = mean Re(conj(q_l^H blended) q_l^H y) / mean |q_l^H blended|^2

A test counts in these by 1 over its error, or over the last sounding's if that was less. So a
forecast that was once far worse than the last sounding gives way to it at once.

Each tone of y is first rotated to the phase of `stated`, since no SINR depends on that phase. The
variance of the residual y - stated is kept by direction, by tone, and along the forecast itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.forecasting import directions
from offsetjax._kernels.forecasting.arithmetic import (
    MOST_COUNT,
    choose,
    energy,
    mean_over,
    overlap,
    phasor,
    pushed,
    ratio,
)
from offsetjax._problem.forecast import TAIL_LENGTH, Sizes

# A residual counts in the means as at most this many times the usual one. `ratios` has it in full.
_MOST_RATIO = 4.0
# After missing soundings, a residual is divided by at most this.
_MOST_GAP_DISCOUNT = 3.0
# Backtests before there is a usual residual.
_WARM_UP = 4
# A gain is drawn towards 1 as by this many samples.
_GAIN_PRIOR = 4.0
# Where the filters only hold the sounding, the blend must not follow their rounding.
_BLEND_RIDGE, _LEAST_ERROR = 1e-3, 1e-6
# The share of the means that a backtest replaces, with 16 tones or more and with one.
_UPDATE_RATE, _LEAST_UPDATE_RATE = 0.2, 0.03
_MOST_SHORTFALL = 0.5  # of the radio's gain below the expected one, as a share


class Claim(NamedTuple):
    """A forecast that waits for its sounding. Each is `(Nt, tone)` or `(tone,)`."""

    stated: Array  # the forecast that the user is given
    held: Array  # the sounding that it was made at, each tone in phase with the filters' forecast
    change: Array  # the filters' forecast, less that
    growth: Array  # its error over the usual, after missing soundings
    gain: Array  # of the radio, as it was expected


class Means(NamedTuple):
    """Of one tone. By direction, the last entry is the sum over all that the basis leaves out."""

    blend: Array  # (2,) the numerator and the denominator
    gains: Array  # (2, L + 1) likewise
    variances: Array  # (L + 1,)
    along: Array  # () the squared error along the forecast
    shortfall: Array  # () the squared share by which the radio's gain fell short
    power: Array  # () of the forecast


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
    means = Means(zeros(2), zeros(2, parts), zeros(parts), zeros(), zeros(), zeros())
    basis = directions.start(sizes.antennas, sizes.directions, dtype)
    done = jnp.zeros((), jnp.int32)
    return Backtest(done, zeros(), means, zeros(2, sizes.tones), basis, zeros(TAIL_LENGTH))


def stated(state: Backtest, filtered: Array, last: Array) -> tuple[Array, Array]:
    """The forecast that the user is given, and the last sounding in phase with the filters'."""
    held = last * phasor(overlap(last, filtered))
    return _by_direction(state, _gains(state), held + _blend(state) * (filtered - held)), held


def variances(state: Backtest, antennas: Array) -> Array:
    """`(L + 1,)` in one direction each, given the number of live antennas."""
    beyond = jnp.maximum(antennas - state.basis.shape[1], 1)
    return state.means.variances.at[-1].divide(beyond)


def without_noise(state: Backtest, sounding: Array, forecast: Array, shares: Array) -> Array:
    """What the sounding adds to its forecast is shrunk by the noise's share in each direction."""
    added = sounding - forecast * phasor(overlap(forecast, sounding))
    return sounding - _by_direction(state, shares, added)


def observe(
    state: Backtest, claim: Claim, sounding: Array, used: Array, gain: Array, trusted: Array
) -> Backtest:
    """`gain` is the radio's. A sounding that is not `trusted` enters `ratios` alone."""
    shortfall = jnp.clip(1 - gain / jnp.where(used, claim.gain, gain).max(), 0, _MOST_SHORTFALL)
    outcome = sounding * phasor(overlap(sounding, claim.stated))
    residuals = jnp.where(used, outcome - claim.stated, 0)
    blended = claim.held + _blend(state) * claim.change
    missed, forecast, arrived = (
        directions.components(state.basis, x) for x in (residuals, blended, outcome)
    )

    def by_direction(within: Array, whole: Array) -> Array:
        return mean_over(used, jnp.concatenate([within, (whole - within.sum(0))[None]]))

    # The growth errs high, so dividing by all of it would make later errors too small.
    growth = jnp.sqrt(jnp.where(used, claim.growth, 1).max())
    errors, growth = energy(residuals), jnp.minimum(growth, _MOST_GAP_DISCOUNT)
    moved = outcome - claim.held
    blend = overlap(claim.change, moved).real, energy(claim.change) + _BLEND_RIDGE * energy(moved)
    cross_power = by_direction((forecast.conj() * arrived).real, overlap(blended, outcome).real)
    along = ratio(overlap(claim.stated, residuals).real ** 2, energy(claim.stated))
    found = Means(
        mean_over(used, jnp.stack(blend)),
        jnp.stack([cross_power, by_direction(abs2(forecast), energy(blended))]),
        jnp.maximum(by_direction(abs2(missed), errors), 0) / growth,
        mean_over(used, along) / growth,
        shortfall**2,
        mean_over(used, energy(claim.stated)),
    )
    error, usual = found.variances.sum(), state.means.variances.sum()
    over_usual, settled = ratio(error, usual, 1), state.done >= _WARM_UP
    ratios = jnp.where(settled, pushed(over_usual, state.ratios), state.ratios)

    clipping = jnp.where(settled, _MOST_RATIO / jnp.maximum(over_usual, _MOST_RATIO), 1)
    # With few entries, an error can be near zero by chance.
    least = usual / sounding.size + _LEAST_ERROR
    credit = 1 / (jnp.minimum(error, mean_over(used, energy(moved))) + least)
    found = found._replace(blend=credit * found.blend, gains=credit * found.gains)
    found = found._replace(variances=clipping * found.variances, along=clipping * found.along)
    forgetting = _memory(state.done, len(used), errors.dtype)
    weight = forgetting * state.weight + 1
    means = jax.tree.map(lambda old, new: old + (new - old) / weight, state.means, found)
    by_tone = jnp.stack([clipping * errors / growth, jnp.ones_like(errors)])
    by_tone = jnp.where(used, forgetting * state.by_tone + by_tone, state.by_tone)
    earlier = forgetting * state.weight * state.means.variances[:-1]
    share = clipping / growth / jnp.maximum(used.sum(), 1).astype(errors.dtype)
    basis = directions.follow(state.basis, earlier, residuals, share * missed)
    done = jnp.minimum(state.done + 1, MOST_COUNT)
    learnt = Backtest(done, weight, means, by_tone, basis, ratios)
    return choose(trusted, learnt, state._replace(ratios=ratios))


def _by_direction(state: Backtest, factors: Array, x: Array) -> Array:
    """The last factor is for all that the basis leaves out."""
    beyond = (factors[:-1, None] - factors[-1]) * directions.components(state.basis, x)
    return factors[-1] * x + einsum("nl,lf->nf", state.basis, beyond)


def _memory(count: Array, tones: int, real: jnp.dtype) -> Array:
    """The forgetting factor: lower for the first, poor forecasts, and higher for few tones."""
    rate, tested = max(_UPDATE_RATE * min(tones / 16, 1), _LEAST_UPDATE_RATE), count.astype(real)
    return (1 - rate) * (tested / (tested + 1)) ** 2


def _blend(state: Backtest) -> Array:
    return jnp.clip(ratio(*state.means.blend), 0, 1)


def _gains(state: Backtest) -> Array:
    cross_power, forecast_power = state.means.gains
    prior = ratio(_GAIN_PRIOR * forecast_power, state.weight * state.by_tone.shape[1])
    return jnp.clip(ratio(cross_power + prior, forecast_power + prior, 1), 0, 1)
