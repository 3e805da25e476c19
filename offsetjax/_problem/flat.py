"""One problem with a single, leading batch axis, and linear values."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from offsetjax._problem import checks
from offsetjax._problem.error import Error
from offsetjax._problem.request import Request
from offsetjax._problem.table import Table


class Problem(NamedTuple):
    """A leading axis of length one is shared by the batch. Per-user values are `(B or 1, K)`."""

    h: Array
    beams: Array | None  # supplied directions, or beamformers to judge
    error: Error  # its matrices are `Table`s, but within a tile (B or 1, K or 1, ., Nt)
    active: Array
    valid: Array  # False where a traced value was out of range
    values: dict[str, Array]  # linear: target, noise, offset, ...
    antenna_power: Array | None = None  # (B or 1, groups)

    @property
    def has_least_offset(self) -> bool:
        """Whether a budget design was told to drop users for an offset or an outage."""
        return "min_offset" in self.values or "outage_score" in self.values


def flatten(request: Request, outage_model: str = "gaussian") -> Problem:
    batch, users = request.h.shape[:-2], request.h.shape[-2]
    valid = jnp.ones((1, users), bool)

    def per_user(name: str, value: Array) -> Array:
        nonlocal valid
        value = _flat(value, batch, (users,))
        in_range = checks.RANGES[name][0](value)
        valid &= in_range
        # The stand-in is in every range, and keeps NaN out of the derivatives.
        return jnp.where(in_range, value, 0.25)

    values = {}
    for name, value in request.values.items():
        values.update(_linear(name, per_user(name, value), outage_model))
    if "min_offset" in values and "max_offset" in values:
        valid &= values["min_offset"] <= values["max_offset"]
    beams, white = request.beams, "error_nmse_db" if request.error.is_relative else "error_variance"
    error = request.error.map(lambda x: per_user(white, x), lambda x: Table.of(x, batch))
    limits = request.antenna_power
    if limits is not None:
        limits = _flat(limits, batch, limits.shape[-1:])
        in_range = checks.RANGES["antenna_power"][0](limits).all(1, keepdims=True)
        valid, limits = valid & in_range, jnp.where(in_range, limits, 1)
    return Problem(
        request.h.reshape(math.prod(batch), *request.h.shape[-2:]),
        None if beams is None else _flat(beams, batch, beams.shape[-2:]),
        error,
        _flat(request.active, batch, (users,)),
        valid,
        values,
        limits,
    )


def unflatten(result: Any, request: Request) -> Any:
    return jax.tree.map(lambda x: x.reshape(request.h.shape[:-2] + x.shape[1:]), result)


def _linear(name: str, value: Array, outage_model: str) -> dict[str, Array]:
    if name == "sinr_db":
        return {"target": 10 ** (value / 10)}
    if name == checks.JUDGED_SINR_DB:
        return {"target": _any_target(value)}
    if name == "max_outage":
        return {"outage_score": -ndtri(value)}
    if name == "outage":
        cantelli = outage_model == "cantelli"
        return {"offset": jnp.sqrt(1 / value - 1) if cantelli else jnp.maximum(-ndtri(value), 0)}
    return {"noise" if name == "noise_power" else name: value}


def _any_target(decibels: Array) -> Array:
    """Zero for -inf alone, and infinite where its reciprocal would vanish."""
    limit = 10 * int(-math.log10(jnp.finfo(decibels.dtype).tiny))
    target = 10 ** (jnp.where(abs(decibels) <= limit, decibels, -limit) / 10)
    return jnp.where(decibels > limit, jnp.inf, jnp.where(decibels == -jnp.inf, 0, target))


def _flat(value: Array, batch: tuple[int, ...], core: tuple[int, ...]) -> Array:
    own_batch = value.shape[: max(value.ndim - len(core), 0)]
    if math.prod(own_batch) == 1:
        return jnp.broadcast_to(value, (1,) * len(own_batch) + core).reshape(1, *core)
    return jnp.broadcast_to(value, batch + core).reshape(math.prod(batch), *core)
