"""The kernel's handlers as JAX functions of a flat batch. They have no derivative of their own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from offsetjax._kernels.algebra.antennas import einsum
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._native import library
from offsetjax._native.interface import (
    CHOICES,
    MOST_USERS_IN_LANES,
    Arguments,
    Options,
    Results,
)
from offsetjax._problem.flat import Problem
from offsetjax._problem.method import Method
from offsetjax._problem.options import ERROR_AWARE, LOADINGS
from offsetjax._result import Precoder

_RULES, _GOALS = CHOICES["Rule"], CHOICES["Goal"]
# All but the plainest designs work on a vector of realizations at once. Beyond these sizes that
# holds too much, and a batch seldom fills it.
_MOST_ROWS, _MOST_ENTRIES = 320, 2**19


def covers(method: Method, problem: Problem) -> bool:
    """Whether the whole design is fused. Other white ones use `packed_gram` and `expand`."""
    _, users, antennas = problem.h.shape
    limited = problem.antenna_power is not None
    on_antennas = limited or not problem.error.is_white
    plain = not (on_antennas or method.for_rate)
    return (
        method.directions in _RULES
        and method.objective != "average"
        and method.loading in (("full",) if on_antennas else LOADINGS)
        and (method.directions != "hardening" or users <= antennas)
        and (not limited or method.directions in ("constant_offset", ERROR_AWARE))
        and (plain or fits_in_lanes(problem))
    )


def fits_in_lanes(problem: Problem) -> bool:
    _, users, antennas = problem.h.shape
    factor = problem.error.factor
    rows = users * (1 if factor is None else 1 + factor.entries.shape[2])
    small = users <= MOST_USERS_IN_LANES and rows <= _MOST_ROWS and rows * antennas <= _MOST_ENTRIES
    return small and problem.error.covariance is None


def precode(instruction_set: str, method: Method, problem: Problem) -> Precoder:
    goal, beside = "least_power", []
    if method.for_rate:
        goal, beside = f"{method.objective}_rate", ["sinr"]
    elif method.objective is not None:
        goal, beside = "largest_offset", ["cost_share"]
    wanted = ["w", "power", "offset_met", "served", "status", *beside]
    found = _job(instruction_set, goal, method, _arguments(problem), wanted, problem)
    return Precoder(*found[:5], **dict(zip(beside, found[5:], strict=True)))


def judge(instruction_set: str, goal: str, problem: Problem) -> Array:
    """`goal` is "outage" or "assured_sinr"."""
    wanted = ["outage" if goal == "outage" else "sinr"]
    return _job(instruction_set, goal, Method(_RULES[0]), _arguments(problem), wanted, problem)[0]


def pulls_back(method: Method, problem: Problem) -> bool:
    """Whether the gradient is fused too."""
    plain = method.objective is None and method.outage_model != "exact" and problem.error.is_white
    return (
        plain
        and method.directions != "hardening"
        and covers(method, problem)
        and fits_in_lanes(problem)
    )


def pull_back(
    instruction_set: str, method: Method, problem: Problem, on_w: Array | None, on_power: Array
) -> list[Array]:
    """From the cotangents of `w` and `power` to those of `h`, the linear target, the noise, the
    error's level and the offset."""
    given = _arguments(problem)._replace(on_power=on_power)
    if on_w is not None:
        h = jnp.where((problem.active[:, :, None] & jnp.isfinite(problem.h)), problem.h, 0)
        given = given._replace(on_w_heard=einsum("bkn,bnj->bkj", h, on_w.conj()))
    wanted = ["on_gram", "coefficients", "on_target", "on_noise", "on_error", "on_offset"]
    on_gram, coefficients, *on_values = _job(
        instruction_set, "pull_back", method, given, wanted, problem
    )
    on_h = expand(instruction_set, problem.h, (on_gram != 0).any(1), on_gram).mT
    if on_w is not None:
        on_h += einsum("bkj,bnj->bkn", coefficients, on_w).conj()
    return [on_h, *on_values]


def _arguments(problem: Problem) -> Arguments:
    h, values, factor = problem.h, problem.values, problem.error.factor
    _, users, antennas = h.shape
    real = np.finfo(h.dtype).dtype
    no_matrices, no_reals = np.zeros((0, 0, 0), h.dtype), np.zeros((1, 0), real)

    def per_user(name: str, default: float = 0) -> Any:
        return values.get(name, np.full((1, users), default, real))

    return Arguments(
        h=h,
        beams=no_matrices if problem.beams is None else problem.beams,
        factors=np.zeros((1, 1, 0, antennas), h.dtype) if factor is None else factor.entries,
        factor_index=np.zeros((1, 1), np.int32) if factor is None else factor.rows[:, None],
        target=per_user("target", 1),
        noise=values["noise"],
        error=np.zeros((1, users), real) + problem.error.level,
        offset=per_user("offset"),
        weights=values.get("weights", no_reals),
        total_power=per_user("total_power", float(np.finfo(real).max)),
        least_offset=values.get("outage_score", per_user("min_offset")),
        most_offset=per_user("max_offset", np.inf),
        antenna_power=no_reals if problem.antenna_power is None else problem.antenna_power,
        active=problem.active,
        valid=problem.valid,
        on_w_heard=no_matrices,
        on_power=no_reals,
    )


def _job(
    instruction_set: str,
    goal: str,
    method: Method,
    arguments: Arguments,
    wanted: list[str],
    problem: Problem,
) -> list[Array]:
    """The `wanted` fields of `Results`."""
    options = Options(
        goal=_GOALS.index(goal),
        rule=_RULES.index(method.directions),
        simplified=method.loading == "simplified",
        exact=method.outage_model == "exact",
        relative_error=problem.error.is_relative,
        reschedule=method.reschedule,
        has_least=problem.has_least_offset,
    )
    shapes = [
        (shape if name in wanted else (0,), dtype)
        for name, (shape, dtype) in _result_shapes(arguments.h)._asdict().items()
    ]
    call = handler_call("job", instruction_set, shapes)
    results = Results(*call(*arguments, options=np.array(options, np.int32)))
    return [getattr(results, name) for name in wanted]


def _result_shapes(h: Array) -> Results:
    size, users, antennas = h.shape
    per_user, square = ((size, users), np.finfo(h.dtype).dtype), ((size, users, users), h.dtype)
    return Results(*[per_user] * len(Results._fields))._replace(
        w=((size, antennas, users), h.dtype),
        served=((size, users), bool),
        status=((size,), np.int32),
        coefficients=square,
        on_gram=square,
    )


def packed_gram(instruction_set: str, h: Array) -> Array:
    size, users, _ = h.shape
    return handler_call("gram", instruction_set, [((size, users, users), np.finfo(h.dtype).dtype)])(
        h
    )[0]


def expand(instruction_set: str, h: Array, served: Array, coefficients: Array) -> Array:
    size, users, antennas = h.shape
    call = handler_call("expand", instruction_set, [((size, antennas, users), h.dtype)])
    return call(h, served, coefficients)[0]


def handler_call(
    handler: str,
    instruction_set: str,
    shapes: list[tuple[tuple[int, ...], Any]],
    mapped: bool = False,
) -> Any:
    """If `mapped`, the handler takes the axis of a `vmap` for its batch."""
    results = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    method = "broadcast_all" if mapped else None
    call = jax.ffi.ffi_call(library.target(handler, instruction_set), results, vmap_method=method)
    # Under shard_map, the results of a foreign call are not known to vary as its arguments do.
    return lambda h, *rest, **attributes: varying_alike((call(h, *rest, **attributes), h))[0]
