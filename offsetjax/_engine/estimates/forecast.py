"""Forecasts for a batch of users, in tiles and on each device. Here the batch axes come first."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.forecasting import step
from offsetjax._kernels.forecasting.stated_error import Shape
from offsetjax._problem.forecast import ORDER, Sizes

# On a CPU, a tile's histories should stay in the last cache.
_ENTRIES_IN_TILE = 2**21


class Users(NamedTuple):
    """Each leaf is `(..., K, ...)`."""

    state: step.State
    noise: Array | None
    gain: Array
    error: Shape


class Series(NamedTuple):
    soundings: Array
    values: Array | None  # the noise


class Next(NamedTuple):
    band: Array  # the forecast so far, which shows where the batch lies
    sounding: Array
    state: tuple[step.State, Array | None]


@sharding.compiled
def from_series(series: Series, *, sizes: Sizes, kernel: str) -> tuple[Array, Users]:
    def one_user(soundings: Array, noise: Array | None) -> Any:
        empty, _ = varying_alike((step.start(sizes, soundings.dtype), soundings))
        state, _ = lax.scan(lambda old, new: (step.advance(old, new, sizes), 0), empty, soundings)
        return _concluded(state, noise, sizes)

    soundings = jnp.moveaxis(series.soundings, (-4, -3), (-3, -1))
    users = soundings.shape[:-3]
    noise = None if series.values is None else jnp.broadcast_to(series.values, users)
    return _for_each_user(one_user, (soundings, noise), users, sizes, kernel)


@sharding.compiled
def updated(given: Next, *, sizes: Sizes, kernel: str) -> tuple[Array, Users]:
    def one_user(sounding: Array, state: step.State, noise: Array | None) -> Any:
        return _concluded(step.advance(state, sounding, sizes), noise, sizes)

    sounding = jnp.moveaxis(given.sounding, -3, -1)
    return _for_each_user(one_user, (sounding, *given.state), sounding.shape[:-2], sizes, kernel)


@jax.jit
@standard_promotion
def on_each_tone(h: Array, gain: Array, error: Shape) -> tuple[Array, Array]:
    """The white variance `(..., tone, K)` and the factor `(..., tone, K, L + 1, Nt)`."""
    sizes, gain = error.sizes.mT, gain[..., None, :]
    white = sizes * error.floor[..., None, :]
    # In small units the variance must not vanish, and pass for that of a perfect estimate.
    variance = jnp.where(
        white > 0, jnp.maximum(white * gain * gain, jnp.finfo(white.dtype).tiny), 0
    )
    rows = (safe_sqrt(sizes) * gain)[..., None, None] * error.rows[..., None, :, :, :]
    along = safe_sqrt(error.along)[..., None, :, None] * h
    return variance, jnp.concatenate([rows, along[..., None, :]], -2)


def _concluded(state: step.State, noise: Array | None, sizes: Sizes) -> tuple[Array, Users]:
    forecast, gain, error = step.conclude(state, noise, sizes)
    return gain * forecast, Users(state, noise, gain, error)


def _for_each_user(
    function: Callable[..., Any], tree: Any, users: tuple[int, ...], sizes: Sizes, kernel: str
) -> tuple[Array, Users]:
    def in_tiles(layout: batching.Layout, flat: Any) -> Any:
        held = (ORDER + 3 * sizes.steps) * sizes.antennas * sizes.taps
        best = _ENTRIES_IN_TILE // held
        return layout.map(lambda tile: jax.vmap(function)(*tile), flat, best, held // ORDER + 1)

    flat = jax.tree.map(lambda x: x.reshape(math.prod(users), *x.shape[len(users) :]), tree)
    run = functools.partial(batching.in_its_form, in_tiles, kernel)
    found = run(flat) if math.prod(users) else batching.empty_like(run, flat)
    forecast, each = jax.tree.map(lambda x: x.reshape((*users, *x.shape[1:])), found)
    return jnp.moveaxis(forecast, -1, -3), each
