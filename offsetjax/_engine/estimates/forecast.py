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
from offsetjax._kernels.forecasting import reading, schedule, step
from offsetjax._kernels.forecasting.stated_error import Shape
from offsetjax._native import forecast_calls
from offsetjax._problem.forecast import ORDER, Sizes, is_within

# On a CPU, a tile's histories should stay in the last cache.
_ENTRIES_IN_TILE = 2**21


# On states `(B, K, ...)`, a sounding `(B, tone, K, Nt)` and its noise.
Advance = Callable[[step.State, Array, Array | None, Sizes], step.State]


class Users(NamedTuple):
    """Each leaf is `(..., K, ...)`."""

    state: step.State
    noise: Array | None


class Reading(NamedTuple):
    h: Array  # (..., tone, K, Nt)
    gain: Array  # (..., K)
    error: Shape


class Series(NamedTuple):
    soundings: Array
    values: Array | None  # the noise


class Next(NamedTuple):
    band: Array  # the forecast so far, which shows where the batch lies
    sounding: Array
    state: Users


class When(NamedTuple):
    band: Array  # likewise
    values: dict[str, Array]  # the time and the hold
    state: step.State


@sharding.compiled
def from_series(series: Series, *, sizes: Sizes, kernel: str) -> tuple[Users, Reading]:
    *batch, _, _, users, _ = series.soundings.shape
    if series.values is not None:
        series = series._replace(values=jnp.broadcast_to(series.values, (*batch, users)))

    def take_all(advance: Advance, flat: Series) -> step.State:
        soundings = flat.soundings.swapaxes(0, 1)
        empty = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (soundings.shape[1], soundings.shape[3], *x.shape)),
            step.start(sizes, soundings.dtype),
        )
        empty, _ = varying_alike((empty, soundings))
        return lax.scan(
            lambda old, new: (advance(old, new, flat.values, sizes), None), empty, soundings
        )[0]

    state = _advanced(take_all, series, tuple(batch), sizes, kernel)
    return Users(state, series.values), _read(state, sizes.ahead, 0.0, sizes, kernel)


@sharding.compiled
def updated(given: Next, *, sizes: Sizes, kernel: str) -> tuple[Users, Reading]:
    def take_one(advance: Advance, flat: Next) -> step.State:
        return advance(flat.state.state, flat.sounding, flat.state.noise, sizes)

    state = _advanced(take_one, given, given.sounding.shape[:-3], sizes, kernel)
    return given.state._replace(state=state), _read(state, sizes.ahead, 0.0, sizes, kernel)


@sharding.compiled
def at(when: When, *, sizes: Sizes, kernel: str) -> Reading:
    return _read(when.state, when.values["time"], when.values["hold"], sizes, kernel)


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


class _Question(NamedTuple):
    """Each leaf is `(..., K, ...)`. The first field has the whole batch, even under `vmap`."""

    time: Array
    asked: reading.Asked
    state: step.State


def _advanced(
    take: Callable[[Advance, Any], step.State],
    tree: Any,
    batch: tuple[int, ...],
    sizes: Sizes,
    kernel: str,
) -> step.State:
    """`take` gets the tree with one batch axis."""

    def advance(state: step.State, sounding: Array, noise: Array | None, sizes: Sizes) -> Any:
        each = jax.vmap(jax.vmap(functools.partial(step.advance, sizes=sizes)))
        return each(state, jnp.moveaxis(sounding, 1, -1), noise)

    def in_tiles(layout: batching.Layout, flat: Any) -> Any:
        return _in_tiles(layout, functools.partial(take, advance), flat, flat[0].shape[-2], sizes)

    fused = functools.partial(take, functools.partial(forecast_calls.advance, kernel))
    return _over_batch(in_tiles, fused, tree, batch, kernel)  # type: ignore[no-any-return]


def _read(state: step.State, time: Any, hold: Any, sizes: Sizes, kernel: str) -> Reading:
    def in_tiles(layout: batching.Layout, flat: _Question) -> Reading:
        def read(tile: _Question) -> Any:
            each = jax.vmap(jax.vmap(functools.partial(reading.read, sizes=sizes)))
            return each(tile.state, tile.asked)

        forecast, gain, error = _in_tiles(layout, read, flat, flat.time.shape[1], sizes)
        return Reading(jnp.moveaxis(gain[..., None, None] * forecast, -1, 1), gain, error)

    def fused(flat: _Question) -> Reading:
        return Reading(*forecast_calls.read(kernel, flat.state, flat.asked, sizes))

    # What an antenna would send to a user who does not know it, no error could state.
    live, has_none = (
        schedule.is_live(state.schedule),
        (state.backtest.done == 0) | (state.track.length == 0),
    )
    antennas = live & (live | has_none[..., None]).all(-2, keepdims=True)
    time, hold = (
        jnp.broadcast_to(jnp.asarray(x, state.noise.dtype), has_none.shape) for x in (time, hold)
    )
    valid = is_within(time, hold, sizes)
    time, hold = jnp.where(valid, time, 0), jnp.where(valid, hold, 0)
    asked = _Question(time, reading.Asked(time, hold, valid, antennas), state)
    return _over_batch(in_tiles, fused, asked, has_none.shape[:-1], kernel)  # type: ignore[no-any-return]


def _over_batch(
    in_tiles: Callable[[batching.Layout, Any], Any],
    fused: Callable[[Any], Any],
    tree: Any,
    batch: tuple[int, ...],
    kernel: str,
) -> Any:
    flat = jax.tree.map(lambda x: x.reshape(math.prod(batch), *x.shape[len(batch) :]), tree)
    run = functools.partial(
        batching.in_its_form, in_tiles, kernel, fused=lambda x: fused(_whole(x))
    )
    found = run(flat) if math.prod(batch) else batching.empty_like(run, flat)
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), found)


def _in_tiles(
    layout: batching.Layout, function: Callable[[Any], Any], flat: Any, users: int, sizes: Sizes
) -> Any:
    """As a batch of B K bands of one user, so that a tile may hold any number of users."""

    def alone(name: str, field: Any) -> Any:
        if name in ("soundings", "sounding", "band"):
            return jnp.moveaxis(field, -2, 1).reshape(-1, *field.shape[1:-2], 1, field.shape[-1])
        return jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], 1, *x.shape[2:]), field)

    held = (ORDER + 3 * sizes.steps) * sizes.antennas * sizes.taps
    each = flat._make(map(alone, flat._fields, _whole(flat)))
    found = layout.map(function, each, _ENTRIES_IN_TILE // held, held // ORDER + 1)
    return jax.tree.map(lambda x: x.reshape(len(flat[0]), users, *x.shape[2:]), found)


def _whole(flat: Any) -> Any:
    """Under `vmap`, the batch may share a leaf."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(flat[0]), *x.shape[1:])), flat)
