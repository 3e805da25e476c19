"""The kernel's handlers as JAX functions of a flat batch. They have no derivative of their own."""

from typing import Any

import jax
import numpy as np
from jax import Array

from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._native import library
from offsetjax._problem.flat import Problem
from offsetjax._problem.method import Method
from offsetjax._result import Precoder

_RULES = ("constant_offset", "hardening", "zf", "rzf", "mrt")


def covers(method: Method, problem: Problem) -> bool:
    """Whether the whole design is fused. The others still use `packed_gram` and `expand`."""
    _, users, antennas = problem.h.shape
    return (
        method.directions in _RULES
        and method.loading is not None
        and method.objective is None
        and method.outage_model != "exact"
        and problem.error.is_white
        and (users <= antennas or method.directions not in ("zf", "hardening"))
    )


def precode(instruction_set: str, method: Method, problem: Problem) -> Precoder:
    h = problem.h
    size, users, antennas = h.shape
    shapes = [
        ((size, antennas, users), h.dtype),
        *[((size, users), np.finfo(h.dtype).dtype)] * 2,
        ((size, users), bool),
        ((size,), np.int32),
    ]
    target, noise, offset = (problem.values[name] for name in ("target", "noise", "offset"))
    return Precoder(
        *_call("precode", instruction_set, shapes)(
            h,
            *(target, noise, problem.error.level, offset),
            problem.active,
            problem.valid,
            rule=np.int32(_RULES.index(method.directions)),
            simplified=method.loading == "simplified",
            relative_error=problem.error.is_relative,
        )
    )


def packed_gram(instruction_set: str, h: Array) -> Array:
    size, users, _ = h.shape
    return _call("gram", instruction_set, [((size, users, users), np.finfo(h.dtype).dtype)])(h)[0]


def expand(instruction_set: str, h: Array, served: Array, coefficients: Array) -> Array:
    size, users, antennas = h.shape
    call = _call("expand", instruction_set, [((size, antennas, users), h.dtype)])
    return call(h, served, coefficients)[0]


def _call(handler: str, instruction_set: str, shapes: list[tuple[tuple[int, ...], Any]]) -> Any:
    results = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    call = jax.ffi.ffi_call(library.target(handler, instruction_set), results)
    # Under shard_map, the results of a foreign call are not known to vary as its arguments do.
    return lambda h, *rest, **attributes: varying_alike((call(h, *rest, **attributes), h))[0]
