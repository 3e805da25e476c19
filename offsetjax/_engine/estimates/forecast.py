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
from offsetjax._native import forecast_calls
from offsetjax._problem.forecast import ORDER, Sizes

# On a CPU, a tile's histories should stay in the last cache.
_ENTRIES_IN_TILE = 2**21


class Steps(NamedTuple):
    """On states `(B, K, ...)`. A sounding and a forecast are `(B, tone, K, Nt)`."""

    advance: Callable[[step.State, Array, Sizes], step.State]
    conclude: Callable[[step.State, Array | None, Sizes], tuple[Array, Array, Shape]]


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
    *batch, _, _, users, _ = series.soundings.shape
    if series.values is not None:
        series = series._replace(values=jnp.broadcast_to(series.values, (*batch, users)))

    def take_all(steps: Steps, flat: Series) -> tuple[Array, Users]:
        soundings = flat.soundings.swapaxes(0, 1)
        empty = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (soundings.shape[1], soundings.shape[3], *x.shape)),
            step.start(sizes, soundings.dtype),
        )
        empty, _ = varying_alike((empty, soundings))
        state, _ = lax.scan(
            lambda old, new: (steps.advance(old, new, sizes), None), empty, soundings
        )
        return _concluded(steps, state, flat.values, sizes)

    return _over_batch(take_all, series, tuple(batch), sizes, kernel)


@sharding.compiled
def updated(given: Next, *, sizes: Sizes, kernel: str) -> tuple[Array, Users]:
    def take_one(steps: Steps, flat: Next) -> tuple[Array, Users]:
        state, noise = flat.state
        return _concluded(steps, steps.advance(state, flat.sounding, sizes), noise, sizes)

    return _over_batch(take_one, given, given.sounding.shape[:-3], sizes, kernel)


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


def _concluded(
    steps: Steps, state: step.State, noise: Array | None, sizes: Sizes
) -> tuple[Array, Users]:
    h, gain, error = steps.conclude(state, noise, sizes)
    return h, Users(state, noise, gain, error)


def _advance(state: step.State, sounding: Array, sizes: Sizes) -> step.State:
    advance = jax.vmap(jax.vmap(functools.partial(step.advance, sizes=sizes)))
    return advance(state, jnp.moveaxis(sounding, 1, -1))


def _conclude(state: step.State, noise: Array | None, sizes: Sizes) -> tuple[Array, Array, Shape]:
    conclude = jax.vmap(jax.vmap(functools.partial(step.conclude, sizes=sizes)))
    forecast, gain, error = conclude(state, noise)
    return jnp.moveaxis(gain[..., None, None] * forecast, -1, 1), gain, error


def _over_batch(
    take: Callable[[Steps, Any], Any],
    tree: Any,
    batch: tuple[int, ...],
    sizes: Sizes,
    kernel: str,
) -> tuple[Array, Users]:
    """`take` gets the tree with one batch axis."""

    def in_tiles(layout: batching.Layout, flat: Any) -> Any:
        held = (ORDER + 3 * sizes.steps) * sizes.antennas * sizes.taps
        best, users = _ENTRIES_IN_TILE // held, flat[0].shape[-2]
        alone = _each_user_alone(_whole(flat))
        h, each = layout.map(
            functools.partial(take, Steps(_advance, _conclude)), alone, best, held // ORDER + 1
        )
        h = h.reshape(-1, users, sizes.tones, sizes.antennas).swapaxes(1, 2)
        return h, jax.tree.map(lambda x: x.reshape(len(h), users, *x.shape[2:]), each)

    def fused(flat: Any) -> Any:
        whole = sizes.ahead == sizes.steps
        conclude = functools.partial(forecast_calls.conclude, kernel) if whole else _conclude
        return take(
            Steps(functools.partial(forecast_calls.advance, kernel), conclude), _whole(flat)
        )

    flat = jax.tree.map(lambda x: x.reshape(math.prod(batch), *x.shape[len(batch) :]), tree)
    run = functools.partial(batching.in_its_form, in_tiles, kernel, fused=fused)
    found = run(flat) if math.prod(batch) else batching.empty_like(run, flat)
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), found)  # type: ignore[no-any-return]


def _whole(flat: Any) -> Any:
    """Under `vmap`, the batch may share a leaf."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(flat[0]), *x.shape[1:])), flat)


def _each_user_alone(flat: Any) -> Any:
    """As a batch of B K bands of one user, so that a tile may hold any number of users."""

    def of_field(name: str, field: Any) -> Any:
        if name in ("values", "state"):
            return jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], 1, *x.shape[2:]), field)
        return jnp.moveaxis(field, -2, 1).reshape(-1, *field.shape[1:-2], 1, field.shape[-1])

    return flat._make(map(of_field, flat._fields, flat))
