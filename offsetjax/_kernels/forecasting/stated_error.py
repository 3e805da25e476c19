"""From the backtests to the error covariance that a design is given. On tone f it is

    sizes_f (floor I + rows^H rows) + along h_f^H h_f

Row l of `rows` is the error's leading direction l, times sqrt(max(variance_l - floor, 0)). `floor`
comes from the variance in all other directions, and `along` covers errors in the signal's own
strength. Each measured variance is first corrected for the sounding's noise, for few samples, for
missing soundings (`growth`) and for a heavy tail:

    (variance - noise) inflation + (growth - 1) noise
    inflation = (1 + 2 / samples) growth tail_factor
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
# The error outside the basis is not white, and a beam may point where it is above its mean.
_FLOOR_MARGIN = 2.0
# A variance keeps at least this share of the noise, which is never known exactly.
_NOISE_LEFT = 0.02
# From n samples, a variance is enlarged by the first over n. And since they show little of where
# the error lies, its whole energy times the second over (n^2 tests) is added in every direction.
_FEW_SAMPLES, _ISOTROPIC_SHARE = 2.0, 0.3
# More tones than this fade together, and so add no samples.
_INDEPENDENT_TONES = 8
# A coded block counts 0.5 + sqrt(white) of the floor, where `white` is the floor's energy over the
# forecast's, up to 0.4. Half is enough for a small floor. A large one is mostly channel that noise
# kept out of the forecast, and so lies where beams point.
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
    error_energy = jnp.maximum(
        means.variances.sum() - antennas * noise, _NOISE_LEFT * antennas * noise
    )
    samples = jnp.maximum(state.weight, 1) * min(tones, _INDEPENDENT_TONES)
    inflation = (1 + _FEW_SAMPLES / samples) * growth * tail_factor(state.ratios)
    power = mean_over(served, energy(forecast))

    def corrected(variance: Array) -> Array:
        return jnp.maximum(variance - noise, _NOISE_LEFT * noise) * inflation + (growth - 1) * noise

    aliasing_factor = 1 + ratio(aliased * power, error_energy * inflation)
    isotropic = (
        _ISOTROPIC_SHARE
        * error_energy
        * inflation
        / samples**2
        / jnp.maximum(state.done, 1).astype(error_energy.dtype)
    )
    floor = (
        (_FLOOR_MARGIN if antennas > count + 1 else 1) * corrected(beyond) + isotropic
    ) * aliasing_factor
    extra = jnp.maximum(corrected(within) * aliasing_factor - floor, 0)

    # With each tone rotated to the forecast, the error along it is real, and so has twice the
    # effect of a circular one.
    shares = ratio(
        abs2(directions.components(state.basis, forecast)).sum(1), energy(forecast).sum()
    )
    modelled = floor + (extra * shares).sum()
    along = jnp.maximum(corrected(2 * means.along) - modelled, 0)
    # The radio's gain may fall short, and the forecast decays over a gap. Both cost only signal.
    stale = jnp.minimum(ratio(error_energy * (growth - 1), power), 1)
    along = ratio(along, power) + 4 * means.shortfall + aliased + stale**2
    sizes = _tone_sizes(state, served, antennas * noise, error_energy)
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


def _tone_sizes(state: Backtest, served: Array, noise: Array, error_energy: Array) -> Array:
    """Each tone's error over the band's, smoothed. A ratio below 1 is moved halfway to 1."""
    sums = jnp.pad(jnp.where(served, state.by_tone, 0), ((0, 0), (1, 1)))
    smoothed = ratio(*(sums[:, :-2] + 2 * sums[:, 1:-1] + sums[:, 2:]))
    own = ratio(jnp.maximum(smoothed, ratio(*state.by_tone)) - noise, error_energy, 1)
    return jnp.where(served, jnp.maximum(own, (jnp.maximum(own, 0) + 1) / 2), 0)
