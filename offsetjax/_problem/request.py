"""Arguments, checked and cast to the channel's precision."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from offsetjax._problem import checks
from offsetjax._problem.error import Error, check_error


class Request(NamedTuple):
    """Still in the caller's shapes and units."""

    h: Any
    beams: Any
    error: Error
    active: Any
    values: dict[str, Any]
    antenna_power: Any = None  # (..., groups)


def check_request(
    h: Any, values: dict[str, Any], error: Error | None = None, active: Any = None, **beams: Any
) -> Request:
    """`error` is None where a function takes none. `beams` is one array, under its public name."""
    h = checks.check_channel(h)
    real = precision(h.dtype)
    complex_ = np.result_type(real, np.complex64)
    active = checks.check_active(active, h.shape[:-1])
    counted = active
    if "weights" in values:
        counted = checks.counted_users(active, values["weights"], h.shape[:-1], real)
    error = Error() if error is None else check_error(error, h.shape, counted, real)
    values = checks.check_values(values, h.shape[:-1], counted, real)
    checked = [checks.check_beams(name, array, h.shape) for name, array in beams.items()]
    return Request(
        cast(h, complex_),
        cast(checked[0], complex_) if checked else None,
        error.map(lambda x: cast(x, real), lambda x: cast(x, complex_)),
        active,
        {name: cast(value, real) for name, value in values.items()},
    )


def budget_values(limits: dict[str, Any]) -> dict[str, Any]:
    """Values of which a realization has one, as values for each user."""
    return {name: value[..., None] if value.ndim else value for name, value in limits.items()}


def with_antenna_power(request: Request, power: Any, group: Any) -> Request:
    real, total = np.finfo(request.h.dtype).dtype, request.values.get("total_power")
    power = checks.check_antenna_power(power, group, total, request.h.shape, real)
    return request._replace(antenna_power=None if power is None else cast(power, real))


def precision(dtype: np.dtype, name: str = "h") -> np.dtype:
    """The real type that goes with the channel's."""
    widest = np.dtype(jax.dtypes.canonicalize_dtype(np.float64))
    if dtype.kind in "iu":
        return widest
    if dtype.itemsize <= (8 if dtype.kind == "c" else 4):
        return np.dtype(np.float32)
    if widest != np.float64:
        warnings.warn(
            f"{name} is {dtype.name}, but JAX is in 32-bit mode, so it is truncated to complex64. "
            'Call jax.config.update("jax_enable_x64", True) first, or pass complex64',
            stacklevel=5,
        )
    return widest


def cast(array: Any, dtype: np.dtype) -> Any:
    if isinstance(array, np.ndarray | np.generic):
        with np.errstate(over="ignore"):
            return np.asarray(array, dtype)
    return array if array.dtype == dtype else array.astype(dtype)
