"""From the backtests to the error covariance that a design is given. On tone f it is

    sizes_f (floor I + rows^H rows) + along h_f^H h_f

Row l of `rows` is the error's leading direction l, times sqrt(max(variance_l - floor, 0)). `floor`
comes from the variance in all other directions, and `along` covers errors in the signal's own
strength. Each measured variance is first corrected for the sounding's noise, for few samples, for
missing soundings (`growth`) and for a heavy tail:

    (variance - noise) inflation + (growth - 1) noise
    inflation = (1 + 2 / samples) growth tail_factor

That is the error at the horizon. Before it, each part shrinks with the time, down to the noise.
What interpolation misses is added in the directions of the error and of the forecast.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.algebra.antennas import abs2
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.forecasting import backtest, directions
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
# A Gaussian error would lend the forecast strength if, along it, it had this many times its power.
_MOST_ALONG = 2.0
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
    sharing: Array  # () the part of a tone's variance that all tones share


class Stated(NamedTuple):
    """A forecast's whole error."""

    gain: Array
    shape: Shape


class Tones(NamedTuple):
    """Each is `(tone,)`."""

    served: Array
    sizes: Array  # of the tested error, over the band's
    missed: Array  # the share of the power that interpolation misses


class Age(NamedTuple):
    progress: Array  # the time since the sounding, over that at which forecasts are tested
    growth: Array  # of the residuals after missing soundings, noise included


def shape(
    state: Backtest,
    forecast: Array,
    tones: Tones,
    age: Age,
    noise: Array,
    live: Array,
    sharing: Array,
) -> Shape:
    """`live` counts the antennas. The sizes are zero if the error overwhelms the forecast."""
    (antennas, count), means, served = state.basis.shape, state.means, tones.served
    measured, growth = backtest.variances(state, live), age.growth
    samples = jnp.maximum(state.weight, 1) * min(len(served), _INDEPENDENT_TONES)
    inflation = (1 + _FEW_SAMPLES / samples) * growth * tail_factor(state.ratios)
    power, error_energy = mean_over(served, energy(forecast)), _energy(state, live * noise)

    def corrected(variance: Array) -> Array:
        clean = jnp.maximum(variance - noise, _noise_left(state) * noise)
        return clean * inflation + (growth - 1) * noise

    def by_now(excess: Array) -> Array:
        return age.progress * excess + jnp.maximum(1 - age.progress, 0) * jnp.minimum(excess, noise)

    tests = jnp.maximum(state.done, 1).astype(power.dtype)
    isotropic = _ISOTROPIC_SHARE * error_energy * inflation / samples**2 / tests
    margin = _FLOOR_MARGIN if antennas > count + 1 else 1
    floor = margin * corrected(measured[-1]) + isotropic
    extra = jnp.maximum(corrected(measured[:-1]) - floor, 0)

    # With each tone rotated to the forecast, the error along it is real, and so has twice the
    # effect of a circular one.
    seen = abs2(directions.components(state.basis, forecast)).sum(1)
    shares, missed = ratio(seen, energy(forecast).sum()), mean_over(served, tones.missed)
    along = jnp.maximum(corrected(2 * means.along) - floor - (extra * shares).sum(), 0)
    # The radio's gain may fall short, and an error that no test has seen may weaken the forecast.
    stale = ratio(error_energy * (growth - 1), power) + missed / 2
    along, extra = ratio(by_now(along), power) + 4 * means.shortfall + stale**2, by_now(extra)
    # A noise that is not known may be all of the floor.
    white = jnp.where(noise > 0, noise, measured[-1])
    floor -= jnp.maximum(1 - age.progress, 0) * jnp.maximum(floor - white - isotropic, 0)

    tested, outside = live * floor + extra.sum(), jnp.maximum(1 - shares.sum(), 0)
    extra += missed * power * jnp.maximum(shares, ratio(extra, tested))
    floor += missed * power * outside * margin / jnp.maximum(live - count, 1)
    sizes = ratio(tones.sizes * tested + tones.missed * power, tested + missed * power, 1)
    along += missed * outside
    clear = floor + (extra * shares).sum() + along * power < _MOST_ALONG * power
    rows = safe_sqrt(extra)[:, None] * state.basis.T
    return Shape(jnp.where(served & clear, sizes, 0), floor, rows, along, sharing)


def sharing(tap_powers: Array, tones: int, stride: Array) -> Array:
    """1 over the number of independent taps within the band. A comb repeats each `stride` times."""
    squares = (ratio(tap_powers, tap_powers.sum()) ** 2).sum()
    return jnp.clip(squares * stride * len(tap_powers) / tones, 1 / tones, 1)


def floor_in_a_block(error: Shape, power: Array) -> Array:
    """For any number of users. `power` is the energy of the forecast's tones, at unit gain."""
    count, antennas = error.rows.shape[-2:]
    white = jnp.minimum(ratio(antennas * error.floor, power), _MOST_WHITE)
    kept = _FLOOR_IN_BLOCK + _FLOOR_GROWTH * safe_sqrt(white) if antennas > count + 1 else 1
    return error.floor * kept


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


def tone_sizes(state: Backtest, served: Array, noise: Array) -> Array:
    """Each tone's error over the band's, smoothed. A ratio below 1 is moved halfway to 1.

    `noise` is that of all antennas.
    """
    sums = jnp.pad(jnp.where(served, state.by_tone, 0), ((0, 0), (1, 1)))
    smoothed = ratio(*(sums[:, :-2] + 2 * sums[:, 1:-1] + sums[:, 2:]))
    own = ratio(jnp.maximum(smoothed, ratio(*state.by_tone)) - noise, _energy(state, noise), 1)
    return jnp.where(served, jnp.maximum(own, (jnp.maximum(own, 0) + 1) / 2), 0)


def _energy(state: Backtest, noise: Array) -> Array:
    return jnp.maximum(state.means.variances.sum() - noise, _noise_left(state) * noise)


def _noise_left(state: Backtest) -> Array:
    """The share of the noise that a variance keeps, since few samples cannot tell them apart."""
    samples = jnp.maximum(state.weight, 1) * state.by_tone.shape[1]
    return jnp.maximum(lax.rsqrt(samples), _NOISE_LEFT)
