"""From the backtests to the covariance that a design is given. On tone f it is

    size_f (floor I + Q diag(variances - floor) Q^H) + along h_f^H h_f

The sounding's noise is taken out of every variance, and the whole is enlarged for a heavy tail.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.forecasting import directions
from offsetjax._kernels.forecasting.arithmetic import energy, mean_over, ratio
from offsetjax._kernels.forecasting.backtest import Backtest

_TAIL, _NEWTON_STEPS = 0.01, 6
# What the basis leaves out is not white, and beams find its peaks.
_FLOOR_MARGIN = 2.0
# Of the noise, which is never known well enough to take all of it out.
_NOISE_LEFT = 0.02
# From n samples, a variance is enlarged by the first over n. And since they show little of where
# the error lies, the second over n^2 of all of it is added in every direction.
_FEW_SAMPLES, _UNPLACED = 2.0, 0.3
# More tones than this fade together, and so add no samples.
_INDEPENDENT_TONES = 8
# A block needs half the floor where that is a small share of the forecast. A large one is mostly
# channel that noise kept out of the forecast, and so lies where beams point: it counts for more.
_FLOOR_IN_BLOCK, _FLOOR_GROWTH, _MOST_WHITE = 0.5, 1.0, 0.4


class Shape(NamedTuple):
    """For a forecast of unit gain."""

    sizes: Array  # (tone,)
    floor: Array  # ()
    rows: Array  # (L, Nt)
    along: Array  # () relative to the forecast's power


def shape(
    state: Backtest, forecast: Array, served: Array, noise: Array, growth: Array, aliased: Array
) -> Shape:
    """`growth` multiplies the residuals, noise included. `aliased` is a share of the power."""
    antennas, count = state.basis.shape
    tones, means = len(served), state.means
    within, beyond = means.variances[:-1], means.variances[-1] / (antennas - count)
    noise = jnp.minimum(noise, beyond)
    usual = jnp.maximum(means.variances.sum() - antennas * noise, _NOISE_LEFT * antennas * noise)
    samples = jnp.maximum(state.weight, 1) * min(tones, _INDEPENDENT_TONES)
    enlarged = (1 + _FEW_SAMPLES / samples) * growth * tail_factor(state.ratios)
    power = mean_over(served, energy(forecast))

    def net(variance: Array) -> Array:
        return jnp.maximum(variance - noise, _NOISE_LEFT * noise) * enlarged + (growth - 1) * noise

    stretch = 1 + ratio(aliased * power, usual * enlarged)
    unplaced = (
        _UNPLACED * usual * enlarged / samples**2 / jnp.maximum(state.done, 1).astype(usual.dtype)
    )
    floor = ((_FLOOR_MARGIN if antennas > count + 1 else 1) * net(beyond) + unplaced) * stretch
    extra = jnp.maximum(net(within) * stretch - floor, 0)

    # Turning each tone leaves the error along the forecast real: twice a circular one's effect.
    shares = ratio(
        abs2(directions.components(state.basis, forecast)).sum(1), energy(forecast).sum()
    )
    modelled = floor + (extra * shares).sum()
    along = jnp.maximum(net(2 * means.along) - modelled, 0)
    # A gain errs to one side, and the forecast fades over a gap. Both cost signal alone.
    stale = jnp.minimum(ratio(usual * (growth - 1), power), 1)
    along = ratio(along, power) + 4 * means.shortfall + aliased + stale**2
    sizes = _tone_sizes(state, served, antennas * noise, usual)
    return Shape(sizes, floor, safe_sqrt(extra)[:, None] * state.basis.T, along)


def for_a_block(error: Shape, tap_powers: Array, power: Array) -> tuple[Array, Array, Array]:
    """For any number of users: the floor, the rows, and the part of a tone's variance that all
    tones share. That part is 1 over the number of independent taps within the band.

    `power` is the mean energy of a tone of the forecast, at unit gain.
    """
    (count, antennas), tones = error.rows.shape[-2:], error.sizes.shape[-1]
    shares = ratio(tap_powers, tap_powers.sum(-1, keepdims=True))
    sharing = jnp.clip((shares**2).sum(-1) * shares.shape[-1] / tones, 1 / tones, 1)
    white = jnp.minimum(ratio(antennas * error.floor, power), _MOST_WHITE)
    kept = _FLOOR_IN_BLOCK + _FLOOR_GROWTH * safe_sqrt(white) if antennas > count + 1 else 1
    return error.floor * kept, error.rows, sharing


def tail_factor(ratios: Array) -> Array:
    """The least v >= 1 for which errors of variance v have the 1% tail of the recent mixture:

        mean exp(-v ln(100) / ratio) = 1%

    The largest ratio is left out, so that one bad sounding costs nothing.
    """
    counted = (ratios > 0) & (jnp.arange(len(ratios)) != ratios.argmax())
    rates = -math.log(_TAIL) / jnp.clip(ratios, 1e-3, 1e6)

    def newton(_: int, factor: Array) -> Array:
        terms = jnp.where(counted, jnp.exp(-factor * rates), 0)
        tail = mean_over(counted, terms)
        excess = jnp.log(jnp.maximum(tail / _TAIL, 1))
        return factor + ratio(excess * terms.sum(), (terms * rates).sum())

    return lax.fori_loop(0, _NEWTON_STEPS, newton, 1 + 0 * ratios[0], unroll=True)


def _tone_sizes(state: Backtest, served: Array, noise: Array, usual: Array) -> Array:
    """Each tone's error over the band's, smoothed. One that seems good is believed by half."""
    sums = jnp.pad(jnp.where(served, state.by_tone, 0), ((0, 0), (1, 1)))
    smoothed = ratio(*(sums[:, :-2] + 2 * sums[:, 1:-1] + sums[:, 2:]))
    own = ratio(jnp.maximum(smoothed, ratio(*state.by_tone)) - noise, usual, 1)
    return jnp.where(served, jnp.maximum(own, (jnp.maximum(own, 0) + 1) / 2), 0)
