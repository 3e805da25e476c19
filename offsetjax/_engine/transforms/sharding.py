"""Keeping a batch that is spread over devices where it is.

Left to itself, XLA would gather it for the tile loop and the fused kernel, and would agree on the
end of each iteration with an all-reduce. Under `shard_map` each device works alone.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._problem import error
from offsetjax._problem.table import Table

# How many trailing axes of each field are not batch axes.
_CORE_AXES = {
    "h": 2,
    "beams": 2,
    "outcomes": 2,
    "error": error.CORE_AXES,
    "active": 1,
    "valid": 1,
    "values": 1,
    "antenna_power": 1,
}


class Spread(NamedTuple):
    mesh: Any
    axes: tuple[Any, ...]  # the mesh axes, or None, for each batch axis


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jit `function(request, *arrays, **static)`, and run it on each device's part of the batch."""

    @functools.partial(jax.jit, static_argnums=(0, 1))
    @standard_promotion
    def offsetjax(spread: Spread | None, static: Any, request: Any, *arrays: Any) -> Any:
        return on_each_device(functools.partial(function, **dict(static)), spread, request, *arrays)

    @functools.wraps(function)
    def call(request: Any, *arrays: Any, **static: Any) -> Any:
        return offsetjax(spread_of(request.h), tuple(static.items()), request, *arrays)

    return call


def spread_of(h: Any) -> Spread | None:
    if not isinstance(h, Array) or h.ndim == 2 or not h.size:
        return None
    traced = isinstance(h, jax.core.Tracer)
    sharding = jax.typeof(h).sharding if traced else h.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size < 2:
        return None
    mesh, batch = sharding.mesh, h.shape[:-2]
    if AxisType.Manual in mesh.axis_types:
        return None
    if not traced or AxisType.Explicit in mesh.axis_types:
        return Spread(mesh, (*sharding.spec, *[None] * h.ndim)[: len(batch)])
    # A trace does not show where automatic sharding put the batch. Assume the first axis that fits.
    fits = [axis for axis, size in enumerate(batch) if size % math.prod(mesh.axis_sizes) == 0]
    if not fits:
        return None
    return Spread(mesh, tuple(mesh.axis_names if i == fits[0] else None for i in range(len(batch))))


def on_each_device(
    function: Callable[..., Any], spread: Spread | None, request: Any, *shared: Any
) -> Any:
    """`request` is a named tuple such as `Request`; every result starts with its batch axes."""
    if spread is None:
        return function(request, *shared)

    def spec(core: int, leaf: Array) -> PartitionSpec:
        sizes = leaf.shape[: max(leaf.ndim - core, 0)]
        axes = spread.axes[len(spread.axes) - len(sizes) :]
        return PartitionSpec(*(a if n > 1 else None for a, n in zip(axes, sizes, strict=True)))

    def specs_of(core: int, field: Any) -> Any:
        if isinstance(field, Table):
            splits = field.runs % spread.mesh.size == 0
            entries = spec(core, field.entries) if splits else PartitionSpec()
            return dataclasses.replace(field, entries=entries, rows=spec(0, field.rows))  # type: ignore[arg-type]
        return jax.tree.map(functools.partial(spec, core), field)

    cores = type(request)(*(_CORE_AXES[name] for name in request._fields))
    specs = jax.tree.map(specs_of, cores, request)
    if set(spread.mesh.axis_types) == {AxisType.Explicit}:
        placed = jax.tree.map(functools.partial(NamedSharding, spread.mesh), specs)
        request = jax.sharding.reshard(request, placed)
    return jax.shard_map(
        lambda *arguments: function(*varying_alike(arguments)),
        mesh=spread.mesh,
        in_specs=(specs, *[PartitionSpec()] * len(shared)),
        out_specs=PartitionSpec(*spread.axes),
    )(request, *shared)
