"""A batch of bands: take out the units, plan each one, and put the units back."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.designs.band_units import Request, linear_table, unit_free
from offsetjax._engine.transforms import batching, sharding
from offsetjax._kernels.algebra.fusion import stored
from offsetjax._kernels.algebra.iteration import first_status
from offsetjax._kernels.algebra.linalg import safe_sqrt
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._kernels.band import transport
from offsetjax._kernels.band.plan import Plan, plan
from offsetjax._kernels.band.scene import Band, Mcs
from offsetjax._kernels.band.survey import Survey, scaled, survey
from offsetjax._native import band_calls
from offsetjax._problem import mcs
from offsetjax._problem.band import MOST_RANK, Frame
from offsetjax._problem.band_constants import SAMPLED_TONES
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
    plan: Callable[[Band, Array, Array, Mcs, Frame], Plan]
    entries_in_tile: int


def _scaled_plan(band: Band, on: Array, factors: Array, table: Mcs, frame: Frame) -> Plan:
    h = scaled(band.h, on, factors.reshape(band.scale.shape))
    return plan(band._replace(h=h), table, frame)


_IN_JAX = Steps(survey, _scaled_plan, _ENTRIES_IN_TILE)


@sharding.compiled
def run(request: Request, *, frame: Frame, kernel: str) -> BandPlan:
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
            return jax.vmap(functools.partial(_one_band, steps, frame), (axes,))(own)

        best = steps.entries_in_tile // (tones * users * antennas)
        return layout.map(tile, given, best, _entries_held(given, frame))  # type: ignore[no-any-return]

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
        batching.in_its_form, in_tiles, kernel, fused=fused if _is_fused(request, frame) else None
    )
    found = function(given) if count else batching.empty_like(function, given)
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), found)  # type: ignore[no-any-return]


def _is_fused(request: Request, frame: Frame) -> bool:
    """The kernel takes a stated error's matrices if all tones share them, at S^3 R a group."""
    groups = request.band.shape[-3] / frame.tone_group
    error = request.band_error
    matrices = error.covariance if error.factor is None else error.factor
    if matrices is None:
        return True
    shared = matrices.ndim < 4 or matrices.shape[-4] == 1
    products = groups * frame.most_layers**3 * frame.receive_antennas
    return shared and products <= _MOST_FUSED_PRODUCTS


def _entries_held(request: Request, frame: Frame) -> int:
    """About the size of one band's largest array."""
    tones, users, antennas = request.band.shape[-3:]
    error, most, sampled = request.band_error, frame.most_layers, min(tones, SAMPLED_TONES)
    rank = antennas if error.covariance is not None else 1
    rank = rank if error.factor is None else error.factor.shape[-2]
    error_rows = tones * rank
    if request.stated is not None:
        error_rows = sampled * request.stated.shape.rows.shape[-2]
    return max(
        tones * users * antennas, sampled * users**2, error_rows * most**2 * frame.receive_antennas
    )


def _one_band(steps: Steps, frame: Frame, request: Request) -> BandPlan:
    (tones, users, _), receive, columns = request.band.shape, frame.receive_antennas, request.table
    active = jnp.broadcast_to(request.active, (users // receive,))
    table, table_is_valid = linear_table(*columns)
    band, on, factors, amplitude, valid = unit_free(steps.survey, request, active, frame)
    valid &= table_is_valid
    band = band._replace(handsets=band.handsets._replace(weights=band.handsets.weights * valid))
    carried = band.carried[:, 0]
    # By rank and MCS.
    ranks = jnp.arange(1, min(receive, MOST_RANK) + 1, dtype=jnp.int32)[:, None]
    elements = ranks * transport.resource_elements(frame, carried)
    bits, code_blocks = transport.sizes(elements, lax.stop_gradient(table.efficiency))
    if frame.subcarriers is not None:
        table = table._replace(spans=frame.symbols / code_blocks.astype(amplitude.dtype))
    found = steps.plan(band, on, factors, table, frame)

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

    def of_mcs(column: Array, otherwise: float) -> Array:
        return jnp.where(served, column[found.mcs], otherwise)

    def of_block(table: Array) -> Array:
        return jnp.where(served, table[found.ranks - 1, found.mcs], 0)

    layers = jnp.where(served, found.ranks, 0)
    rate = of_mcs(columns[0], 0) * layers.astype(sent.dtype)
    group = jnp.where(carried, jnp.arange(tones, dtype=jnp.int32) // frame.tone_group, -1)
    filled = jnp.pad(carried, (0, -tones % frame.tone_group)).reshape(-1, frame.tone_group).any(1)
    is_coded = frame.subcarriers is not None
    return BandPlan(
        w=jnp.where(
            jnp.repeat(served, receive) & filled[:, None, None],
            found.beams * jnp.repeat(sent, receive),
            0,
        ),
        served=served,
        power=jnp.where(served, sent**2 * found.fill, 0),
        mcs=jnp.where(served, found.mcs, -1),
        rate=jnp.minimum(rate, band.handsets.most_rate),
        status=status,
        threshold_db=of_mcs(columns[1], 0),
        beta=of_mcs(columns[2], 1),
        layers=layers,
        bits=of_block(bits),
        group=None if frame.is_by_tone else group,
        code_blocks=of_block(code_blocks) if is_coded else None,
        symbols=jnp.full_like(status, frame.symbols) if is_coded else None,
    )
