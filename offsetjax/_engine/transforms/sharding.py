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
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from offsetjax._engine.transforms.late_tracing import deferred
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.varying import varying_alike, varying_over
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
    "soundings": 4,
    "band": 3,
    "band_beams": 3,
    "band_error": error.Error(*(axes + 1 for axes in error.CORE_AXES)),
    "band_noise": 2,
    "table": 1,
    "sounding": 3,
    "state": None,  # each leaf has all the batch axes, and any number after them
    "stated": None,
}


class Spread(NamedTuple):
    mesh: Any
    axes: tuple[Any, ...]  # the mesh axes, or None, for each batch axis


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jit `function(request, *arrays, **static)`, and run it on each device's part of the batch.

    The request's first field says what the batch is, and where it lies.
    """

    @functools.partial(jax.jit, static_argnums=(0, 1))
    @standard_promotion
    def offsetjax(spread: Spread | None, static: Any, request: Any, *arrays: Any) -> Any:
        run = functools.partial(function, **dict(static))
        with_spare = _with_a_spare_axis(spread, request, arrays)
        if with_spare is not None:
            return _after_any_vmap(run, with_spare, request, *arrays)
        return on_each_device(run, spread, request, *arrays)

    @functools.wraps(function)
    def call(request: Any, *arrays: Any, **static: Any) -> Any:
        spread = spread_of(request[0], _core_of_first(request))
        return offsetjax(spread, tuple(static.items()), request, *arrays)

    return call


def core_axes(request: Any) -> Any:
    return type(request)(*(_CORE_AXES[name] for name in request._fields))


def _core_of_first(request: Any) -> Any:
    return _CORE_AXES[request._fields[0]]


def spread_of(h: Any, core: int = 2) -> Spread | None:
    if not isinstance(h, Array) or h.ndim == core or not h.size:
        return None
    traced = isinstance(h, jax.core.Tracer)
    sharding = jax.typeof(h).sharding if traced else h.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size < 2:
        return None
    mesh, batch = sharding.mesh, h.shape[:-core]
    if AxisType.Manual in mesh.axis_types:
        return None
    if not traced or AxisType.Explicit in mesh.axis_types:
        return Spread(mesh, (*sharding.spec, *[None] * h.ndim)[: len(batch)])
    # A trace does not show where automatic sharding put the batch. Assume the first axis that fits.
    fits = [axis for axis, size in enumerate(batch) if size % math.prod(mesh.axis_sizes) == 0]
    if not fits:
        return None
    return Spread(mesh, tuple(mesh.axis_names if i == fits[0] else None for i in range(len(batch))))


def _with_a_spare_axis(spread: Spread | None, request: Any, arrays: Any) -> Spread | None:
    """The spread, if the batch leaves out an explicit mesh axis, over which `vmap` may be going."""
    meshes = (jax.typeof(x).sharding.mesh for x in jax.tree.leaves((request, arrays)))
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None or mesh.manual_axes or not request[0].size:
        return None
    axes = (None,) * (request[0].ndim - _core_of_first(request)) if spread is None else spread.axes
    return None if set(mesh.explicit_axes) <= set(jax.tree.leaves(axes)) else Spread(mesh, axes)


def _after_any_vmap(
    function: Callable[..., Any], spread: Spread, request: Any, *shared: Any
) -> Any:
    """As `on_each_device`. Within `vmap`, a `shard_map` would leave the mapped axis to XLA."""
    whole = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), (request, *shared))
    with jax.sharding.use_abstract_mesh(AbstractMesh((), ())):
        shapes = jax.eval_shape(function, *whole)
    placed = NamedSharding(spread.mesh, PartitionSpec(*spread.axes))
    like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placed), shapes)

    def run(own: Any) -> Any:
        own = varying_alike(varying_over(jax.tree.leaves(spread.axes), own))
        return varying_alike((function(*own), own))[0]

    request = jax.tree.map(functools.partial(_on_mesh, spread.mesh), request)
    request = _resharded(request, spread.mesh, _specs(spread, request))
    return deferred(run, (request, *shared), like, per_device=True)


def _on_mesh(mesh: Any, array: Array) -> Array:
    """`reshard` would do, but its transpose leaves the mesh, which fails under a sharded `vmap`."""
    if not jax.typeof(array).sharding.mesh.empty:
        return array
    everywhere = NamedSharding(mesh, PartitionSpec())
    like = jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=everywhere)
    return deferred(lambda same: same, array, like)


def on_each_device(
    function: Callable[..., Any], spread: Spread | None, request: Any, *shared: Any
) -> Any:
    """`request` is a named tuple such as `Request`; every result starts with its batch axes."""
    if spread is None:
        return function(request, *shared)
    specs = _specs(spread, request)
    if set(spread.mesh.axis_types) == {AxisType.Explicit}:
        request = _resharded(request, spread.mesh, specs)
    return jax.shard_map(
        lambda *arguments: function(*varying_alike(arguments)),
        mesh=spread.mesh,
        in_specs=(specs, *[PartitionSpec()] * len(shared)),
        out_specs=PartitionSpec(*spread.axes),
    )(request, *shared)


def _specs(spread: Spread, request: Any) -> Any:
    def spec(core: int | None, leaf: Array) -> PartitionSpec:
        sizes = leaf.shape[: len(spread.axes) if core is None else max(leaf.ndim - core, 0)]
        axes = spread.axes[len(spread.axes) - len(sizes) :]
        return PartitionSpec(*(a if n > 1 else None for a, n in zip(axes, sizes, strict=True)))

    def specs_of(core: int | None, field: Any) -> Any:
        if isinstance(field, Table):
            splits = field.runs % spread.mesh.size == 0
            entries = spec(core, field.entries) if splits else PartitionSpec()
            return dataclasses.replace(field, entries=entries, rows=spec(0, field.rows))  # type: ignore[arg-type]
        return jax.tree.map(functools.partial(spec, core), field)

    return jax.tree.map(specs_of, core_axes(request), request, is_leaf=lambda core: core is None)


def _resharded(request: Any, mesh: Any, specs: Any) -> Any:
    return jax.sharding.reshard(
        request, jax.tree.map(functools.partial(NamedSharding, mesh), specs)
    )
