"""A batch of bands: take out the units, plan each one, and put the units back."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from offsetjax._engine.designs.band_units import Request, linear_table, unit_free
from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band.plan import Plan, plan
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._kernels.band.survey import Survey, scaled, survey
from offsetjax._native import band_calls
from offsetjax._problem import mcs
from offsetjax._problem.band import SAMPLED_TONES
from offsetjax._result import BandPlan, Status

jax.tree_util.register_dataclass(BandPlan)
jax.tree_util.register_pytree_node(
    mcs.McsTable, lambda table: (table.columns(), None), lambda _, x: mcs.unchecked_table(x)
)

_ENTRIES_IN_TILE, _ENTRIES_IN_FUSED_TILE = 2**16, 2**20
_MOST_FUSED_PRODUCTS = 2**26


class Steps(NamedTuple):
    """Those that pass over all of a band's channels, and so may be fused."""

    survey: Callable[[Array, Array], Survey]
    plan: Callable[[Band, Array, Array, Mcs], Plan]
    entries_in_tile: int


def _scaled_plan(band: Band, on: Array, factors: Array, table: Mcs) -> Plan:
    return plan(band._replace(h=scaled(band.h, on, factors)), table)


_IN_JAX = Steps(survey, _scaled_plan, _ENTRIES_IN_TILE)


@sharding.compiled
def run(request: Request, *, kernel: str) -> BandPlan:
    *batch, tones, users, antennas = request.band.shape
    cores, count = sharding.core_axes(request), math.prod(batch)

    def flat(core: int | None, leaf: Array) -> Array:
        own = leaf.shape[len(batch) :] if core is None else ((1,) * core + leaf.shape)[-core:]
        if leaf.size == math.prod(own) and core is not None and count:
            return leaf.reshape(1, *own)
        return jnp.broadcast_to(leaf, (*batch, *own)).reshape(count, *own)

    def each_leaf(core: int | None, field: Any) -> Any:
        return jax.tree.map(functools.partial(flat, core), field)

    def in_tiles(layout: batching.Layout, given: Request, steps: Steps = _IN_JAX) -> BandPlan:
        def tile(part: Request) -> BandPlan:
            axes = jax.tree.map(lambda x: 0 if len(x) == len(part.band) else None, part)
            own = jax.tree.map(lambda x: x if len(x) == len(part.band) else x[0], part)
            return jax.vmap(functools.partial(_one_band, steps), (axes,))(own)

        best = steps.entries_in_tile // (tones * users * antennas)
        return layout.map(tile, given, best, _entries_held(given))  # type: ignore[no-any-return]

    def fused(given: Request) -> BandPlan:
        layout = batching.Layout(batched=False, differentiated=False)
        steps = Steps(
            functools.partial(band_calls.survey, kernel),
            functools.partial(band_calls.plan, kernel),
            _ENTRIES_IN_FUSED_TILE,
        )
        return in_tiles(layout, given, steps)

    given = varying_alike(jax.tree.map(each_leaf, cores, request, is_leaf=lambda x: x is None))
    function = functools.partial(
        batching.in_its_form, in_tiles, kernel, fused=fused if _is_fused(request) else None
    )
    found = function(given) if count else batching.empty_like(function, given)
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), found)  # type: ignore[no-any-return]


def _is_fused(request: Request) -> bool:
    """The kernel takes a stated error's matrices if all tones share them, at K^3 on every tone."""
    tones, users, antennas = request.band.shape[-3:]
    error = request.band_error
    matrices = error.covariance if error.factor is None else error.factor
    if matrices is None:
        return True
    shared = matrices.ndim < 4 or matrices.shape[-4] == 1
    return shared and tones * min(users, antennas) ** 3 <= _MOST_FUSED_PRODUCTS


def _entries_held(request: Request) -> int:
    """About the size of one band's largest array."""
    tones, users, antennas = request.band.shape[-3:]
    error, most, sampled = request.band_error, min(users, antennas), min(tones, SAMPLED_TONES)
    rank = antennas if error.covariance is not None else 1
    rank = rank if error.factor is None else error.factor.shape[-2]
    heard = tones * rank if request.state is None else sampled * request.state[1].rows.shape[-2]
    return max(tones * users * antennas, sampled * users**2, heard * most**2)


def _one_band(steps: Steps, request: Request) -> BandPlan:
    users, columns = request.band.shape[1], request.table
    active = jnp.broadcast_to(request.active, (users,))
    table, table_is_valid = linear_table(*columns)
    band, on, factors, amplitude, valid = unit_free(steps.survey, request, active)
    valid &= table_is_valid
    found = steps.plan(band._replace(weights=band.weights * valid), on, factors, table)

    sent = safe_sqrt(found.power) * amplitude
    planned = found.mcs >= 0
    status = first_status(
        (~active.any(), Status.OK),
        (~valid, Status.INVALID_INPUT),
        (~found.finite | (planned & (sent**2 == 0)).any(), Status.INACCURATE),
        (~planned.any(), Status.INFEASIBLE),
        ((planned == active).all(), Status.OK),
        otherwise=Status.PARTIAL,
    )
    served, sent = stored((planned & (status <= Status.PARTIAL), sent))

    # A user is sent nothing on the tones that it lacks.
    tones_used = (factors > 0).sum(0) / jnp.maximum(band.carried.sum(), 1)

    def of_mcs(column: Array, otherwise: float) -> Array:
        return jnp.where(served, column[found.mcs], otherwise)

    return BandPlan(
        w=jnp.where(served, found.beams * sent, 0),
        served=served,
        power=jnp.where(served, sent**2 * tones_used.astype(sent.dtype), 0),
        mcs=jnp.where(served, found.mcs, -1),
        rate=of_mcs(columns[0], 0),
        status=status,
        threshold_db=of_mcs(columns[1], 0),
        beta=of_mcs(columns[2], 1),
    )
