"""Arguments -> one checked problem with a single, leading batch axis."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from offsetjax._problem import checks

SUPPLIED = "supplied"


@dataclasses.dataclass(frozen=True)
class Method:
    """The choices that select a compiled program."""

    directions: str = SUPPLIED
    loading: str | None = "full"  # None asks for the directions alone
    outage_model: str = "gaussian"
    relative_error: bool = False
    objective: str | None = None  # under a budget
    reschedule: bool = False
    kernel: str = "jax"  # or the instruction set of the fused CPU kernel


class Problem(NamedTuple):
    """A leading axis of length one is shared by the batch. Per-user values are `(B or 1, K)`."""

    h: Array
    beams: Array | None  # supplied directions, or beamformers to judge
    covariance: Array | None  # (B or 1, K or 1, Nt, Nt)
    active: Array
    valid: Array  # False where a traced value was out of range
    values: dict[str, Array]  # linear: target, noise, error, offset, ...


class Request(NamedTuple):
    """Checked arguments, still in the caller's shapes and units."""

    h: Any
    beams: Any
    covariance: Any
    active: Any
    values: dict[str, Any]


def direction_rule(directions: Any) -> tuple[str, dict[str, Any]]:
    """The rule's name, and the array for `request` if the directions are supplied."""
    if isinstance(directions, str):
        checks.check_option("directions", directions, checks.DIRECTIONS)
        return directions, {}
    return SUPPLIED, {"directions": directions}


def request(h: Any, values: dict[str, Any], active: Any = None, **beams: Any) -> Request:
    """Check the arguments and cast them to the channel's precision. `beams` is one named array."""
    h = checks.check_channel(h)
    real = _precision(h.dtype)
    complex_ = np.result_type(real, np.complex64)
    active = checks.check_active(active, h.shape[:-1])
    values = dict(values)
    covariance = values.pop("error_covariance", None)
    if covariance is not None:
        covariance = _cast(checks.check_covariance(covariance, h.shape, active), complex_)
    values = checks.check_values(values, h.shape[:-1], active, real)
    checked = [checks.check_beams(name, array, h.shape) for name, array in beams.items()]
    return Request(
        _cast(h, complex_),
        _cast(checked[0], complex_) if checked else None,
        covariance,
        active,
        {name: _cast(value, real) for name, value in values.items()},
    )


def flatten(request: Request, outage_model: str = "gaussian") -> Problem:
    batch, users = request.h.shape[:-2], request.h.shape[-2]
    valid, values = jnp.ones((1, users), bool), {}
    for name, value in request.values.items():
        value = _flat(value, batch, (users,))
        in_range = checks.RANGES[name][0](value)
        valid &= in_range
        # The stand-in is in every range, and keeps NaN out of the derivatives.
        values.update(_linear(name, jnp.where(in_range, value, 0.25), outage_model))
    if "min_offset" in values and "max_offset" in values:
        valid &= values["min_offset"] <= values["max_offset"]
    beams, covariance = request.beams, request.covariance
    if covariance is not None:
        covariance = covariance[None] if covariance.ndim == 2 else covariance
        covariance = _flat(covariance, batch, covariance.shape[-3:])
    return Problem(
        request.h.reshape(math.prod(batch), *request.h.shape[-2:]),
        None if beams is None else _flat(beams, batch, beams.shape[-2:]),
        covariance,
        _flat(request.active, batch, (users,)),
        valid,
        values,
    )


def unflatten(result: Any, request: Request) -> Any:
    return jax.tree.map(lambda x: x.reshape(request.h.shape[:-2] + x.shape[1:]), result)


def _linear(name: str, value: Array, outage_model: str) -> dict[str, Array]:
    if name == "sinr_db":
        return {"target": 10 ** (value / 10)}
    if name == "error_nmse_db":
        return {"error": 10 ** (value / 10)}
    if name == "outage":
        cantelli = outage_model == "cantelli"
        return {"offset": jnp.sqrt(1 / value - 1) if cantelli else jnp.maximum(-ndtri(value), 0)}
    return {{"noise_power": "noise", "error_variance": "error"}.get(name, name): value}


def _flat(value: Array, batch: tuple[int, ...], core: tuple[int, ...]) -> Array:
    own_batch = value.shape[: max(value.ndim - len(core), 0)]
    if math.prod(own_batch) == 1:
        return jnp.broadcast_to(value, (1,) * len(own_batch) + core).reshape(1, *core)
    return jnp.broadcast_to(value, batch + core).reshape(math.prod(batch), *core)


def _precision(dtype: np.dtype) -> np.dtype:
    """The real type that goes with the channel's."""
    widest = np.dtype(jax.dtypes.canonicalize_dtype(np.float64))
    if dtype.kind in "iu":
        return widest
    if dtype.itemsize <= (8 if dtype.kind == "c" else 4):
        return np.dtype(np.float32)
    if widest != np.float64:
        warnings.warn(
            f"h is {dtype.name}, but JAX is in 32-bit mode, so it is truncated to complex64. Call "
            'jax.config.update("jax_enable_x64", True) first, or pass complex64',
            stacklevel=4,
        )
    return widest


def _cast(array: Any, dtype: np.dtype) -> Any:
    if isinstance(array, np.ndarray | np.generic):
        with np.errstate(over="ignore"):
            return np.asarray(array, dtype)
    return array if array.dtype == dtype else array.astype(dtype)
