"""The tones that a comb leaves out, from the four nearest that it has.

A comb has one tone in each cell of `stride`. The others of the cell are interpolated within a run
of the comb's tones that share a turn, since another hop has a phase of its own.
"""

import jax.numpy as jnp
from jax import Array, lax

from offsetjax._kernels.forecasting import between, taps
from offsetjax._kernels.forecasting.arithmetic import energy
from offsetjax._kernels.forecasting.stated_error import Tones

_SAMPLES, _WIDEST = 4, 12
# What is missed belongs to a few late paths, whose directions no test has shown.
_MARGIN = 2.0


def stride_of(served: Array) -> Array:
    if len(served) < 2 * _SAMPLES:
        return jnp.ones((), int)
    strides, from_first = jnp.arange(1, _WIDEST + 1), jnp.arange(len(served)) - served.argmax()
    return jnp.where(((from_first % strides[:, None] == 0) | ~served).all(1), strides, 1).max()


def filled(
    forecast: Array, tones: Tones, stride: Array, ages: Array, fit: taps.Fit, floor: Array
) -> tuple[Array, Tones]:
    """`floor` is the forecast's error over its power."""
    served, count = tones.served, len(ages)
    if count < 2 * _SAMPLES:
        return forecast, tones
    index, offset, span = jnp.arange(count), served.argmax() % stride, (_SAMPLES - 1) * stride

    def ends_a_run(other: Array) -> Array:
        return served & ~((other >= 0) & (other < count) & served[other] & (ages[other] == ages))

    own = jnp.minimum(index // stride * stride + offset, count - 1)
    lowest = lax.cummax(jnp.where(ends_a_run(index - stride), index, 0))
    highest = lax.cummin(jnp.where(ends_a_run(index + stride), index, count), reverse=True)
    fills = ~served & (served & (highest - lowest >= span))[own]
    top = jnp.clip(index - (index - offset) % stride + 2 * stride, lowest[own] + span, highest[own])

    positions = (index - top).astype(floor.dtype) / stride.astype(floor.dtype)
    found, missed = between.weights(_spectrum(fit, stride, floor), _SAMPLES, positions)
    samples = jnp.clip(top - stride * jnp.arange(_SAMPLES)[:, None], 0, count - 1)
    magnified = jnp.maximum(energy(found), 1)
    sizes = jnp.where(fills, magnified * tones.sizes[own], tones.sizes)
    missed = jnp.where(fills, magnified * tones.missed[own] + _MARGIN * missed, tones.missed)
    forecast = jnp.where(fills, (forecast[:, samples] * found).sum(1), forecast)
    return forecast, Tones(served | fills, sizes, missed)


def _spectrum(fit: taps.Fit, stride: Array, floor: Array) -> between.Spectrum:
    """Tap t turns by -t stride / taps cycles from one of the comb's tones to the next."""
    count, points = len(fit.power), between.POINTS
    bins = (points // 2 * count - jnp.arange(count) * stride % count * points) // count % points
    explained = jnp.maximum(fit.power - fit.residual, 0)
    powers = jnp.where(bins == jnp.arange(points)[:, None], explained, 0).sum(1)
    return between.unwrapped(powers, 0 * floor, jnp.zeros((), bool), floor)
