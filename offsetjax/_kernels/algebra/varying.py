"""The mesh axes over which a value varies, which JAX tracks under `shard_map`."""

from collections.abc import Collection
from typing import Any

import jax
from jax import Array, lax


def varying_alike(tree: Any) -> Any:
    """Under `shard_map`, let all leaves vary over the same mesh axes, as loop carries must."""
    return varying_over(frozenset().union(*map(_axes, jax.tree.leaves(tree))), tree)


def varying_over(axes: Collection[str], tree: Any) -> Any:
    def widen(leaf: Array) -> Array:
        missing = tuple(frozenset(axes) - _axes(leaf))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(widen, tree)


def _axes(leaf: Array) -> frozenset[str]:
    return jax.typeof(leaf).manual_axis_type.varying
