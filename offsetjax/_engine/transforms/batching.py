"""Running a function over the leading axis of a pytree, whose leaves are `B` or 1 long."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax

from offsetjax._engine.semidefinite import with_covariance_checked
from offsetjax._engine.transforms.exporting import unless_exported
from offsetjax._engine.transforms.platforms import by_platform
from offsetjax._engine.transforms.sharding import on_each_device, spread_of
from offsetjax._kernels.algebra.form import Algebra
from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._native import library
from offsetjax._problem.flat import Problem, flatten, unflatten
from offsetjax._problem.request import Request
from offsetjax._problem.table import Table

# A design holds a few arrays of its largest size at once, so this is some hundreds of MB.
_MOST_TILE_ENTRIES = 2**23
# On a CPU, jaxlib 0.10.2 silently miscomputes sum(a * b) for a broadcast `a` of four axes, once the
# last two hold about 4,000 entries. A derivative is full of such sums, so its tiles stay smaller.
_MOST_USERS_IN_TILE = 1024 if jaxlib.version.__version_info__ < (0, 12) else _MOST_TILE_ENTRIES


def _is_table(node: Any) -> bool:
    return isinstance(node, Table)


def _batch_size(tree: Any) -> int:
    leaves = jax.tree.leaves(tree, _is_table)
    return max(len(leaf.rows if _is_table(leaf) else leaf) for leaf in leaves)


def _in_tiles(function: Callable[[Any], Any], tree: Any, most: int) -> Any:
    """Keep the work in cache, and let a slow realization hold up only its own tile."""
    size = _batch_size(tree)
    tile = 2 ** (max(most, 1).bit_length() - 1)
    count = -(-size // tile)

    def run(start: Array | None) -> Any:
        def cut(leaf: Any) -> Array:
            if _is_table(leaf):
                return Table(leaf.entries, cut(leaf.rows)).taken()
            return (
                leaf
                if start is None or len(leaf) == 1
                else lax.dynamic_slice_in_dim(leaf, start, tile)
            )

        return function(jax.tree.map(cut, tree, is_leaf=_is_table))

    if size < 2 * tile:
        return run(None)

    # The last tile overlaps the one before it, which saves a padded copy of the input.
    def join(tiles: Array) -> Array:
        flat, overlap = tiles.reshape(-1, *tiles.shape[2:]), count * tile - size
        return jnp.concatenate([flat[:-tile], tiles[-1, overlap:]]) if overlap else flat

    # A derivative runs each tile again, or it would keep what all of them held.
    starts = jnp.minimum(jnp.arange(count) * tile, size - tile)
    return jax.tree.map(join, lax.map(jax.checkpoint(run, prevent_cse=False), starts))


@dataclasses.dataclass(frozen=True)
class Layout(Algebra):
    """How the work is cut: in small tiles on the CPU; on a GPU and in a derivative, only as
    memory demands."""

    exported: bool = False
    largest_tile: int = _MOST_TILE_ENTRIES  # where it is not `tiled`

    @property
    def tiled(self) -> bool:
        return not (self.batched or self.differentiated)

    def fuses(self, kernel: str) -> bool:
        """The fused kernel is for a CPU, has no derivative, and cannot go with an export."""
        return self.tiled and not self.exported and library.is_fused(kernel)

    def launches(self, kernel: str) -> bool:
        """The same holds for the CUDA kernel on a GPU."""
        plain = self.batched and not (self.differentiated or self.exported)
        return plain and kernel in library.CUDA_KERNELS

    def map(self, function: Callable[[Any], Any], tree: Any, best: int, held: int = 1) -> Any:
        """`best` is the fastest tile on a CPU, and `held` the size of a realization's arrays."""
        fitting = _MOST_TILE_ENTRIES // held
        return _in_tiles(function, tree, min(fitting, best if self.tiled else self.largest_tile))


WHOLE = Layout()

Stages = Callable[[Layout, Problem], Any]
# From a result, its problem and the problem's tangent, to the result's.
Derivative = Callable[[Any, Problem, Problem], Any]


def over_batch(
    stages: Stages,
    request: Request,
    kernel: str,
    outage_model: str = "gaussian",
    derivative: Derivative | None = None,
) -> Any:
    """Run `stages` as suits the platform, as an ordinary JAX function of the request."""
    function = as_function(stages, kernel, derivative)
    problem = varying_alike(with_covariance_checked(flatten(request, outage_model)))
    return unflatten(
        function(problem) if len(problem.h) else empty_like(function, problem), request
    )


def on_platform(stages: Stages, kernel: str, problem: Problem, differentiated: bool = True) -> Any:
    def run(layout: Layout, problem: Problem) -> Any:
        with layout.in_use():
            return stages(layout, problem)

    cpu_layout = Layout(
        False, differentiated, largest_tile=_MOST_USERS_IN_TILE // problem.h.shape[1]
    )
    gpu_layout = Layout(True, differentiated)

    def program(layout: Layout) -> Callable[[Problem], Any]:
        usual = functools.partial(run, layout)
        if not (layout.fuses(kernel) or layout.launches(kernel)):
            return usual
        portable = functools.partial(run, dataclasses.replace(layout, exported=True))
        return functools.partial(unless_exported, usual, portable)

    if kernel in library.GPU_FORMS:
        on_cpu = jax.default_backend() == "cpu"
        layout = dataclasses.replace(cpu_layout, batched=True) if on_cpu else gpu_layout
        return program(layout)(problem)
    return by_platform(program(cpu_layout), program(gpu_layout), problem)


def in_its_form(
    function: Callable[[Layout, Any], Any],
    kernel: str,
    tree: Any,
    fused: Callable[[Any], Any] | None = None,
) -> Any:
    """For work that is differentiated as it stands. On a CPU its value may come from `fused`, and
    `tree` is then a named tuple whose first field has the whole batch."""

    def run(batched: bool, tree: Any) -> Any:
        layout = Layout(batched, differentiated=False)
        with layout.in_use():
            return function(layout, tree)

    if kernel in library.GPU_FORMS:
        return run(True, tree)
    cpu, gpu = functools.partial(run, False), functools.partial(run, True)
    in_jax = functools.partial(by_platform, cpu, gpu)
    if fused is None or not library.is_fused(kernel):
        return in_jax(tree)
    value = functools.partial(by_platform, functools.partial(unless_exported, fused, cpu), gpu)
    fast = jax.custom_jvp(lambda tree: _folding_vmap(value)(tree))
    fast.defjvp(standard_promotion(lambda primals, tangents: jax.jvp(in_jax, primals, tangents)))
    return fast(varying_alike(tree))


def as_function(
    stages: Stages, kernel: str, derivative: Derivative | None = None
) -> Callable[[Problem], Any]:
    """By default its derivative is that of the stages."""
    value = functools.partial(on_platform, stages, kernel, differentiated=False)
    fast = jax.custom_jvp(lambda problem: _folding_vmap(value)(problem))

    @fast.defjvp
    @standard_promotion
    def fast_jvp(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Any, Any]:
        if derivative is None:
            return jax.jvp(functools.partial(on_platform, stages, kernel), primals, tangents)
        result = fast(*primals)
        return result, derivative(result, *primals, *tangents)

    return fast


def _folding_vmap(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make `vmap` lengthen the batch; left alone, it would move the batch off the last axis."""
    folded = jax.custom_batching.custom_vmap(function)

    @folded.def_vmap
    @standard_promotion
    def fold(outer: int, mapped: list[Any], tree: Any) -> tuple[Any, Any]:
        tree = jax.tree.map(
            lambda leaf, is_mapped: leaf if is_mapped else leaf[None], tree, *mapped
        )
        inner = tree[0].shape[1]

        def merge(leaf: Any) -> Any:
            if _is_table(leaf):
                (runs, each, *core), rows = leaf.entries.shape, leaf.rows
                rows = rows % each + each * jnp.arange(runs, dtype=rows.dtype)[:, None]
                return Table(leaf.entries.reshape(runs * each, *core), merge(rows), runs)
            if leaf.shape[:2] == (1, 1):
                return leaf[0]
            core = leaf.shape[2:]
            return jnp.broadcast_to(leaf, (outer, inner, *core)).reshape(outer * inner, *core)

        tree = jax.tree.map(merge, tree, is_leaf=_is_table)
        # The channel says how long the batch is, so it is never shared.
        h = jnp.broadcast_to(tree[0], (outer * inner, *tree[0].shape[1:]))
        tree = tree._make((h, *tree[1:]))
        if outer:
            result = on_each_device(folded, spread_of(h, h.ndim - 1), varying_alike(tree))
        else:
            result = empty_like(function, tree)
        result = jax.tree.map(lambda x: x.reshape(outer, inner, *x.shape[1:]), result)
        return result, jax.tree.map(lambda _: True, result)

    return folded


def empty_like(function: Callable[[Any], Any], tree: Any) -> Any:
    """What `function` returns for a batch of nothing."""
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct((1, *x.shape[1:]), x.dtype), tree)
    shapes = jax.eval_shape(function, one)
    return jax.tree.map(lambda x: jnp.zeros((0, *x.shape[1:]), x.dtype), shapes)
