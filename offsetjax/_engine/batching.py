"""Running a function over the leading axis of a pytree, whose leaves are `B` or 1 long."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from offsetjax._engine.sharding import on_each_device, spread_of
from offsetjax._kernels.algebra.varying import varying_alike
from offsetjax._problem.flat import Problem, flatten, unflatten
from offsetjax._problem.request import Request

# A design holds a few arrays of its largest size at once, so this is some hundreds of MB.
_MOST_TILE_ENTRIES = 2**23


def fitting(best: int, entries_each: int) -> int:
    """The tile that is fastest, unless that would take too much memory."""
    return max(min(best, _MOST_TILE_ENTRIES // entries_each), 1)


def _batch_size(tree: Any) -> int:
    return max(len(leaf) for leaf in jax.tree.leaves(tree))


def _in_tiles(function: Callable[[Any], Any], tree: Any, most: int) -> Any:
    """Keep the work in cache, and let a slow realization hold up only its own tile."""
    size = _batch_size(tree)
    tile = 2 ** (max(most, 1).bit_length() - 1)
    if size < 2 * tile:
        return function(tree)
    count = -(-size // tile)

    def run(start: Array) -> Any:
        def cut(leaf: Array) -> Array:
            return leaf if len(leaf) == 1 else lax.dynamic_slice_in_dim(leaf, start, tile)

        return function(jax.tree.map(cut, tree))

    # The last tile overlaps the one before it, which saves a padded copy of the input.
    def join(tiles: Array) -> Array:
        flat, overlap = tiles.reshape(-1, *tiles.shape[2:]), count * tile - size
        return jnp.concatenate([flat[:-tile], tiles[-1, overlap:]]) if overlap else flat

    return jax.tree.map(join, lax.map(run, jnp.minimum(jnp.arange(count) * tile, size - tile)))


class Layout(NamedTuple):
    """How the work is cut: in tiles on the CPU, whole on a GPU and in a derivative."""

    tiled: bool

    def map(self, function: Callable[[Any], Any], tree: Any, most: int) -> Any:
        return _in_tiles(function, tree, most) if self.tiled else function(tree)


TILED, WHOLE = Layout(tiled=True), Layout(tiled=False)


def over_batch(
    stages: Callable[[Layout, Problem], Any],
    request: Request,
    outage_model: str = "gaussian",
    differentiable: Callable[[Any, Problem], Any] | None = None,
) -> Any:
    """Run `stages` as suits the platform, as an ordinary JAX function of the request.

    Its derivative is that of `differentiable(result, problem)`, by default the stages untiled.
    """

    def on_platform(problem: Problem) -> Any:
        return lax.platform_dependent(
            problem, cpu=functools.partial(stages, TILED), default=functools.partial(stages, WHOLE)
        )

    fast = jax.custom_jvp(lambda problem: _folding_vmap(on_platform)(problem))

    @fast.defjvp
    def fast_jvp(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Any, Any]:
        if differentiable is None:
            return jax.jvp(functools.partial(stages, WHOLE), primals, tangents)
        result = fast(*primals)
        return result, jax.jvp(functools.partial(differentiable, result), primals, tangents)[1]

    problem = varying_alike(flatten(request, outage_model))
    return unflatten(fast(problem) if len(problem.h) else _empty_like(fast, problem), request)


def _folding_vmap(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make `vmap` lengthen the batch; left alone, it would move the batch off the last axis."""
    folded = jax.custom_batching.custom_vmap(function)

    @folded.def_vmap
    def fold(outer: int, mapped: list[Any], tree: Any) -> tuple[Any, Any]:
        tree = jax.tree.map(
            lambda leaf, is_mapped: leaf if is_mapped else leaf[None], tree, *mapped
        )
        inner = max(leaf.shape[1] for leaf in jax.tree.leaves(tree))

        def merge(leaf: Array) -> Array:
            if leaf.shape[:2] == (1, 1):
                return leaf[0]
            core = leaf.shape[2:]
            return jnp.broadcast_to(leaf, (outer, inner, *core)).reshape(outer * inner, *core)

        tree = jax.tree.map(merge, tree)
        # The channel says how long the batch is, so it is never shared.
        tree = tree._replace(h=jnp.broadcast_to(tree.h, (outer * inner, *tree.h.shape[1:])))
        if outer:
            result = on_each_device(folded, spread_of(tree.h), varying_alike(tree))
        else:
            result = _empty_like(function, tree)
        result = jax.tree.map(lambda x: x.reshape(outer, inner, *x.shape[1:]), result)
        return result, jax.tree.map(lambda _: True, result)

    return folded


def _empty_like(function: Callable[[Any], Any], tree: Any) -> Any:
    """What `function` returns for a batch of nothing."""
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct((1, *x.shape[1:]), x.dtype), tree)
    shapes = jax.eval_shape(function, one)
    return jax.tree.map(lambda x: jnp.zeros((0, *x.shape[1:]), x.dtype), shapes)
