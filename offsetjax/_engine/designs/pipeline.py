"""Reduce, design and expand, and how JAX's transformations pass through that."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._engine import shaped_error
from offsetjax._engine.designs import final_check, fused_gradient, reduce
from offsetjax._engine.designs.for_rate import design_for_rate
from offsetjax._engine.designs.least_power import Design, design
from offsetjax._engine.designs.within_budget import design_within_budget
from offsetjax._engine.transforms import batching, sharding
from offsetjax._engine.transforms.platforms import is_under_a_mesh
from offsetjax._kernels.algebra.antennas import expand, expand_fused
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import MOST_COLUMNS, first_status
from offsetjax._kernels.outage import contour
from offsetjax._kernels.power.average import Limits
from offsetjax._kernels.scene import Scene
from offsetjax._native import calls, library
from offsetjax._native.cuda import calls as cuda_calls
from offsetjax._problem.flat import Problem
from offsetjax._problem.method import Method
from offsetjax._problem.options import ERROR_AWARE, WHITE_DIRECTIONS, entries_held
from offsetjax._problem.request import Request
from offsetjax._result import Precoder, Status

jax.tree_util.register_dataclass(Precoder)

# Entries per tile, measured on a 1 MB second-level cache.
_ANTENNA_TILE = 2**14
_MATRIX_TILE = 2**13
_LEAST_TILE = 32
# The derivative of a descent holds about this many times what the descent does.
_ROUNDS_KEPT = 8


def run(request: Request, method: Method) -> Precoder:
    return _run(request, method=method, kernel=library.selected())


@sharding.compiled
def _run(request: Request, *, method: Method, kernel: str) -> Precoder:
    def designed(request: Request) -> Precoder:
        return batching.over_batch(  # type: ignore[no-any-return]
            functools.partial(_stages, method, kernel),
            request,
            kernel,
            method.outage_model,
            functools.partial(_tangent, method, kernel),
        )

    if not method.for_rate:
        return designed(request)
    # A user of no weight may hold anything, as an inactive one may. But it counts as left out.
    weightless = request.values["weights"] == 0
    result = designed(request._replace(active=request.active & ~weightless))
    left_out = jnp.broadcast_to(request.active & weightless, result.served.shape).any(-1)
    status = first_status(
        ((result.status != Status.OK) | ~left_out, result.status),
        (result.served.any(-1), Status.PARTIAL),
        otherwise=Status.INFEASIBLE,
    )
    return dataclasses.replace(result, status=status)


def _tangent(
    method: Method, kernel: str, result: Precoder, problem: Problem, change: Problem
) -> Precoder:
    in_jax = functools.partial(_served_only, method, kernel)
    if library.is_fused(kernel) and calls.pulls_back(method, problem) and not is_under_a_mesh():
        return fused_gradient.tangent(kernel, method, in_jax, result, problem, change)
    return jax.jvp(functools.partial(in_jax, result), (problem,), (change,))[1]  # type: ignore[no-any-return]


def _served_only(method: Method, kernel: str, result: Precoder, problem: Problem) -> Precoder:
    """The design of the served users alone, so that a failure cannot leak NaN into a derivative."""
    # Those whom a design for rates left out have shaped its rounds.
    served = problem.active & result.ok[:, None] if method.for_rate else result.served
    beams = problem.beams
    problem = problem._replace(
        h=jnp.where(served[:, :, None], problem.h, 0),
        beams=None if beams is None else jnp.where(served[:, None], beams, 0),
        active=served,
        values=problem.values | {"chosen_power": result.power},
    )
    method = dataclasses.replace(method, reschedule=False)
    return batching.on_platform(functools.partial(_stages, method, kernel), kernel, problem)


def _stages(method: Method, kernel: str, layout: batching.Layout, problem: Problem) -> Precoder:
    native = layout.fuses(kernel)
    if calls.covers(method, problem):
        options = calls.design_options(method, problem)
        if native:
            return calls.precode(kernel, options, problem)
        if layout.launches(kernel) and cuda_calls.takes(kernel, options, problem):
            return cuda_calls.precode(kernel, options, problem)

    _, users, antennas = problem.h.shape
    limited = problem.antenna_power is not None
    if limited or not problem.error.is_white:
        descends = limited or method.directions == ERROR_AWARE
        kept = _ROUNDS_KEPT if descends and layout.differentiated else 1
        held = kept * shaped_error.entries_held(problem, descends)
        held = max(held, _entries_held(method, layout, users))
        return layout.map(functools.partial(_all_stages, method), problem, _LEAST_TILE, held)

    gram = calls.packed_gram(kernel, problem.h) if native and problem.beams is None else None
    products = layout.map(
        lambda tile: reduce.products(*tile), (problem, gram), _ANTENNA_TILE // (users * antennas)
    )
    result = layout.map(
        lambda tile: _design_tile(tile[0], tile[1], method, antennas),
        (products, problem._replace(h=None, beams=None)),  # type: ignore[arg-type]
        max(_MATRIX_TILE // users**2, _LEAST_TILE),
        _entries_held(method, layout, users),
    )
    if native:
        return _expanded(result, problem, functools.partial(calls.expand, kernel))
    return _expanded(result, problem, expand_fused if layout.tiled else expand)


def _entries_held(method: Method, layout: batching.Layout, users: int) -> int:
    """The size of a realization's largest K x K work."""
    held = users**3 if method.for_rate else entries_held(method.directions, users)
    if layout.differentiated and method.directions in WHITE_DIRECTIONS:
        unknowns = 2 * users**2 + users if method.directions == "optimal" else users
        held = max(held * min(unknowns, MOST_COLUMNS), unknowns**2)
    if method.for_rate or method.outage_model == "exact":
        held = max(held, contour.entries_held(users))
    return held


def _all_stages(method: Method, problem: Problem) -> Precoder:
    """For a design that needs the antennas throughout, all of this stays within one tile."""
    problem = reduce.without_idle_antennas(problem)
    result = _design_tile(reduce.products(problem), problem, method, problem.h.shape[2])
    return _expanded(result, problem, expand)


def _expanded(result: Precoder, problem: Problem, times_channels: Callable[..., Array]) -> Precoder:
    users = problem.h.shape[1]
    if problem.beams is not None:
        scale = jnp.diagonal(result.w, axis1=1, axis2=2)
        w = jnp.where(result.served[:, None], problem.beams, 0) * scale[:, None]
    else:
        w = times_channels(problem.h, result.served, result.w[:, :users])
        w = w + result.w[:, users:] if result.w.shape[1] > users else w
    return dataclasses.replace(result, w=w)


def _design(
    scene: Scene, problem: Problem, limits: Limits | None, unit: Array, method: Method
) -> Design:
    if limits is None:
        return design(scene, method)
    if method.for_rate:
        return design_for_rate(scene, limits.budget, problem.values["weights"].T, method)
    chosen = problem.values.get("chosen_power")
    chosen = None if chosen is None else chosen.T / unit
    return design_within_budget(scene, limits, method, problem.has_least_offset, chosen)


def _design_tile(
    products: reduce.Products, problem: Problem, method: Method, antennas: int
) -> Precoder:
    """The result, with the coefficients of the basis in place of `w`."""
    scene, units = reduce.normalise(products, problem, method, antennas)
    limits = None if method.objective is None else reduce.budget_limits(problem, units)
    chosen = _design(scene, problem, limits, units.power, method)
    status = final_check.status_of(scene, chosen, limits, units, method)
    served = chosen.served & (status <= Status.PARTIAL)
    amplitude = jnp.sqrt(jnp.where(served, chosen.power, 1)) * jnp.sqrt(units.power)
    served, amplitude = stored((served, amplitude))
    # Any rows beyond the users' are those of single antennas, which need no scale.
    antenna_rows = [(0, len(chosen.beams.coefficients) - len(served)), (0, 0)]
    scale = jnp.pad(units.basis_scale, antenna_rows, constant_values=1)
    used = jnp.pad(served, antenna_rows, constant_values=True)
    coefficients = chosen.beams.coefficients * amplitude * scale[:, None]
    coefficients = stored(coefficients.where(used[:, None] & served))

    def shown(per_user: Array) -> Any:
        return jnp.where(served, per_user, 0).T

    return Precoder(
        w=jnp.moveaxis(coefficients.joined(), -1, 0),
        power=shown(chosen.power * units.power),
        offset=shown(chosen.offset),
        served=served.T,
        status=status,
        gap=None if chosen.gap is None else jnp.where(served.any(0), chosen.gap, 0),
        cost_share=None if chosen.cost_share is None else jnp.nan_to_num(chosen.cost_share).T,
        sinr=None if chosen.sinr is None else shown(chosen.sinr),
    )
