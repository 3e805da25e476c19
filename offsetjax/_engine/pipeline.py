"""Reduce, design and expand, and how JAX's transformations pass through that."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._engine import batching, reduce, sharding
from offsetjax._engine.budget_design import design_within_budget
from offsetjax._engine.design import design
from offsetjax._kernels.algebra.antennas import expand, expand_fused
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._native import calls, library
from offsetjax._problem.checks import concrete
from offsetjax._problem.flat import Problem, finite_error
from offsetjax._problem.method import Method
from offsetjax._problem.options import entries_held
from offsetjax._problem.request import Request
from offsetjax._result import Precoder, Status

jax.tree_util.register_dataclass(Precoder)

# Entries per tile, measured on a 1 MB second-level cache.
_ANTENNA_TILE = 2**14
_MATRIX_TILE = 2**13


def run(request: Request, method: Method) -> Precoder:
    covariance = request.error.covariance
    if covariance is not None and any(concrete(x) is None for x in (covariance, request.active)):
        method = dataclasses.replace(method, doubt_covariance=True)
    return _run(request, method=method, kernel=library.selected())


@sharding.compiled
def _run(request: Request, *, method: Method, kernel: str) -> Precoder:
    return batching.over_batch(
        functools.partial(_stages, method, kernel),
        request,
        method.outage_model,
        differentiable=functools.partial(_served_only, method),
    )


def _served_only(method: Method, result: Precoder, problem: Problem) -> Precoder:
    """The design of the served users alone, so that a failure cannot leak NaN into a derivative."""
    served, beams = result.served, problem.beams
    problem = problem._replace(
        h=jnp.where(served[:, :, None], problem.h, 0),
        beams=None if beams is None else jnp.where(served[:, None], beams, 0),
        error=finite_error(problem.error),
        active=served,
    )
    method = dataclasses.replace(method, reschedule=False, doubt_covariance=False)
    return _stages(method, library.PURE_JAX, batching.WHOLE, problem)


def _stages(method: Method, kernel: str, layout: batching.Layout, problem: Problem) -> Precoder:
    native = layout.tiled and kernel != library.PURE_JAX
    if native and calls.covers(method, problem):
        return calls.precode(kernel, method, problem)

    h, beams = problem.h, problem.beams
    _, users, antennas = h.shape
    gram = calls.packed_gram(kernel, h) if native and beams is None else None
    products = layout.map(
        lambda tile: reduce.products(*tile), (problem, gram), _ANTENNA_TILE // (users * antennas)
    )
    held = entries_held(method.directions, users, problem.error.is_white)
    white = problem.error._replace(covariance=None)
    per_user = problem._replace(h=None, beams=None, error=white)  # type: ignore[arg-type]
    result = layout.map(
        lambda tile: _design_tile(tile[0], tile[1], method, antennas),
        (products, per_user),
        batching.fitting(max(_MATRIX_TILE // users**2, 32), held),
    )
    if beams is not None:
        scale = jnp.diagonal(result.w, axis1=1, axis2=2)
        w = jnp.where(result.served[:, None], beams, 0) * scale[:, None]
    elif native:
        w = calls.expand(kernel, h, result.served, result.w)
    else:
        w = (expand_fused if layout.tiled else expand)(h, result.served, result.w)
    return dataclasses.replace(result, w=w)


def _design_tile(
    products: reduce.Products, problem: Problem, method: Method, antennas: int
) -> Precoder:
    """The result, with the coefficients of the basis in place of `w`."""
    scene, units = reduce.normalise(products, problem, method, antennas)
    if method.objective is None:
        chosen = design(scene, method)
    else:
        limits = reduce.budget_limits(problem, units)
        chosen = design_within_budget(scene, limits, method, "min_offset" in problem.values)
    power = chosen.power * units.power
    status = first_status(
        (units.status != Status.OK, units.status),
        (chosen.status != Status.OK, chosen.status),
        ((chosen.served & ~((power > 0) & (power < jnp.inf))).any(0), Status.INACCURATE),
        ((chosen.served == units.scheduled).all(0), Status.OK),
        (chosen.served.any(0), Status.PARTIAL),
        otherwise=Status.INFEASIBLE,
    )
    served = chosen.served & (status <= Status.PARTIAL)
    amplitude = jnp.sqrt(jnp.where(served, chosen.power, 1)) * jnp.sqrt(units.power)
    served, amplitude = stored((served, amplitude))
    coefficients = chosen.coefficients * amplitude * units.basis_scale[:, None]
    coefficients = stored(coefficients.where(served[:, None] & served))

    def shown(per_user: Array) -> Any:
        return jnp.where(served, per_user, 0).T

    return Precoder(
        w=jnp.moveaxis(coefficients.joined(), -1, 0),
        power=shown(power),
        offset=shown(chosen.offset),
        served=served.T,
        status=status,
        gap=None if chosen.gap is None else jnp.where(served.any(0), chosen.gap, 0),
        cost_share=None if chosen.cost_share is None else jnp.nan_to_num(chosen.cost_share).T,
    )
