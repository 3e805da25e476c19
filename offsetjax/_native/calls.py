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

Shape = tuple[tuple[int, ...], Any]  # and a dtype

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


def design_options(method: Method, problem: Problem) -> Options:
    goal = "least_power" if method.objective is None else "largest_offset"
    return _options(f"{method.objective}_rate" if method.for_rate else goal, method, problem)


def judge_options(goal: str, problem: Problem) -> Options:
    """`goal` is "outage" or "assured_sinr"."""
    return _options(goal, Method(_RULES[0]), problem)


def design_results(options: Options) -> list[str]:
    """The fields of `Results` that a design writes, beside its beams."""
    goal = _GOALS[options.goal]
    beside = {"least_power": [], "largest_offset": ["cost_share"]}.get(goal, ["sinr"])
    return ["power", "offset_met", "served", "status", *beside]


def judged_result(options: Options) -> str:
    return "outage" if _GOALS[options.goal] == "outage" else "sinr"


def as_precoder(found: list[Array], names: list[str]) -> Precoder:
    return Precoder(*found[:5], **dict(zip(names[5:], found[5:], strict=True)))


def precode(kernel: str, options: Options, problem: Problem) -> Precoder:
    wanted = ["w", *design_results(options)]
    return as_precoder(job(kernel, "job", options, arguments(problem), wanted), wanted)


def judge(kernel: str, options: Options, problem: Problem) -> Array:
    return job(kernel, "job", options, arguments(problem), [judged_result(options)])[0]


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
    kernel: str, method: Method, problem: Problem, on_w: Array | None, on_power: Array
) -> list[Array]:
    """From the cotangents of `w` and `power` to those of `h`, the linear target, the noise, the
    error's level and the offset."""
    given = arguments(problem)._replace(on_power=on_power)
    if on_w is not None:
        h = jnp.where((problem.active[:, :, None] & jnp.isfinite(problem.h)), problem.h, 0)
        given = given._replace(on_w_heard=einsum("bkn,bnj->bkj", h, on_w.conj()))
    wanted = ["on_gram", "coefficients", "on_target", "on_noise", "on_error", "on_offset"]
    on_gram, coefficients, *on_values = job(
        kernel, "job", _options("pull_back", method, problem), given, wanted
    )
    on_h = expand(kernel, problem.h, (on_gram != 0).any(1), on_gram).mT
    if on_w is not None:
        on_h += einsum("bkj,bnj->bkn", coefficients, on_w).conj()
    return [on_h, *on_values]


def arguments(problem: Problem) -> Arguments:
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
        gram=no_matrices,
        gains=no_matrices,
        strength=no_reals,
        largest_entry=no_reals,
    )


def _options(goal: str, method: Method, problem: Problem) -> Options:
    return Options(
        goal=_GOALS.index(goal),
        rule=_RULES.index(method.directions),
        simplified=method.loading == "simplified",
        exact=method.outage_model == "exact",
        relative_error=problem.error.is_relative,
        reschedule=method.reschedule,
        has_least=problem.has_least_offset,
        antennas=problem.h.shape[2],
    )


def job(
    kernel: str,
    handler: str,
    options: Options,
    given: Arguments,
    wanted: list[str],
    *scratch: Shape,
) -> list[Array]:
    """The `wanted` fields of `Results`. The handler gets `scratch` as further results."""
    shapes = [
        (shape if name in wanted else (0,), dtype)
        for name, (shape, dtype) in _result_shapes(given.h)._asdict().items()
    ]
    call = handler_call(handler, kernel, [*shapes, *scratch])
    results = Results(*call(*given, options=np.array(options, np.int32))[: len(shapes)])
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


def packed_gram(kernel: str, h: Array) -> Array:
    size, users, _ = h.shape
    return handler_call("gram", kernel, [((size, users, users), np.finfo(h.dtype).dtype)])(h)[0]


def expand(kernel: str, h: Array, served: Array, coefficients: Array) -> Array:
    size, users, antennas = h.shape
    call = handler_call("expand", kernel, [((size, antennas, users), h.dtype)])
    return call(h, served, coefficients)[0]


def handler_call(handler: str, kernel: str, shapes: list[Shape], mapped: bool = False) -> Any:
    """If `mapped`, the handler takes the axis of a `vmap` for its batch."""
    results = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    method = "broadcast_all" if mapped else None
    call = jax.ffi.ffi_call(library.target(handler, kernel), results, vmap_method=method)
    # Under shard_map, the results of a foreign call are not known to vary as its arguments do.
    return lambda h, *rest, **attributes: varying_alike((call(h, *rest, **attributes), h))[0]
