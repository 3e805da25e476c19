"""A linear predictor for each delay tap, which all antennas share.

    x[t + 1] = a_1 x[t] + ... + a_p x[t + 1 - p]

The filter is fitted by least squares to the latest windows of p + 1 soundings, forwards and
backwards in time. That needs only the products of soundings, summed over the antennas, and a new
sounding adds one row of them. Nothing is ever subtracted from a sum, so rounding cannot build up.
"""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from offsetjax._kernels.algebra import linalg
from offsetjax._kernels.algebra.antennas import abs2, einsum
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.algebra.split import Split
from offsetjax._kernels.forecasting.arithmetic import (
    energy,
    mean_over,
    overlap,
    phasor,
    pushed,
    ratio,
)
from offsetjax._problem.forecast import ORDER, Sizes

_BACKWARD_WEIGHT, _RIDGE = 0.5, 1e-5
# A forecast has at most this many times the energy of the tap's strongest sounding in the window.
_MOST_GROWTH = 2.0
# A fit to few windows flattens the peaks of a spectrum, and this power restores them.
_SHARPENING = 1.25


class Taps(NamedTuple):
    history: Array  # (p, Nt, tap), newest first
    products: Array  # (windows + p, p + 1, tap): x[t - s] conj(x[t - s - lag]) over the antennas
    guessed: Array  # (p, tap) the `guess_error` of each entry of `history`; zero if measured


class Fit(NamedTuple):
    filter: Array  # (p, tap) a_1 to a_p
    power: Array  # (tap,) the mean of |x|^2
    residual: Array  # (tap,) the power that the filter does not explain


def start(sizes: Sizes, dtype: jnp.dtype) -> Taps:
    shapes = (ORDER, sizes.antennas), (sizes.windows + ORDER, ORDER + 1), (ORDER,)
    return Taps(*(jnp.zeros((*shape, sizes.taps), dtype) for shape in shapes))


def observe(state: Taps, newest: Array, guessed: Array) -> Taps:
    itself, earlier = overlap(newest, newest), (newest * state.history.conj()).sum(1)
    row = jnp.concatenate([itself[None], earlier])
    return Taps(*map(pushed, (newest, row, guessed), state))


def fit(state: Taps, count: Array, sizes: Sizes) -> Fit:
    """Solve the normal equations of the last `count` soundings.

    The order grows with `count`. At order 0 the filter repeats the last sounding.
    """
    real, antennas = state.products.real.dtype, sizes.antennas
    order = jnp.minimum(count // 2, jnp.clip(count * antennas // (antennas + 4), 1, ORDER))
    age = jnp.arange(sizes.windows + ORDER) - jnp.arange(ORDER + 1)[:, None]
    inside = (age >= 0) & (age < jnp.minimum(sizes.windows, count - order))
    weights = jnp.where(inside, (1 - 2 / sizes.windows) ** age.astype(real), 0)
    weights = ratio(weights, weights[0].sum() * antennas * (1 + _BACKWARD_WEIGHT))
    sums = einsum("is,slt->ilt", weights.astype(state.products.dtype), state.products)

    row, column = np.indices((ORDER + 1, ORDER + 1))
    lag, later = abs(row - column), np.maximum(row, column)
    both = sums[later - lag, lag] + _BACKWARD_WEIGHT * sums[jnp.maximum(order - later, 0), lag]
    gram = jnp.where((row > column)[..., None], both.conj(), both) * (later <= order)[..., None]
    power = gram[0, 0].real
    size = linalg.diagonal(gram.real).max(0)
    gram = gram * ratio(1.0, size)
    coefficients, explained = _solve(gram[1:, 1:], gram[1:, 0])
    held = (jnp.arange(ORDER) == 0)[:, None]
    residual = jnp.maximum(power - explained * size, _RIDGE * power)
    return Fit(jnp.where(order > 0, coefficients.conj(), held), power, residual)


def _solve(gram: Array, rhs: Array) -> tuple[Array, Array]:
    """gram^-1 rhs and rhs^H gram^-1 rhs on each tap, with a ridge. Entries are at most 1."""
    loaded = gram + _RIDGE * linalg.identity(len(gram)).astype(gram.real.dtype)
    # Gauss's elimination, on a block that shrinks, is a quarter of the work of a general routine.
    system, rows = Split.of(jnp.concatenate([loaded, rhs[:, None]], 1)), []
    for _ in range(len(gram)):
        rows.append(system[0, 1:] * (1 / jnp.maximum(system.re[0, 0], _RIDGE / 16)))
        system = system[1:, 1:] - system[1:, :1] * rows[-1]
    solution: list[Split] = []
    for row in reversed(rows):
        terms = (row[i] * known for i, known in enumerate(solution))
        solution.insert(0, functools.reduce(operator.sub, terms, row[-1]))
    found = jnp.stack([entry.joined() for entry in solution])
    return found, overlap(rhs, found).real


def doppler_powers(fit: Fit, shifts: np.ndarray, noise: Array) -> Array:
    """At `shifts` in cycles for each period, summed over the taps, without each one's `noise`.

    A tap's predictor implies the spectrum 1 / |1 - sum_i a_i exp(-2j pi v i)|^2.
    """
    delays = np.exp(-2j * np.pi * shifts[:, None] * np.arange(1, ORDER + 1))
    response = abs2(1 - einsum("vi,it->vt", jnp.asarray(delays, fit.filter.dtype), fit.filter))
    spectrum = (response + 1e-6) ** -_SHARPENING
    return jnp.maximum(spectrum * (fit.power / spectrum.sum(0)) - noise / len(shifts), 0).sum(1)


def ahead(fit: Fit, state: Taps, steps: int) -> Array:
    """`(steps, Nt, tap)` the forecasts for the next periods."""
    history, found = state.history, []
    for _ in range(steps):
        found.append(_bounded(_filtered(fit.filter, history), state))
        history = pushed(found[-1], history)
    return jnp.stack(found)


def _filtered(coefficients: Array, history: Array) -> Array:
    return functools.reduce(operator.add, map(operator.mul, coefficients, history))


def _bounded(forecast: Array, state: Taps) -> Array:
    """The forecast with each tap's energy capped, since a least-squares filter may be unstable."""
    most, found = _MOST_GROWTH * state.products[:ORDER, 0].real.max(0), energy(forecast)
    return forecast * safe_sqrt(jnp.where(found > most, ratio(most, found), 1))


def guess_error(fit: Fit, guessed: Array) -> Array:
    """The error's amplitude if the next sounding is missing, and its forecast stands in for it:

        min(|sum_i a_i guessed_i| + sqrt(residual), sqrt(2 power))

    The sum is what earlier stand-ins pass on through the filter, and gives the result its phase.
    """
    inherited = _filtered(fit.filter, guessed)
    size = safe_sqrt(abs2(inherited)) + safe_sqrt(fit.residual)
    return phasor(inherited) * jnp.minimum(size, safe_sqrt(2 * fit.power))


def freedom(fit: Fit, sizes: Sizes) -> Array:
    """The error's degrees of freedom: Nt times the effective number of taps within the band,

    (sum residual)^2 / sum residual^2 * tones / taps
    """
    residual = lax.stop_gradient(fit.residual)
    effective_taps = ratio(1.0, (ratio(residual, residual.sum()) ** 2).sum())
    return sizes.antennas * jnp.maximum(effective_taps * sizes.tones / sizes.taps, 1)


def noise_floor(fit: Fit, measured_share: Array) -> Array:
    """A sounding's noise, from the quietest quarter of the taps; 0 if those hold paths too."""
    quiet = fit.power <= jnp.sort(fit.power)[len(fit.power) // 4]
    power, residual = mean_over(quiet, fit.power), mean_over(quiet, fit.residual)
    empty = (residual > power / 2) & (power < fit.power.mean() / 4)
    return jnp.where(empty, ratio(residual, measured_share), 0)
