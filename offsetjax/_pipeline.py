"""Reduce, design and expand, and how JAX's transformations pass through that."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax import _batching, _problem, _reduce
from offsetjax._budget_design import design_within_budget
from offsetjax._design import design
from offsetjax._kernels.fusion import stored
from offsetjax._kernels.iteration import first_status
from offsetjax._problem import Method, Problem, Request
from offsetjax._result import Precoder, Status

jax.tree_util.register_dataclass(Precoder)

# Entries per tile, measured on a 1 MB second-level cache.
_ANTENNA_TILE = 2**15
_MATRIX_TILE = 2**13


@functools.partial(jax.jit, static_argnames="method")
def run(request: Request, method: Method) -> Precoder:
    problem = _batching.varying_alike(_problem.flatten(request, method.outage_model))
    solve = functools.partial(_solve, method)
    result = solve(problem) if len(problem.h) else _batching.empty_like(solve, problem)
    return _problem.unflatten(result, request)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(method: Method, problem: Problem) -> Precoder:
    def on_platform(problem: Problem) -> Precoder:
        return lax.platform_dependent(
            problem,
            cpu=functools.partial(_stages, method, _batching.TILED),
            default=functools.partial(_stages, method, _batching.WHOLE),
        )

    return _batching.folding_vmap(on_platform)(problem)


@_solve.defjvp
def _solve_jvp(
    method: Method, primals: tuple[Problem], tangents: tuple[Problem]
) -> tuple[Precoder, Precoder]:
    """Differentiate the design of the served users alone, so a failure cannot leak a NaN."""
    result = _solve(method, *primals)

    def served_only(problem: Problem) -> Precoder:
        served = result.served
        beams = None if problem.beams is None else jnp.where(served[:, None], problem.beams, 0)
        h = jnp.where(served[:, :, None], problem.h, 0)
        covariance = problem.covariance
        if covariance is not None:
            covariance = jnp.where(jnp.isfinite(covariance), covariance, 0)
        problem = problem._replace(h=h, beams=beams, covariance=covariance, active=served)
        return _stages(dataclasses.replace(method, reschedule=False), _batching.WHOLE, problem)

    return result, jax.jvp(served_only, primals, tangents)[1]


def _stages(method: Method, layout: _batching.Layout, problem: Problem) -> Precoder:
    _, users, antennas = problem.h.shape
    products = layout.map(_reduce.products, problem, _ANTENNA_TILE // (users * antennas))
    result = layout.map(
        lambda tile: _design_tile(tile[0], tile[1], method, antennas),
        (products, problem._replace(h=None, beams=None, covariance=None)),  # type: ignore[arg-type]
        max(_MATRIX_TILE // users**2, 32),
    )
    if problem.beams is None:
        w = layout.expand(problem.h, result.served, result.w)
    else:
        scale = jnp.diagonal(result.w, axis1=1, axis2=2)
        w = jnp.where(result.served[:, None], problem.beams, 0) * scale[:, None]
    return dataclasses.replace(result, w=w)


def _design_tile(
    products: _reduce.Products, problem: Problem, method: Method, antennas: int
) -> Precoder:
    """The result, with the coefficients of the basis in place of `w`."""
    scene, units = _reduce.normalise(products, problem, method, antennas)
    if method.objective is None:
        chosen = design(scene, method)
    else:
        chosen = design_within_budget(scene, _reduce.budget_limits(problem, units), method)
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
        cost_share=None if chosen.cost_share is None else jnp.nan_to_num(chosen.cost_share).T,
    )
